"""A study looks ahead if what it says of a person at some time changes when every later date is erased."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from persontime.cohort.checks.dating import STARTS, ColumnUse, readings_of
from persontime.cohort.checks.definitions import sections_dated_back
from persontime.cohort.checks.erasure import Erasure
from persontime.cohort.cohort import Cohort, SplitUse
from persontime.cohort.loading.inputs import PERSONS, Inputs
from persontime.cohort.plan import Rule
from persontime.cohort.splits.catalog import declared_splits
from persontime.cohort.splits.compared import Compared
from persontime.cohort.splits.split import Split
from persontime.engine.spans import Spans
from persontime.engine.tracks import Steps, label
from persontime.errors import StudyError
from persontime.notes import Note


class _Change(NamedTuple):
    """Time of which erasing changes the answer, and the readings that can have caused it."""

    spans: Spans
    readings: list[ColumnUse]
    verb: str


def look_ahead_warnings(cohort: Cohort, inputs: Inputs, uses: Sequence[SplitUse]) -> list[Note]:
    """A warning for each key of the study that looks ahead."""
    try:
        test = _Comparison(cohort, Erasure(cohort.plan.of_persons(with_exclusions=True), inputs))
        changes = [change for change in (*test.of_risk(), *test.of_levels(uses)) if len(change.spans)]
    except StudyError:
        # The study itself ran, so an expression that fails on erased rows is no mistake of the user's.
        return [Note.of("look_ahead", "The study could not be tested for looking ahead, as it needs its later dates.")]
    notes: dict[str, Note] = {}
    for change in changes:
        cause = test.cause(change)
        if cause.section in sections_dated_back(cohort.design):
            continue
        # A share would give away a small count.
        extent = [] if cohort.design.disclosure else test.extent(change.spans)
        notes.setdefault(cause.key_path, _warning(cause, change.verb, extent, inputs, test.erasure))
    # Bridged gaps can be too rare for a sample, but a bridge on an exposure always looks ahead.
    for cause in (r for r in test.readings if r.key_path.endswith("] bridge") and r.section.startswith("exposures")):
        notes.setdefault(cause.key_path, _warning(cause, "grouped", [], inputs, test.erasure))
    return list(notes.values())


class _Comparison:
    """Compares each copy, in the time since its last date, with the person's whole copy."""

    def __init__(self, cohort: Cohort, erasure: Erasure) -> None:
        self.cohort, self.erasure, self.batch, copies = cohort, erasure, erasure.batch, erasure.copies
        self.readings = [reading for dates in erasure.dates.values() for reading in dates]
        # The row of each span is a copy, and its person is the whole copy.
        self.tested = Spans(copies.height, *(copies[name].to_numpy() for name in ("whole", "since", "cutoff")))
        # An impossible record excludes its person whenever it comes, and the ledger shows that.
        self.counted = erasure.kept & ~(self.batch.records.faults.invalid & erasure.kept)[self.tested.person]
        self.rule_sets = list(dict.fromkeys(map(self.batch.plan.rules_for, cohort.outcomes or (None,))))
        self.at_risk = reduce(Spans.union, map(self._after, self.rule_sets))

    def of_risk(self) -> Iterator[_Change]:
        """The time that is at risk in only one of the two, booked to the first rule that makes them differ."""
        for rules in self.rule_sets:
            left = self._differing(self._after(rules))
            for count, rule in enumerate([Rule("recorded"), *rules] if len(left) else []):
                changed = self._differing(self._after(rules[:count])).inside(left)
                left = left.where(~np.isin(left.person, changed.person))
                own = [rule.section] if count else [PERSONS, "observation"]
                starts = (f"[population] {rule.name}", *(f"[{section}]" for section in self._with_events(own)))
                readings = [r for r in self.readings if r.key_path.startswith(starts) and r.key != "by"]
                yield _Change(changed, readings, "chosen")

    def of_levels(self, uses: Sequence[SplitUse]) -> Iterator[_Change]:
        """For each split, the time that it puts at another level, as far as that matters to an analysis."""
        entry, splits = self.batch.rules.entry, self.cohort.splits
        # A change of entry is a change of risk, and would be told again for every clock that starts there.
        alike = self.at_risk.where((entry == entry[self.tested.person])[self.at_risk.person])
        always = dict.fromkeys(declared_splits(self.cohort.design), "")
        for shown, where, _ in (use for use in uses if use.where):
            assert where
            chosen, tested = self.batch.select(alike, where), [split.name for split in where.named]
            always = {name: "" for name in always if name not in [*shown, *tested]}
            yield from (self._relabeled(splits[name], key_path, chosen, "grouped") for name, key_path in shown.items())
            for change in (self._relabeled(split, where.key_path, alike, "chosen") for split in where.splits):
                yield change._replace(spans=change.spans.inside(self._differing(chosen)))
        always |= {name: key_path for shown, where, _ in uses[::-1] if not where for name, key_path in shown.items()}
        yield from (self._relabeled(splits[name], key_path, alike, "grouped") for name, key_path in always.items())

    def cause(self, change: _Change) -> ColumnUse:
        """The reading whose date most often comes next while the answers differ. An expression goes before a name."""
        copies = self.tested.locate(change.spans.person, change.spans.start)
        coming = Counter(self.erasure.copies["columns"][copies].explode())
        counts = {each: coming[f"{each.section}/{each.column}"] for each in change.readings or self.readings}
        return max(counts, key=lambda each: (counts[each] > 0 and not each.by_name, counts[each]))

    def extent(self, changed: Spans) -> list[str | int | float]:
        """How many of the persons at risk, and how much of their time, a change touches."""
        copies, timeline = self.erasure.copies, self.cohort.timeline

        def amounts(spans: Spans) -> tuple[float, float]:
            pieces, _, copy = spans.cut(self.tested, outside=False)
            time = (pieces.stop - pieces.start) @ copies["time_weight"].to_numpy()[copy]
            return float(copies["weight"][np.unique(spans.person)].sum()), float(
                time / timeline.ticks_in(timeline.unit)
            )

        (persons, time), (everyone, total) = amounts(changed), amounts(self._real(self.at_risk).union(changed))
        shares = f"{_percent(persons / everyone)} of the persons and {_percent(time / total)} of the time."
        if not self.erasure.complete:
            return [f" In a sample, it touches about {shares}"]
        return [" Persons affected: ", int(persons), ", with ", time, f" person-{timeline.unit}, or {shares}"]

    def _with_events(self, sections: list[str]) -> list[str]:
        """These, and the `[events]` sections that they use."""
        design = self.cohort.design
        users = (user for name, user in design.event_users() if name in sections)
        return sections + [f"events.{name}" for user in users for name in design.events_behind(user)]

    def _after(self, rules: Sequence[Rule]) -> Spans:
        spans = self.batch.rules.after(rules)
        return spans.where(self.counted[spans.person])

    def _real(self, spans: Spans) -> Spans:
        return spans.where(self.tested.person[spans.person] == spans.person).inside(self.tested)

    def _as_known(self, spans: Spans) -> Spans:
        spans = spans.between(self.tested.start, self.tested.stop)
        return Spans(spans.size, self.tested.person[spans.person], spans.start, spans.stop)

    def _differing(self, spans: Spans) -> Spans:
        real, known = self._real(spans), self._as_known(spans)
        return real.outside(known).union(known.outside(real))

    def _relabeled(self, split: Split, key_path: str, spans: Spans, verb: str) -> _Change:
        track, name = self.batch.coding(split).track, (split.original if isinstance(split, Compared) else split).name
        known = label(spans.between(self.tested.start, self.tested.stop), [track])
        both = label(self._real(spans), [Steps(self._as_known(known.spans), known.values[0], otherwise=-1), track])
        design, covariate = self.cohort.design, self.cohort.plan.covariates.get(name)
        sources = [*design.record_sources(), *design.event_users()]
        own = [covariate.read.section] if covariate else [each for each, _ in sources if each.split(".")[1:2] == [name]]
        readings = [reading for reading in self.readings if reading.section in self._with_events(own)]
        if not covariate and name not in declared_splits(design):
            columns = self.cohort.table.columns_in(name)
            key_path += "" if columns == [name] else f': "{name}"'
            readings = [ColumnUse(key_path, PERSONS, "by", column) for column in columns]
        return _Change(both.spans.where((both.values[0] != both.values[1]) & (both.values[0] >= 0)), readings, verb)


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else "100%"


def _warning(
    cause: ColumnUse, verb: str, extent: Sequence[str | int | float], inputs: Inputs, erasure: Erasure
) -> Note:
    key_path, column = cause.key_path, f'"{cause.column}"'
    if key_path.endswith("] bridge"):
        fault = f"{key_path} fills a gap only for those who live to the next {column}, which makes immortal time."
        return Note.of("bridge", fault, *extent, " Use grace instead, which extends every period alike.", warning=True)
    harm = f"Persons are {verb} by their future, which biases the rates."
    planned = f"If it is planned, add known_in_advance = [{column}] under [{cause.section}]."
    named = list(readings_of(inputs[cause.section]))
    if cause.key in STARTS and cause.column not in (each.column for each in named if each.key in STARTS):
        later = ", ".join(f'"{each.column}"' for each in erasure.dates[cause.section] if each.key in STARTS)
        fault = f"{key_path} dates records before they were made, to judge by the table's other dates: {later}."
        remedy = "Give it the date on which each record was made. List planned dates in known_in_advance."
        return Note.of("look_ahead", f"{fault} {harm}", *extent, f" {remedy}", warning=True)
    dated = erasure.datings[cause.section].columns.get(cause.column)
    remedy = _remedy(cause, verb, (dated and dated.time) or cause.column, inputs)
    landmark = "If it is known by a fixed time after entry, follow-up can start then, with [population] landmark."
    fault = f"{key_path} uses {column} before it is known. {harm}"
    return Note.of("look_ahead", fault, *extent, f" {remedy}. {landmark} {planned}", warning=True)


def _remedy(cause: ColumnUse, verb: str, time: str, inputs: Inputs) -> str:
    """What to write instead, given the time at which the column becomes known."""
    own = [each for read in inputs for each in readings_of(read) if each.column in (cause.column, time)]
    timed = [each.section for each in own if each.section.startswith("exposures") and not each.by_name]
    ending = [each for each in own if each.section.startswith(("outcomes", "censor", "competing"))]
    if any(each.key == "exit" or (each in ending and each.section != cause.section) for each in own):
        return "Remove it, as time at risk already allows for how follow-up ends"
    if cause.section != PERSONS:
        given = {field.key: field.expression for field in inputs[cause.section].fields.values()}
        key = "start" if "start" in given else "at"
        entries = [field.expression for field in inputs.persons.fields.values() if field.key == "entry"]
        if cause.key in STARTS or (cause.key == "where" and given.get(key) in entries and "end" not in given):
            return f'Let it take effect no earlier than that, as with {key} = "{time}"'
        return "Let what it says of each time depend only on what had happened by then"
    if cause.key == "by" and timed:
        return f"Split by [{timed[0]}] instead, which changes on that date"
    if verb == "grouped" or cause.key == "entry":
        return f'Follow everyone alike, and split their time with [exposures.NAME] start = "{time}"'
    return f'Count time until then with [censor.NAME] at = "{time}", or after with [require.NAME] start = "{time}"'
