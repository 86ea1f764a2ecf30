"""The cases that an exposure causes, and those that less exposure or a program would avert."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from persontime.calc import arguments as check
from persontime.calc.answer import Answer, needed_to_treat, percent, stated, typed
from persontime.calc.uncertainty import LIMITS_HINT, Uncertain, UncertainInput, carry, read, read_ratio
from persontime.errors import StudyError
from persontime.stats.attributable import case_based_fraction, mean_ratio
from persontime.stats.estimate import Estimate, number_needed_to_treat

Levels = Uncertain | Sequence[Uncertain]
"""One value, for the exposed; or one for each level, the reference included."""


@dataclass(frozen=True)
class AttributableFraction(Answer):
    """`by_level` holds each level's part, in the order given. `cases` is None unless you gave the total cases."""

    fraction: Estimate
    by_level: tuple[float, ...]
    cases: Estimate | None


@dataclass(frozen=True)
class CasesAverted(Answer):
    """`impact_fraction` is the share of today's cases averted; the other two are attributable fractions."""

    impact_fraction: Estimate
    cases_averted: Estimate | None
    fraction_before: Estimate
    fraction_after: Estimate


@dataclass(frozen=True)
class ProgramEffect(Answer):
    """The number needed to treat is of persons whom the program reaches, and is negative for harm."""

    risk_after: Estimate
    impact_fraction: Estimate
    cases_averted: Estimate | None
    number_needed_to_treat: Estimate


def attributable_fraction(
    *, ratio: Levels, share: Levels | None = None, case_share: Levels | None = None, cases: Uncertain | None = None
) -> AttributableFraction:
    """The share of a population's cases that an exposure accounts for.

    Args:
        ratio: The risk or rate ratio of the exposed; or of each level, the reference (1) included.
        share: The share of the population that is exposed, or at each level. Right for an unconfounded ratio.
        case_share: In place of `share`, the share of the cases. Right for an adjusted ratio too.
        cases: The number of cases in the population, to give the attributable number.
    """
    name = check.one_of(share=share, case_share=case_share)
    ratios = _ratios(ratio)
    shares = _shares(name, case_share if share is None else share, ratios)
    formula = _levin if name == "share" else case_based_fraction
    levels = len(ratios)

    def fraction(*values: float) -> float:
        return formula(values[:levels], values[levels:])

    found, number = share_of_cases(fraction, [*shares, *ratios], cases)
    pairs = [([part.value], [times.value]) for part, times in zip(shares, ratios, strict=True)]
    overall = mean_ratio([part.value for part in shares], [times.value for times in ratios])
    by_level = ((mean_ratio(*pair) - 1) / overall if name == "share" else formula(*pair) for pair in pairs)
    sentence = f"The population attributable fraction is {stated(found, percent)}"
    sentence += "." if number is None else f", or {stated(number, unit='cases')}."
    if found.estimate is not None and found.estimate < 0:
        sentence += " It is negative because the exposure protects: without it there would be more cases."
    return AttributableFraction(found, tuple(by_level), number, sentence=sentence)


def cases_averted(*, ratio: Levels, before: Levels, after: Levels, cases: Uncertain | None = None) -> CasesAverted:
    """The cases averted when exposure falls.

    Args:
        ratio: The risk or rate ratio of the exposed; or of each level, the reference (1) included.
        before: The share of the population that is exposed now, or at each level.
        after: The same after the change.
        cases: The number of cases now, to give the number averted.
    """
    ratios = _ratios(ratio)
    old, new, levels = _shares("before", before, ratios), _shares("after", after, ratios), len(ratios)

    def impact(*values: float) -> float:
        times, shares = values[:levels], values[levels:]
        return _fall(mean_ratio(shares[:levels], times), mean_ratio(shares[levels:], times))

    def attributable(*values: float) -> float:
        return _levin(values[levels:], values[:levels])

    averted, number = share_of_cases(impact, [*ratios, *old, *new], cases)
    fraction_before, fraction_after = carry(attributable, *ratios, *old), carry(attributable, *ratios, *new)
    sentence = (
        f"The change {averts(averted, number)}. The attributable fraction goes from "
        f"{stated(fraction_before, percent)} to {stated(fraction_after, percent)}; their plain difference is not "
        "the share averted, as they are shares of different totals."
    )
    return CasesAverted(averted, number, fraction_before, fraction_after, sentence=sentence)


def program_effect(
    *, risk: Uncertain, coverage: Uncertain, efficacy: Uncertain, persons: float | None = None
) -> ProgramEffect:
    """What a program does to a population's risk: risk x (1 - coverage x efficacy).

    Args:
        risk: The risk without the program, over the period of interest.
        coverage: The share of the population that it reaches.
        efficacy: The share of their risk that it removes: 1 minus the risk ratio.
        persons: The size of the population, to give the number of cases averted.
    """
    baseline, reached = read("risk", risk, check.share), read("coverage", coverage, check.share)
    effect = read("efficacy", efficacy, check.reduction)
    if baseline.value * (1 - effect.value) > 1:
        raise StudyError(f"An `efficacy` of {typed(effect.value)} would take the `risk` of those reached above 1.")
    after = carry(lambda p0, part, cut: min(1.0, p0 * (1 - part * cut)), baseline, reached, effect)
    averted, number = carry(lambda part, cut: part * cut, reached, effect), None
    if persons is not None:
        total = check.positive("persons", persons)
        number = carry(lambda p0, part, cut: total * p0 * part * cut, baseline, reached, effect)
    difference = carry(lambda p0, cut: -p0 * cut, baseline, effect)
    needed = number_needed_to_treat(difference)
    sentence = (
        f"The program takes the risk from {percent(baseline.value)} to {stated(after, percent)} and "
        f"{averts(averted, number)}. {needed_to_treat(needed, difference)}"
    )
    return ProgramEffect(after, averted, number, needed, sentence=sentence)


def averts(fraction: Estimate, cases: Estimate | None) -> str:
    """Such as "averts 4% of the cases, or 40 cases"; for a negative fraction, "adds"."""
    harms = fraction.estimate is not None and fraction.estimate < 0
    if harms:
        fraction, cases = _negated(fraction), cases and _negated(cases)
    share = f"adds {stated(fraction, percent)} to" if harms else f"averts {stated(fraction, percent)} of"
    return f"{share} the cases{'' if cases is None else ', or ' + stated(cases, unit='cases')}"


def _negated(value: Estimate) -> Estimate:
    return Estimate(*(None if x is None else -x for x in (value.estimate, value.upper, value.lower)))


def _ratios(given: object) -> list[UncertainInput]:
    return [read_ratio("ratio", item) for item in check.several("ratio", given)]


def _shares(name: str, given: object, ratios: Sequence[UncertainInput]) -> list[UncertainInput]:
    shares = [read(name, item, check.share) for item in check.several(name, given)]
    check.same_length(LIMITS_HINT, **{name: shares, "ratio": ratios})
    if len(shares) == 1:
        return shares
    total = check.sum_to_one(name, (share.value for share in shares))
    return [UncertainInput(share.value / total, share.lower / total, share.upper / total) for share in shares]


def _levin(shares: Sequence[float], ratios: Sequence[float]) -> float:
    return _fall(mean_ratio(shares, ratios), 1.0)


def _fall(before: float, after: float) -> float:
    # At their limits, the shares of protective levels can sum to more than 1 and leave no cases at all.
    return 1 - after / before if before > 0 else -math.inf


def share_of_cases(
    fraction: Callable[..., float], inputs: Sequence[UncertainInput], cases: Uncertain | None
) -> tuple[Estimate, Estimate | None]:
    """A fraction, and the number of cases that it is if their total was given."""
    if cases is None:
        return carry(fraction, *inputs), None
    total = read("cases", cases, check.not_negative)
    return carry(fraction, *inputs), carry(lambda count, *values: count * fraction(*values), total, *inputs)
