"""Shifting everyone's value of a continuous risk factor, against treating those above a threshold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from persontime.calc import arguments as check
from persontime.calc.answer import Answer, figure, percent, typed
from persontime.calc.impact import averts, share_of_cases
from persontime.calc.uncertainty import Uncertain, UncertainInput, read
from persontime.errors import StudyError
from persontime.stats.estimate import Estimate
from persontime.stats.roots import root

if TYPE_CHECKING:
    from persontime.calc.distribution import FactorDistribution, RiskCurve
    from persontime.stats.arrays import Floats

_ANY = check.Requirement("a number", lambda _: True)
_NOTABLE_SHARE = 0.005
_EXTREME_RISK = 20
_DOMINANT_SHARE = 0.25


@dataclass(frozen=True)
class Bin:
    """Values from `start` to below `end` before any change. What is averted is a share of all today's cases."""

    start: float
    end: float
    share: float
    relative_risk: float
    case_share: float
    averted_population: float
    averted_targeted: float | None


@dataclass(frozen=True)
class Targeted:
    """Treating those at or above the threshold, who are `share` of the persons and have `case_share` of the cases."""

    threshold: float
    shift: float
    share: float
    case_share: float
    impact_fraction: Estimate
    cases_averted: Estimate | None
    break_even_shift: float | None


@dataclass(frozen=True)
class Shift(Answer):
    """`impact_fraction` is the share of today's cases that shifting everyone averts. Values are in `unit`."""

    shift: float
    unit: str
    impact_fraction: Estimate
    cases_averted: Estimate | None
    targeted: Targeted | None
    bins: tuple[Bin, ...] = field(repr=False)


def shift_risk_factor(
    *,
    shift: Uncertain,
    unit: str,
    mean: float | None = None,
    sd: float | None = None,
    sample: Iterable[float] | None = None,
    ratio: Uncertain | None = None,
    ratio_per: float | None = None,
    curve_values: Sequence[float] | None = None,
    curve_risks: Sequence[Uncertain] | None = None,
    threshold: float | None = None,
    targeted_shift: Uncertain | None = None,
    coverage: Uncertain = 1,
    cases: Uncertain | None = None,
) -> Shift:
    """Moving everyone's value of a risk factor, against treating those above a threshold.

    Args:
        shift: The change for everyone: -2 lowers the factor by 2.
        unit: The unit of the factor, such as mmHg.
        mean: The mean of a factor with a normal distribution.
        sd: Its standard deviation.
        sample: In place of `mean` and `sd`, the values in a sample of the population.
        ratio: The risk ratio for each `ratio_per` more of the factor.
        ratio_per: The step of the factor to which `ratio` refers.
        curve_values: In place of `ratio`, the rising values of the factor at which the risk is known.
        curve_risks: The risks, or relative risks, at those values.
        threshold: Those at or above this value are treated under the targeted strategy.
        targeted_shift: The change for the treated: -10 lowers the factor by 10.
        coverage: The share of those at or above `threshold` who are treated.
        cases: The number of cases now, to give the numbers averted.
    """
    from persontime.calc import distribution

    moved, reached = read("shift", shift, _ANY), read("coverage", coverage, check.share)
    has_target = check.together(threshold=threshold, targeted_shift=targeted_shift)
    if not has_target and reached.lower != 1:
        raise StudyError("`coverage` is that of the targeted strategy. Add `threshold` and `targeted_shift`.")
    cut = check.number("threshold", threshold) if has_target else None
    check.together(mean=mean, sd=sd)
    if check.one_of(mean=mean, sample=sample) == "mean":
        population = distribution.normal(check.number("mean", mean), check.positive("sd", sd), cut)
    else:
        population = distribution.observed(sample, cut)
    check.together(ratio=ratio, ratio_per=ratio_per)
    check.together(curve_values=curve_values, curve_risks=curve_risks)
    if check.one_of(ratio=ratio, curve_values=curve_values) == "ratio":
        model = _Model(population, distribution.log_linear(ratio, ratio_per, population))
    else:
        model = _Model(population, distribution.tabulated(curve_values, curve_risks))
    fraction, number = model.impact(moved, UncertainInput(1, 1, 1), None, cases)
    targeted = None if cut is None else model.target(read("targeted_shift", targeted_shift, _ANY), reached, cut, cases)
    sentence = f"{_moving(moved.value).capitalize()} everyone by {typed(abs(moved.value))} {unit} "
    sentence += f"{averts(fraction, number)}.{_targeted_sentence(targeted, reached.value, unit)}{model.caveat()}"
    bins = model.bins(moved.value, targeted, reached.value)
    return Shift(moved.value, unit, fraction, number, targeted, bins, sentence=sentence)


@dataclass(frozen=True)
class _Model:
    population: FactorDistribution
    curve: RiskCurve

    def risks(self, values: Floats, inputs: Sequence[float] = ()) -> Floats:
        """As multiples of the population's mean risk today, with the curve's inputs at their values unless given."""
        inputs = inputs or [item.value for item in self.curve.inputs]
        mean_risk = float(self.population.weights @ self.curve.risk(self.population.values, inputs))
        return self.curve.risk(values, inputs) / mean_risk

    def averted(self, shift: float, threshold: float | None, inputs: Sequence[float] = ()) -> Floats:
        """The share of today's cases that is averted at each value."""
        values = self.population.values
        fall = self.population.weights * (self.risks(values, inputs) - self.risks(values + shift, inputs))
        return fall if threshold is None else fall * (values >= threshold)

    def impact(
        self, shift: UncertainInput, coverage: UncertainInput, threshold: float | None, cases: Uncertain | None
    ) -> tuple[Estimate, Estimate | None]:
        def fraction(change: float, reached: float, *inputs: float) -> float:
            return reached * float(self.averted(change, threshold, inputs).sum())

        return share_of_cases(fraction, [shift, coverage, *self.curve.inputs], cases)

    def target(
        self, shift: UncertainInput, coverage: UncertainInput, threshold: float, cases: Uncertain | None
    ) -> Targeted:
        values, weights = self.population.values, self.population.weights
        above = values >= threshold
        goal = coverage.value * float(self.averted(shift.value, threshold).sum())

        def lead(part: float) -> float:
            return float(self.averted(part * shift.value, None).sum()) - goal

        # On a J-shaped curve, no shift of everyone may do as well as treating the top.
        steps = [step / 20 for step in range(1, 21)]
        enough = next((part for part in steps if lead(part) >= 0), None) if goal > 0 else None
        break_even = None if enough is None else shift.value * root(lead, enough - steps[0], enough)
        fraction, number = self.impact(shift, coverage, threshold, cases)
        share, case_share = float(weights[above].sum()), float((weights * self.risks(values))[above].sum())
        return Targeted(threshold, shift.value, share, case_share, fraction, number, break_even)

    def bins(self, shift: float, targeted: Targeted | None, coverage: float) -> tuple[Bin, ...]:
        population, edges = self.population, self.population.edges
        columns = [
            edges[:-1],
            edges[1:],
            population.binned(population.weights),
            self.risks((edges[:-1] + edges[1:]) / 2),
            population.binned(population.weights * self.risks(population.values)),
            population.binned(self.averted(shift, None)),
        ]
        rows = [column.tolist() for column in columns]
        if targeted is None:
            rows.append([None] * (len(edges) - 1))
        else:
            rows.append(population.binned(coverage * self.averted(targeted.shift, targeted.threshold)).tolist())
        return tuple(Bin(*row) for row in zip(*rows, strict=True))

    def caveat(self) -> str:
        values, weights = self.population.values, self.population.weights
        outside = float(weights[(values < self.curve.start) | (values > self.curve.end)].sum())
        if outside >= _NOTABLE_SHARE:
            return f" {percent(outside)} of the persons lie beyond the ends of the curve, where it is taken as level."
        risks = self.risks(values)
        extreme = float((weights * risks)[risks > _EXTREME_RISK].sum())
        if extreme > _DOMINANT_SHARE:
            return (
                f" Persons at over {_EXTREME_RISK} times the mean risk have {percent(extreme)} of the cases: "
                "check the curve, and any sample for outliers and codes such as 999."
            )
        return ""


def _moving(shift: float) -> str:
    return "raising" if shift > 0 else "lowering"


def _targeted_sentence(targeted: Targeted | None, coverage: float, unit: str) -> str:
    if targeted is None:
        return ""
    sentence = (
        f" The {percent(targeted.share)} at or above {typed(targeted.threshold)} {unit} have "
        f"{percent(targeted.case_share)} of the cases; {_moving(targeted.shift)} "
        f"{'only them' if coverage == 1 else percent(coverage) + ' of them'} by {typed(abs(targeted.shift))} {unit} "
        f"{averts(targeted.impact_fraction, targeted.cases_averted)}."
    )
    if (even := targeted.break_even_shift) is not None:
        sentence += f" That equals {_moving(even)} everyone by {figure(abs(even))} {unit}."
    return sentence
