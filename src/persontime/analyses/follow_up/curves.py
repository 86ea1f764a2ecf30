"""One group's curve of risk, read at any time, with what is known of those who were not followed to the end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from persontime.analyses.follow_up.steps import ENDED_IN_GAP, ENTERED, IN_GAP, LEFT, TIME
from persontime.analyses.follow_up.tally import COMPETING, EVENTS, LOST, NEW, PLANNED
from persontime.engine.arrays import Floats, Ints, Mask
from persontime.stats.arrays import Limits, divide, floats
from persontime.stats.cumulative_incidence import Incidence, aalen_johansen, log_log_limits
from persontime.stats.proportions import proportion_limits
from persontime.stats.weighting.incidence import Hazards

_FEW_AT_RISK, _GROWTH = 10, 5

# At each time: the persons at risk, the events and the competing events.
Step = tuple[Ints, Ints, Ints]


@dataclass(frozen=True, eq=False)
class Curve:
    """The steps of one group, in order of time. Times are ticks, and follow-up begins at `start`."""

    steps: pl.DataFrame
    start: int = 0

    @cached_property
    def time(self) -> Ints:
        """The times at which anyone enters or leaves, or a gap begins or ends."""
        return self._counts(TIME)

    @cached_property
    def changes(self) -> Ints:
        """The times at which anyone enters, leaves or has a competing event."""
        return self.time[self._counts(ENTERED) + self._counts(LEFT) + self._counts(ENDED_IN_GAP) > 0]

    @cached_property
    def persons(self) -> int:
        """How many are ever followed."""
        return int(self._counts(NEW).sum())

    @property
    def hazards(self) -> Hazards:
        """What its estimates are made from."""
        return self._counted

    def time_lost(self, until: int) -> tuple[float, float]:
        """The area under the curve up to a time, in ticks, and its variance."""
        return self.hazards.time_lost(until)

    def by(self, column: str, ticks: Ints) -> Ints:
        """A count, up to and including each time."""
        return np.append(0, np.cumsum(self._counts(column)))[np.searchsorted(self.time, ticks, side="right")]

    def competing_by(self, ticks: Ints) -> Ints:
        """The competing events up to and including each time, those in gaps too."""
        return self.by(COMPETING, ticks) + self.by(ENDED_IN_GAP, ticks)

    def before(self, column: str, ticks: Ints) -> Ints:
        """A count, before each time. One who leaves at a time was followed until then."""
        return self.by(column, ticks - 1)

    def at_risk(self, ticks: Ints) -> Ints:
        """How many are at risk just before each time; at the start, just after it."""
        ticks = np.maximum(ticks, self.start + 1)
        return self.before(ENTERED, ticks) - self.before(LEFT, ticks)

    def proportions(self, ticks: Ints, method: str, confidence: float) -> pl.DataFrame:
        """The `risk` at each time as a share of everyone, with its limits."""
        events = self.by(EVENTS, ticks)
        lower, upper = proportion_limits(events, self.persons, method, confidence)
        return pl.DataFrame({"risk": events / self.persons, "lower": lower, "upper": upper})

    def incidences(self, ticks: Ints, confidence: float, *, competing: bool) -> pl.DataFrame:
        """The Aalen-Johansen `risk` at each time with its limits and `_variance`; empty where nobody tells it."""
        risk, variance, _ = self._incidence
        lower, upper = self._limits(confidence, competing)
        row = np.maximum(np.searchsorted(self.time, ticks, side="right") - 1, 0)
        # With no event yet there is no variance. The limit is the binomial one, of those whose fate is known.
        known = self.at_risk(ticks) + self.competing_by(ticks - 1)
        sizes, size = np.unique(known, return_inverse=True)
        upper = np.where(risk[row] > 0, upper[row], proportion_limits(0, sizes, "exact", confidence)[1][size])
        frame = pl.DataFrame({"risk": risk[row], "lower": lower[row], "upper": upper, "_variance": variance[row]})
        return frame.select(pl.when(pl.Series(self.reaches(ticks))).then(pl.all()))

    def reaches(self, ticks: Ints) -> Mask:
        """Marks the times that are not before anyone is followed, nor after the last was censored."""
        return self._reached_by(self._incidence, ticks)

    def losses(self, ticks: Ints, *, closed: bool) -> pl.DataFrame:
        """What had become of the persons by each time, and the risk if none, or all, of the lost had the event."""
        persons, lost = self.before(NEW, np.maximum(ticks, self.start + 1)), self.before(LOST, ticks)
        events, censored = self.by(EVENTS, ticks), lost + self.before(PLANNED, ticks)
        best, worst = (events / persons, (events + censored) / persons) if closed else self._bounds(ticks)
        return pl.DataFrame(
            {
                "persons": persons,
                "events": events,
                "competing_events": self.competing_by(ticks),
                "censored_persons": censored,
                "lost_persons": lost,
                "lost_share": divide(lost, persons, np.nan),
                "best_case": best,
                "worst_case": worst,
            }
        ).fill_nan(None)

    def is_empty_before(self, tick: int) -> bool:
        """Whether nobody is at risk for part of the time up to this one, although some are later."""
        empty = (self._at_risk[1:] == 0) & (self.time[:-1] < min(tick, self._last))
        return bool(self.start < self._first <= tick or empty.any())

    def is_shaky_before(self, tick: int) -> bool:
        """Whether an early event among very few weighs on the many who enter later."""
        at_risk, ended = self._at_risk, self._counts(EVENTS) + self._counts(COMPETING)
        still_to_come = np.append(np.maximum.accumulate(at_risk[::-1])[::-1][1:], 0)
        few = (at_risk < _FEW_AT_RISK) & (still_to_come >= _GROWTH * at_risk)
        return bool(((ended > 0) & (self.time < tick) & (few | ((ended == at_risk) & (still_to_come > 0)))).any())

    def _reached_by(self, incidence: Incidence, ticks: Ints) -> Mask:
        reached: Mask = (ticks >= self._first) & ((ticks <= self._last) | (incidence.event_free[-1] == 0))
        return reached

    def _counts(self, column: str) -> Ints:
        return self.steps[column].to_numpy()

    @cached_property
    def _at_risk(self) -> Ints:
        return np.append(0, np.cumsum(self._counts(ENTERED) - self._counts(LEFT))[:-1])

    @cached_property
    def _first(self) -> int:
        """The first time at which anyone is at risk."""
        return int(self.time[self._counts(ENTERED) > 0][0])

    @cached_property
    def _last(self) -> int:
        """The last time at which anyone is at risk."""
        return int(self.time[self._counts(LEFT) > 0][-1])

    @cached_property
    def _incidence(self) -> Incidence:
        return self.hazards.incidence

    @cached_property
    def _counted(self) -> Hazards:
        at_risk, events, competing = (floats(np.column_stack(counts)) for counts in zip(*self._steps, strict=True))
        return Hazards(self.time, at_risk, events + competing)

    @cached_property
    def _steps(self) -> list[Step]:
        """Two steps for each time: competing events, which also come to those in a gap, and then the outcome."""
        events, competing = self._counts(EVENTS), self._counts(COMPETING)
        followed = self._at_risk + self.before(IN_GAP, self.time)
        return [
            (followed, events * 0, competing + self._counts(ENDED_IN_GAP)),
            (self._at_risk - competing, events, events * 0),
        ]

    def _limits(self, confidence: float, competing: bool) -> Limits:
        risk, variance, _ = self._incidence
        # R, SAS and Stata all transform survival where nothing competes, and the incidence where something does.
        if competing:
            lower, upper = log_log_limits(risk, variance, confidence)
        else:
            upper, lower = (1 - limit for limit in log_log_limits(1 - risk, variance, confidence))
        if risk[-1] == 1:
            # No variance here either. The risk is at least what it was, or binomial if everyone had the event.
            certain, persons = int(np.argmax(risk == 1)), self.persons
            binomial = proportion_limits(persons, persons, "exact", confidence)[0]
            lower[certain:] = binomial if self._counts(EVENTS)[certain] == persons else lower[certain - 1]
        return lower, upper

    def _bounds(self, ticks: Ints) -> tuple[Floats, Floats]:
        """Each time gets a third step: its losses, as one kind of event or the other."""
        lost, left = self._counts(LOST), self._at_risk - self._counts(EVENTS) - self._counts(COMPETING)
        until = np.searchsorted(self.time, ticks, side="right")
        # Those who are lost at a time were followed until then.
        step = 3 * until - 1 - (until > np.searchsorted(self.time, ticks))
        bounds = []
        for losses in ((left, lost * 0, lost), (left, lost, lost * 0)):
            incidence = _in_turn(*self._steps, losses)
            bounds.append(np.where(self._reached_by(incidence, ticks), incidence.risk[step], np.nan))
        return bounds[0], bounds[1]


def _in_turn(*steps: Step) -> Incidence:
    """The incidence after each step of each time."""
    return aalen_johansen(*(np.column_stack(counts).ravel() for counts in zip(*steps, strict=True)))
