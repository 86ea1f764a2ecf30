"""The risks of the groups of a cohort at chosen times, and what a reader should know of their follow-up."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
import polars as pl

from persontime.analyses.follow_up.curves import Curve
from persontime.analyses.follow_up.steps import ENDED_IN_GAP, LEFT, TIME, by_group, ticks_of, with_keys
from persontime.analyses.follow_up.summaries import median_follow_up, median_time, restricted_means
from persontime.analyses.follow_up.tally import COMPETING, COMPETING_SOON, EVENTS, LOST, NEW, PAUSED, PLANNED, SOON
from persontime.analyses.follow_up.weighted_curves import WeightedCurve, Weighting
from persontime.cohort.cohort import Cohort
from persontime.engine.arrays import Ints
from persontime.notes import Note
from persontime.units import Unit, amount_of

LOG_LOG = "log_log"
# Past this share lost, the risk depends much on why they were lost (Sackett et al. 1997).
_MUCH_LOST = 0.2
# Some of the lost die soon after by chance. Past this share of the competing events, it is how the data was made.
_MANY_MISSED = 0.1

_INTS, _FLOATS = pl.Int64(), pl.Float64()
_ESTIMATES = dict.fromkeys(("risk", "lower", "upper"), _FLOATS)
_COUNTS: dict[str, pl.DataType] = {"time": _FLOATS, "persons_at_risk": _INTS, "events": _INTS}
_CURVE = {**_COUNTS, "competing_events": _INTS, **_ESTIMATES}
_SUMMARIES = {"measure": pl.String(), **dict.fromkeys(("time", "estimate", "lower", "upper"), _FLOATS)}
_LOSSES = {
    "time": _FLOATS,
    **dict.fromkeys(("persons", "events", "competing_events", "censored_persons", "lost_persons"), _INTS),
    **dict.fromkeys(("lost_share", "best_case", "worst_case"), _FLOATS),
}


@dataclass(frozen=True, eq=False)
class CohortRisks:
    """One outcome's steps, by `keys`. `times` and `start` are in `unit`; with no times, the end of follow-up is read.

    With log-log limits the risks are Aalen-Johansen estimates, and with any others they are plain proportions.
    """

    cohort: Cohort
    outcome: str
    steps: pl.DataFrame
    keys: Sequence[str]
    times: Sequence[float] | None
    unit: Unit
    ci_method: str
    confidence: float
    start: float = 0
    weighting: Weighting | None = None

    @property
    def closed(self) -> bool:
        """Whether the risks are plain proportions."""
        return self.ci_method != LOG_LOG

    @property
    def competes(self) -> bool:
        """Whether the outcome has a competing event."""
        return any(rule.kind == "competing" for rule in self.cohort.plan.rules_for(self.outcome))

    def risks(self, *, variance: bool = False) -> pl.DataFrame:
        """The keys, `time`, `persons_at_risk`, `events`, `risk`, `lower` and `upper`.

        `variance` adds `_variance`, and with weights `_influences`, whose products give the covariances of the groups.
        """

        def rows(curve: Curve) -> pl.DataFrame:
            ticks = self._ticks
            persons = np.full(len(ticks), curve.persons) if self.closed else curve.at_risk(ticks)
            counts = {"time": self._times, "persons_at_risk": persons, "events": curve.by(EVENTS, ticks)}
            frame = pl.DataFrame(counts).hstack(self._estimates(curve, ticks))
            if not isinstance(curve, WeightedCurve):
                return frame
            influences = pl.Series([pl.Series(curve.influences)] * len(ticks))
            return frame.with_columns(weighted_events=curve.weighted_events(ticks), _influences=influences)

        schema = (
            _COUNTS | ({"weighted_events": _FLOATS} if self.weighting and self.weighting.unequal else {}) | _ESTIMATES
        )
        if variance:
            schema |= {"_variance": _FLOATS} | ({"_influences": pl.List(_FLOATS)} if self.weighting else {})
        return self._table(rows, schema)

    def summaries(self, *, since_entry: bool) -> pl.DataFrame:
        """The medians, and the restricted means up to each `time`. Only time since entry is a length of follow-up."""
        length = self.cohort.timeline.scale_length(self.unit)

        def rows(curve: Curve) -> pl.DataFrame:
            medians = {"median_time": median_time(curve, self.confidence, competing=self.competes)}
            medians |= {"median_follow_up": median_follow_up(curve)} if since_entry else {}
            found = [(measure, None, estimate) for measure, estimate in medians.items()] + [
                (measure, time, estimate)
                for time, tick in zip(self._times, self._ticks.tolist(), strict=True)
                for measure, estimate in restricted_means(curve, tick, self.confidence, competing=self.competes)
            ]
            in_unit = [(*key, *astuple(e.through(lambda ticks: ticks / length))[:3]) for *key, e in found]
            return pl.DataFrame(in_unit, _SUMMARIES, orient="row")

        return self._table(rows, _SUMMARIES)

    def curves(self) -> pl.DataFrame:
        """As `risks`, at every time at which anyone enters or leaves, with the number still at risk."""

        def rows(curve: Curve) -> pl.DataFrame:
            counts = {
                "time": self._in_unit(curve.changes),
                "persons_at_risk": curve.at_risk(curve.changes),
                "events": curve.by(EVENTS, curve.changes),
                "competing_events": curve.competing_by(curve.changes),
            }
            return pl.DataFrame(counts).hstack(self._estimates(curve, curve.changes))

        return self._table(rows, _CURVE)

    def losses(self) -> pl.DataFrame:
        """How follow-up had ended by each time, and the bounds of the risk."""
        times = pl.Series("time", self._times)
        return self._table(lambda curve: curve.losses(self._ticks, closed=self.closed).with_columns(times), _LOSSES)

    def notes(self, key_path: str, advice: str) -> Iterator[Note]:
        """What deserves a look. `advice` says what to do when follow-up is too incomplete for a proportion."""
        about = f'{key_path}, "{self.outcome}": '
        if not self._curves:
            yield Note.of("nobody_followed", f"{about}nobody is at risk{' at the start' * self.closed}.")
        elif self.closed:
            yield from self._notes_on_proportions(about, advice)
        else:
            yield from self._notes_on_losses(about)
            yield from self._notes_on_competing_events(about)
            yield from self._notes_on_risk_sets(about, int(self._ticks[-1]))

    def _notes_on_proportions(self, about: str, advice: str) -> Iterator[Note]:
        if censored := self._total(LOST) + self._total(PLANNED):
            said = f"{about}follow-up is too incomplete for a proportion. Persons censored before {self._until}: "
            after = f". They count as free of the outcome, so the risk is too low. {advice}"
            yield Note.of("censored", said, censored, " of ", self._total(NEW), after, warning=True)
        if paused := self._total(PAUSED):
            said = f"{about}persons with a gap in their time at risk before {self._until}: "
            yield Note.of("gaps", said, paused, f". No event is counted in a gap. {advice}", warning=True)

    def _notes_on_losses(self, about: str) -> Iterator[Note]:
        if self._total(LOST) > _MUCH_LOST * self._total(NEW):
            said = f"{about}persons lost to follow-up before {self._until}: "
            after = ". The risk assumes that they fared like those who stayed."
            if self.cohort.design.time.end is None:
                after += " Those followed until the data stops count as lost, unless that is the end under [time]."
            yield Note.of("lost", said, self._total(LOST), " of ", self._total(NEW), after)

    def _notes_on_competing_events(self, about: str) -> Iterator[Note]:
        if in_gaps := int(self.steps[ENDED_IN_GAP].sum()):
            said = f"{about}competing events in a gap of the time at risk, such as a pause: "
            yield Note.of("competing_in_gap", said, in_gaps, ". They count as competing events, not as losses.")
        if (soon := self._total(COMPETING_SOON)) > _MANY_MISSED * (self._total(COMPETING) + in_gaps):
            said = f"{about}persons whose competing event came up to {SOON} after their recorded time ended: "
            after = (
                ". They count as lost, which raises the risk. If they were followed until that event, "
                "extend exit or the end of their observation to its date."
            )
            yield Note.of("competing_after_exit", said, soon, after, warning=True)

    def _notes_on_risk_sets(self, about: str, last: int) -> Iterator[Note]:
        if not all(curve.reaches(self._ticks).all() for curve in self._curves):
            yield Note.of("not_followed", f"{about}the risk is empty at times to which nobody in a group is followed.")
        if any(curve.is_empty_before(last) for curve in self._curves):
            said = f"{about}for part of the time nobody in a group is at risk, and the risk there is taken as 0."
            yield Note.of("empty_risk_set", f"{said} If persons enter late, set start.", warning=True)
        if any(curve.is_shaky_before(last) for curve in self._curves):
            said = f"{about}an early event, when very few were at risk, weighs on the whole curve."
            yield Note.of("small_risk_set", f"{said} Set start to a time at which more have entered.", warning=True)

    def _total(self, column: str) -> int:
        """A count in all groups, before the last time."""
        return sum(int(curve.before(column, self._ticks)[-1]) for curve in self._curves)

    @property
    def _until(self) -> str:
        return amount_of(self.times[-1], self.unit) if self.times else "the end of follow-up"

    @cached_property
    def _curves(self) -> list[Curve]:
        start = ticks_of(self.start, self.unit, self.cohort.timeline)
        return [Curve(steps, start) for steps in by_group(self.steps, self.keys) if steps[LEFT].sum()]

    @cached_property
    def _estimated(self) -> list[Curve]:
        if self.weighting is None:
            return self._curves
        return self.weighting.curves(self._curves, self.outcome, self._ticks, self.cohort)

    @cached_property
    def _ticks(self) -> Ints:
        if self.times is None:
            return np.array([self.steps.filter(pl.col(LEFT) > 0)[TIME].max() or 0], np.int64)
        return np.array([ticks_of(time, self.unit, self.cohort.timeline) for time in self.times], np.int64)

    @property
    def _times(self) -> Sequence[float]:
        return self.times or self._in_unit(self._ticks).to_list()

    def _in_unit(self, ticks: Ints) -> pl.Series:
        length = self.cohort.timeline.scale_length(self.unit)
        return pl.Series(ticks * float(length.denominator) / length.numerator)

    def _estimates(self, curve: Curve, ticks: Ints) -> pl.DataFrame:
        if self.closed:
            return curve.proportions(ticks, self.ci_method, self.confidence)
        return curve.incidences(ticks, self.confidence, competing=self.competes)

    def _table(self, rows: Callable[[Curve], pl.DataFrame], schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
        empty = pl.DataFrame(schema={key: self.steps.schema[key] for key in self.keys} | dict(schema))
        parts = (with_keys(rows(curve).select(list(schema)), curve.steps, self.keys) for curve in self._estimated)
        return pl.concat([empty, *parts], how="vertical_relaxed")
