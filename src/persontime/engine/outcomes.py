"""Follows one outcome through a population's time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from persontime.engine.arrays import NEVER, Ints, Mask, empty
from persontime.engine.kernels import outcomes as kernels
from persontime.engine.spans import Spans


@dataclass(frozen=True, eq=False)
class OutcomeFollowUp:
    """What an outcome's records do to a population. `fate` has one of the kernel's fates for each record."""

    population: Spans
    records: Spans
    fate: Ints
    blocks: Spans
    block_follows_event: Mask

    @cached_property
    def counted(self) -> Spans:
        """The records that count as events."""
        return self.records.where(self.fate == kernels.COUNTED)

    @cached_property
    def at_risk(self) -> Spans:
        """The time at risk, with the events."""
        counted = self.counted
        assert counted.events is not None
        return self.population.outside(self.blocks).ending_in_events(counted.person, counted.start, counted.events)

    @cached_property
    def prevalent(self) -> Spans:
        """The time that records remove before the first counted event."""
        return self.blocks.where(~self.block_follows_event).inside(self.population)

    @cached_property
    def after_event(self) -> Spans:
        """The time that records remove from the first counted event on."""
        return self.blocks.where(self.block_follows_event).inside(self.population)

    def keeping_time(self) -> "OutcomeFollowUp":
        """The same events, with no time removed. An empty block still ends a span at its event."""
        return replace(self, blocks=replace(self.blocks, stop=self.blocks.start))


def follow(population: Spans, records: Spans, *, repeat: bool, restart: bool) -> OutcomeFollowUp:
    """Each record occupies the tick before its start, stands for `events` events, and blocks its own span."""
    fate, stop = empty(len(records)), empty(len(records))
    span = population.locate(records.person, records.start - 1)
    kernels.judge(records.person, records.start, records.stop, span, repeat, restart, fate, stop)
    # A block that begins after the person's time has ended, as after a death, takes nothing out.
    ended = population.stop[population.offsets[records.person + 1] - 1] if len(population) else -NEVER
    blocks = Spans(records.size, records.person, records.start, stop).where((stop != -NEVER) & (records.start < ended))
    first_event = records.take(np.flatnonzero(fate == kernels.COUNTED)).first_tick()
    return OutcomeFollowUp(population, records, fate, blocks, blocks.start >= first_event[blocks.person])
