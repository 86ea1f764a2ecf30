"""The normal approximation to the power of a comparison of two rates, and its solution for each unknown."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

from persontime.calc.answer import percent
from persontime.calc.schedule import Schedule
from persontime.errors import StudyError
from persontime.stats.roots import positive_root, root

METHODS = ("difference", "log_ratio")

_NORMAL = NormalDist()
_LOG_RATIO_STEP = 0.05
_LOG_RATIO_STEPS = 280


@dataclass(frozen=True)
class PlannedStudy:
    """Two groups. `rate` is the reference group's, for one unit of time; `margin` is the ratio under the null."""

    rate: float
    ratio: float
    margin: float
    reference_persons: float
    allocation: float
    schedule: Schedule
    overdispersion: float
    design_effect: float
    one_sided_alpha: float
    method: str

    def power(self) -> float:
        """The chance of a significant result in the direction of the true effect."""
        effect, null_error, error = self._signal()
        return _NORMAL.cdf((effect * math.sqrt(self.reference_persons) - self._critical * null_error) / error)

    def with_persons_for(self, power: float) -> "PlannedStudy":
        """The smallest groups, in whole persons, that reach the power."""
        effect, null_error, error = self._signal()
        needed = (max(0.0, self._critical * null_error + _NORMAL.inv_cdf(power) * error) / effect) ** 2
        reference, exposed = (max(1, math.ceil(size)) for size in (needed, needed * self.allocation))
        return replace(self, reference_persons=reference, allocation=exposed / reference)

    def with_follow_up_for(self, power: float) -> "PlannedStudy":
        """The shortest follow-up that reaches the power: 0 if the time of accrual is enough."""

        def followed(time: float) -> PlannedStudy:
            return replace(self, schedule=replace(self.schedule, follow_up=time))

        if self.schedule.accrual > 0 and followed(0.0).power() >= power:
            return followed(0.0)
        found = followed(positive_root(lambda time: followed(time).power() - power))
        if not math.isclose(found.power(), power, abs_tol=1e-6):
            raise StudyError(
                f"No follow-up gives a `power` of {percent(power)}: however long it is, the power is "
                f"{percent(found.power())}. Change `persons`."
            )
        return found

    def with_ratio_for(self, power: float, *, higher: bool) -> "PlannedStudy":
        """The ratio nearest the margin that reaches the power."""

        def at(steps: float) -> PlannedStudy:
            return replace(self, ratio=self.margin * math.exp(steps * _LOG_RATIO_STEP * (1 if higher else -1)))

        # Far from the margin the approximate power can fall again, so walk outward rather than bisect the whole range.
        for steps in range(1, _LOG_RATIO_STEPS):
            if at(steps).power() >= power:
                return at(root(lambda part: at(part).power() - power, steps - 1, steps))
        raise StudyError(
            f"No {'higher' if higher else 'lower'} rate can be detected with a `power` of {percent(power)}: "
            "the study is too small. Raise `persons` or `follow_up`."
        )

    @property
    def _critical(self) -> float:
        return -_NORMAL.inv_cdf(self.one_sided_alpha)

    def _signal(self) -> tuple[float, float, float]:
        """The effect, and its standard errors under the null and the alternative with one reference person."""
        exposed_rate = self.rate * self.ratio
        if self.method == "log_ratio":
            error = math.sqrt(
                self._variance(self.rate) / self.rate**2
                + self._variance(exposed_rate) / exposed_rate**2 / self.allocation
            )
            return abs(math.log(self.ratio / self.margin)), error, error
        pooled = (self.rate + self.allocation * exposed_rate) / (1 + self.allocation * self.margin)
        return (
            abs(exposed_rate - self.margin * self.rate),
            self._difference_error(self.margin * pooled, pooled),
            self._difference_error(exposed_rate, self.rate),
        )

    def _difference_error(self, exposed_rate: float, reference_rate: float) -> float:
        exposed = self._variance(exposed_rate) / self.allocation
        return math.sqrt(exposed + self.margin**2 * self._variance(reference_rate))

    def _variance(self, rate: float) -> float:
        """The variance of a group's estimated rate, times the size of the group."""
        time = self.schedule.mean_time(rate)
        between_persons = self.overdispersion * rate**2 * self.schedule.mean_square_time(rate) / time**2
        return self.design_effect * (rate / time + between_persons)
