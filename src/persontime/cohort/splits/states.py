"""Splits by the state of a multi-state model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from persontime.cohort.levels import factorize
from persontime.cohort.records.parsed import ParsedRecords
from persontime.cohort.rules.at_risk import Rules
from persontime.cohort.splits.split import Coding, Split
from persontime.cohort.timeline import Timeline
from persontime.engine.arrays import Ints, firsts, later
from persontime.engine.ordering import sort_by_person
from persontime.engine.spans import Spans
from persontime.engine.tracks import Steps
from persontime.study.exposures import States


@dataclass(frozen=True, eq=False)
class Coded(Split):
    """A split that a job has worked out for one batch."""

    given: Coding

    @property
    def dtype(self) -> pl.DataType:
        return self.given.levels.dtype

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        return self.given


@dataclass(frozen=True, eq=False)
class Moves:
    """A batch's changes of state. Each starts a stay in the state with its `code`, whose name is in `states`."""

    stays: Spans
    code: Ints
    states: pl.Series
    initial: int
    # For each person, the tick from which they are in an absorbing state, or `NEVER`.
    absorbed: Ints
    # How many moments had records of different states.
    ties: int

    @property
    def coding(self) -> Coding:
        """The state at each moment."""
        return Coding(Steps(self.stays, self.code, self.initial), self.states)


@dataclass(frozen=True, eq=False)
class StatesSplit(Split):
    """The state that a person is in. A move is an event, so its own moment belongs to the state that is left."""

    section: States
    timeline: Timeline

    @property
    def dtype(self) -> pl.DataType:
        return pl.String()

    def in_order(self, levels: Sequence[Any]) -> list[Any]:
        first = dict.fromkeys([self.section.initial, *self.section.to, *self.section.order])
        last = [state for state in dict.fromkeys(self.section.absorbing) if state not in first]
        others = super().in_order([level for level in levels if level not in first and level not in last])
        return [state for state in [*first, *others, *last] if state in levels]

    def default_reference(self, levels: Sequence[Any]) -> Any:
        return self.section.initial

    def coding(self, records: ParsedRecords, rules: Rules) -> Coding:
        return self.moves(records).coding

    def moves(self, records: ParsedRecords) -> Moves:
        """The moves of a batch, before entry and after exit too."""
        person, at, code, states = self._by_state(records) if self.section.to else self._by_value(records)
        order = sort_by_person(person, records.size, at, code).order
        person, tick, code = person[order], self.timeline.ends(at[order]), code[order]
        new_moment = firsts(person, tick)
        ties = len(np.unique(np.cumsum(new_moment)[~new_moment & firsts(code)]))
        last = np.roll(new_moment, -1)
        person, tick, code = person[last], tick[last], code[last]
        absorbing = np.isin(states, self.section.absorbing)[code]
        absorbed = Spans(records.size, person, tick, later(tick, 1)).where(absorbing).first_tick()
        initial = states.index(self.section.initial)
        real = (code != np.where(firsts(person), initial, np.roll(code, 1))) & (tick <= absorbed[person])
        stays = Spans.steps(records.size, person[real], tick[real])
        return Moves(stays, code[real], pl.Series(states, dtype=pl.String), initial, absorbed, ties)

    def _by_state(self, records: ParsedRecords) -> tuple[Ints, Ints, Ints, list[str]]:
        """Each record's person, tick and code, and the states. Of records at one moment, the highest code holds."""
        sources = [records.moments[f"states.{self.name}.to.{state}"] for state in self.section.to]
        person, at = (np.concatenate([getattr(source, key) for source in sources]) for key in ("person", "at"))
        code = np.repeat(np.arange(len(sources)), [len(source.at) for source in sources])
        return person, at, code, list(dict.fromkeys([*self.section.to, self.section.initial]))

    def _by_value(self, records: ParsedRecords) -> tuple[Ints, Ints, Ints, list[str]]:
        source, section = records.moments[f"states.{self.name}"], self.section
        codes, values = factorize(records.rows[f"states.{self.name}"].frame["value"])
        names = [self.label(value) for value in values]
        declared = list(dict.fromkeys([*section.order, *section.absorbing]))
        others = sorted({name for name in names if name is not None} - {*declared, section.initial})
        states = [*([] if section.initial in declared else [section.initial]), *others, *declared]
        positions = {state: position for position, state in enumerate(states)}
        # A record with no state is impossible, and its person has no time.
        recoded = np.array([positions[section.initial if name is None else name] for name in names], np.int64)
        return source.person, source.at, recoded[codes[source.row]], states
