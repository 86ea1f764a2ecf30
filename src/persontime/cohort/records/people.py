"""Each person's birth, entry and exit, and the time recorded for them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from persontime.cohort.loading.fields import IMPUTED_DAYS, record_fields
from persontime.cohort.records.rows import SectionRows
from persontime.engine.arrays import NEVER, Ints
from persontime.engine.spans import Spans
from persontime.study.records import Records

_WRITTEN_DATE = re.compile(r"(DATE\s*)?'?\d{4}-\d\d-\d\d[\d:T ]*'?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class People:
    """Ticks for each person. An unknown birth and an open `stop` are `NEVER`; an open `start` is `-NEVER`."""

    birth: Ints
    start: Ints
    stop: Ints
    # How many imputed births were moved back to the person's first record.
    births_moved: int = 0

    @classmethod
    def read(
        cls, rows: SectionRows, repeated: Ints, sources: Sequence[tuple[SectionRows, Records]], *, observed: bool
    ) -> Self:
        """The persons of a batch, given its records. `observed` says that the study has observation periods."""
        size, timeline = len(rows.person), rows.timeline
        if "id" in rows.frame.columns:
            rows.mark_invalid(rows.frame["id"].is_null().to_numpy(), "id", "empty_id")
            rows.mark_invalid_at(repeated, "id", "repeated_id")
        birth = rows.ticks("birth") if rows.names("birth") else np.full(size, NEVER)
        entries, exits = rows.names("entry"), rows.names("exit")
        last = reduce(np.minimum, [rows.ticks(name) for name in exits] or [np.full(size, NEVER)])
        start = reduce(np.maximum, [rows.ticks(name, -NEVER) for name in entries] or [np.full(size, -NEVER)])
        known, moved = start > -NEVER, 0
        if IMPUTED_DAYS in rows.frame.columns and rows.frame[IMPUTED_DAYS].sum():
            first = _first_record(np.minimum(np.where(known, start, NEVER), last), sources)
            day = int(timeline.ticks_per_day)
            earliest = birth - rows.frame[IMPUTED_DAYS].fill_null(0).to_numpy() * day
            imputed, birth = birth, np.where(first < NEVER, np.clip(first // day * day, earliest, birth), birth)
            moved = int((birth < imputed).sum())
        if not entries:
            return cls(birth, start if observed else np.full(size, timeline.window[0]), timeline.ends(last), moved)
        if not observed:
            rows.mark_invalid(~known & ~rows.faults.invalid, entries[0], "empty_entry")
        if exits:
            rows.mark_invalid(last < start, exits[0], "exit_before_entry")
        rows.mark_invalid(known & (start < birth) & (birth < NEVER), entries[0], "entry_before_birth")
        return cls(birth, start, timeline.ends(last), moved)

    def recorded(self, observation: Spans | None, rows: SectionRows) -> Spans:
        """From entry to exit, within the observation periods, never before birth, and with open ends closed.

        `rows` are those that say when follow-up ends: the observation periods if there are any, else the persons.
        """
        start = np.where(self.birth < NEVER, np.maximum(self.start, self.birth), self.start)
        invalid = rows.faults.invalid
        stop = np.where(invalid, -NEVER, self.stop) if invalid.any() else self.stop
        spans = Spans.one_each(len(start), start, stop) if observation is None else observation.between(start, stop)
        is_open = spans.stop >= NEVER
        if not is_open.any():
            return spans
        end = rows.timeline.window[1]
        if end == NEVER:
            name = next(iter(rows.names("end") + rows.names("exit")), "")
            blank = rows.frame[name].is_null().to_numpy() if name else True
            rows.mark_invalid(np.isin(rows.person, spans.person[is_open]) & blank, name, "open_end")
            return spans.where(~is_open)
        closed = replace(spans, stop=np.where(is_open, end, spans.stop))
        return closed.where(closed.start < closed.stop)


def _first_record(first: Ints, sources: Sequence[tuple[SectionRows, Records]]) -> Ints:
    """Lowers each person's tick to their earliest event or start of a period."""
    for rows, section in sources:
        for name, field in record_fields(section).items():
            # A date that the study writes for everyone does not show that a person was alive.
            if field.key in ("at", "start") and not _WRITTEN_DATE.fullmatch(str(field.expression)):
                np.minimum.at(first, rows.person, rows.timeline.ticks(rows.frame[name])[0])
    return first
