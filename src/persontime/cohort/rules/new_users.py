"""The new-user design: who starts which drug when, and their treatment group afterward."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from persontime.engine.arrays import NEVER, Ints, zeros
from persontime.engine.spans import Spans
from persontime.engine.tracks import Fixed, Steps


@dataclass(frozen=True, eq=False)
class Initiations:
    """For each person, the tick of the fill that makes them a new user, or `NEVER`, and their arm, from 1."""

    drugs: Sequence[Spans]
    start: Ints
    arm: Ints

    def intention_to_treat(self) -> Fixed:
        """The arm, for good."""
        return Fixed(self.arm)

    def on_treatment(self) -> Steps:
        """The arm until its drug stops or the other starts; then the code after the arms'."""
        stop = np.full(len(self.start), NEVER)
        for arm, drug in enumerate(self.drugs, start=1):
            next_period = drug.between(start=self.start).first_each()
            own = self.arm[next_period.person] == arm
            np.minimum.at(stop, next_period.person, np.where(own, next_period.stop, next_period.start))
        treated = Spans.one_each(len(stop), self.start, stop)
        return Steps(treated, self.arm[treated.person], otherwise=len(self.drugs) + 1)

    def as_treated(self) -> Steps:
        """The drug of the moment; the code after the arms' for none, and the next for both."""
        layers = list(self.drugs)
        if len(layers) == 2:
            one, other = layers
            layers = [one.outside(other), other.outside(one), one.take(slice(0)), one.inside(other)]
        steps = Steps.layered(*layers)
        return Steps(steps.spans, steps.values, otherwise=len(self.drugs) + 1)


def initiations(drugs: Sequence[Spans], washout: int, observed: Spans, eligible: Spans) -> Initiations:
    """The first fill of each person that is eligible and follows `washout` ticks, all observed, of no drug.

    A fill of both drugs at once belongs to neither arm, and is passed over.
    """
    courses = reduce(Spans.union, drugs).merged(max(washout - 1, 0))
    person, start = courses.person, courses.start
    started = np.array([drug.holds(person, start) for drug in drugs])
    spell = observed.locate(person, start)
    watched = (spell >= 0) & (observed.locate(person, start - washout) == spell)
    fit = np.flatnonzero(watched & eligible.holds(person, start) & (started.sum(axis=0) == 1))
    first = courses.take(fit).first_tick()
    chosen = fit[start[fit] == first[person[fit]]]
    arm = zeros(courses.size)
    arm[person[chosen]] = started.argmax(axis=0)[chosen] + 1
    return Initiations(drugs, first, arm)
