"""Rates, proportions and their comparisons, from counts."""

import math
from dataclasses import dataclass
from typing import get_args

from persontime.calc import arguments as check
from persontime.calc.answer import Answer, counted, figure, needed_to_treat, p_clause, percent, stated, typed
from persontime.errors import StudyError
from persontime.stats.estimate import Estimate
from persontime.units import per_person_time


@dataclass(frozen=True)
class Rate(Answer):
    """A rate, in events for each `per` units of person-time."""

    rate: Estimate
    per: float
    unit: str


@dataclass(frozen=True)
class Proportion(Answer):
    """A share from 0 to 1."""

    proportion: Estimate


@dataclass(frozen=True)
class RateComparison(Answer):
    """The rates and their difference are in events for each `per` units of person-time."""

    rate: Estimate
    reference_rate: Estimate
    rate_ratio: Estimate
    rate_difference: Estimate
    attributable_fraction_exposed: Estimate
    population_attributable_fraction: Estimate
    per: float
    unit: str


@dataclass(frozen=True)
class RiskComparison(Answer):
    """The number needed to treat is negative for harm."""

    risk: Estimate
    reference_risk: Estimate
    risk_ratio: Estimate
    risk_difference: Estimate
    number_needed_to_treat: Estimate
    odds_ratio: Estimate
    attributable_fraction_exposed: Estimate
    population_attributable_fraction: Estimate
    fisher_p: float


@dataclass(frozen=True)
class ObservedExpected(Answer):
    """`ratio` is the SMR or SIR; `excess` is observed minus expected."""

    ratio: Estimate
    excess: Estimate


def rate(
    *, events: int, person_time: float, unit: str, per: float = 1000, ci_method: str = "exact", confidence: float = 0.95
) -> Rate:
    """A rate with its interval, from events and person-time.

    Args:
        events: The number of events.
        person_time: The time at risk, in `unit`.
        ci_method: exact, mid_p, byar or log_wald.
    """
    from persontime.stats.rates import RateMethod, rate_limits

    total, time = check.count("events", events), check.positive("person_time", person_time)
    unit, per = check.time_unit("unit", unit), check.positive("per", per)
    confidence = check.probability("confidence", confidence)
    lower, upper = rate_limits(total, time, check.choice("ci_method", ci_method, get_args(RateMethod)), confidence)
    found = Estimate(per * total / time, per * float(lower), per * float(upper))
    sentence = (
        f"{counted(typed(total), 'events')} in {counted(typed(time), f'person-{unit}')} is a rate of "
        f"{stated(found, unit=per_person_time(per, unit), confidence=confidence)}."
    )
    return Rate(found, per, unit, sentence=sentence)


def proportion(*, cases: int, persons: int, ci_method: str = "wilson", confidence: float = 0.95) -> Proportion:
    """A proportion with its interval: a prevalence, a risk or an attack rate.

    Args:
        cases: The number of cases.
        persons: The number of persons, the cases included.
        ci_method: wilson, exact, mid_p, wald or jeffreys.
    """
    from persontime.stats.proportions import ProportionMethod, proportion_limits

    ill, total = _cases_among("", cases, persons)
    confidence = check.probability("confidence", confidence)
    method = check.choice("ci_method", ci_method, get_args(ProportionMethod))
    lower, upper = proportion_limits(ill, total, method, confidence)
    found = Estimate(ill / total, float(lower), float(upper))
    sentence = f"{typed(ill)} of {typed(total)} is {stated(found, percent, confidence=confidence)}."
    return Proportion(found, sentence=sentence)


def compare_rates(
    *,
    events: int,
    person_time: float,
    reference_events: int,
    reference_person_time: float,
    unit: str,
    per: float = 1000,
    ci_method: str = "exact",
    confidence: float = 0.95,
) -> RateComparison:
    """The ratio, difference and attributable fractions of two rates.

    Args:
        events: Events among the exposed.
        person_time: Their time at risk, in `unit`.
        reference_events: Events in the reference group.
        reference_person_time: Its time at risk, in `unit`.
        ci_method: For the ratio: exact, mid_p or wald.
    """
    from persontime.stats import rate_comparison

    counts = [check.count("reference_events", reference_events), check.count("events", events)]
    times = [check.positive("reference_person_time", reference_person_time), check.positive("person_time", person_time)]
    method = check.choice("ci_method", ci_method, get_args(rate_comparison.ComparisonMethod))
    confidence = check.probability("confidence", confidence)
    reference, exposed = (
        rate(events=int(total), person_time=time, unit=unit, per=per, confidence=confidence)
        for total, time in zip(counts, times, strict=True)
    )
    found = rate_comparison.compare_rates(counts, [time / exposed.per for time in times], 0, method, confidence)
    ratio, difference, among_exposed, among_all = (found[1, measure] for measure in rate_comparison.MEASURES)
    scale = per_person_time(exposed.per, exposed.unit)
    sentence = (
        f"The rate is {figure(exposed.per * counts[1] / times[1])} "
        f"against {figure(exposed.per * counts[0] / times[0])} {scale}. "
        f"The rate ratio is {stated(ratio, confidence=confidence)}{p_clause(ratio.p)}, "
        f"and the difference is {stated(difference, unit=scale)}.{_attributed(among_exposed, among_all)}"
    )
    return RateComparison(
        exposed.rate,
        reference.rate,
        ratio,
        difference,
        among_exposed,
        among_all,
        exposed.per,
        exposed.unit,
        sentence=sentence,
    )


def compare_risks(
    *, cases: int, persons: int, reference_cases: int, reference_persons: int, confidence: float = 0.95
) -> RiskComparison:
    """The ratio, difference, odds ratio and number needed to treat of two risks.

    Args:
        cases: Cases among the exposed or treated.
        persons: The exposed or treated, the cases included.
        reference_cases: Cases in the reference group.
        reference_persons: Persons in the reference group, the cases included.
    """
    from persontime.stats import risk_comparison

    groups = [_cases_among("reference_", reference_cases, reference_persons), _cases_among("", cases, persons)]
    confidence = check.probability("confidence", confidence)
    risk0, risk1 = (proportion(cases=int(x), persons=int(n), confidence=confidence).proportion for x, n in groups)
    ill, sizes = zip(*groups, strict=True)
    measures = {name: value for (_, name), value in risk_comparison.compare_risks(ill, sizes, 0, confidence).items()}
    ratio, points = measures["risk_ratio"], measures["risk_difference"].through(lambda share: 100 * share)
    sentence = (
        f"The risk is {percent(ill[1] / sizes[1])} against {percent(ill[0] / sizes[0])}. "
        f"The risk ratio is {stated(ratio, confidence=confidence)}{p_clause(ratio.p)}, "
        f"the difference is {stated(points, unit='percentage points')}, "
        f"and the odds ratio is {stated(measures['odds_ratio'])}. "
        f"{needed_to_treat(measures['number_needed_to_treat'], measures['risk_difference'])}"
    )
    return RiskComparison(risk1, risk0, **measures, fisher_p=risk_comparison.fisher_p(ill, sizes), sentence=sentence)


def observed_expected(*, observed: int, expected: float, confidence: float = 0.95) -> ObservedExpected:
    """An observed count against the expected one (SMR, SIR), with exact limits.

    Args:
        observed: The number of events seen.
        expected: The number expected, taken as known without error.
    """
    from persontime.stats.rates import poisson_p, rate_limits

    seen, mean = check.count("observed", observed), check.not_negative("expected", expected)
    confidence = check.probability("confidence", confidence)
    if not mean:
        count = Estimate(seen, *map(float, rate_limits(seen, 1, "exact", confidence)))
        sentence = (
            f"{typed(seen)} observed against 0 expected has no finite ratio. The excess is "
            f"{stated(count, confidence=confidence)}. An expected count of 0 is usually a small one that was rounded"
        )
        if seen:
            sentence += f": the excess is beyond chance if fewer than {figure(count.lower or 0)} were expected"
        return ObservedExpected(Estimate(math.inf if seen else None, None, None), count, sentence=f"{sentence}.")
    lower, upper = rate_limits(seen, mean, "exact", confidence)
    ratio = Estimate(seen / mean, float(lower), float(upper), poisson_p(seen, mean))
    excess = ratio.through(lambda times: (times - 1) * mean)
    sentence = (
        f"{typed(seen)} observed against {typed(mean)} expected is a ratio of "
        f"{stated(ratio, confidence=confidence)}{p_clause(ratio.p)}, and an excess of {stated(excess)}."
    )
    return ObservedExpected(ratio, excess, sentence=sentence)


def _cases_among(prefix: str, cases: object, persons: object) -> tuple[float, float]:
    ill, total = check.count(f"{prefix}cases", cases), check.head_count(f"{prefix}persons", persons)
    if ill > total:
        raise StudyError(f"`{prefix}cases` ({typed(ill)}) cannot be more than `{prefix}persons` ({typed(total)}).")
    return ill, total


def _attributed(among_exposed: Estimate, among_all: Estimate) -> str:
    if among_exposed.estimate is None or among_exposed.estimate <= 0:
        return ""
    return (
        f" If it is the cause, the exposure accounts for {stated(among_exposed, percent)} of the events "
        f"among the exposed and {stated(among_all, percent)} of all."
    )
