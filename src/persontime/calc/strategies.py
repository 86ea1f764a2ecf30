"""Treating those at high risk against a small gain for everyone, over risk groups (Rose's prevention paradox)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from persontime.calc import arguments as check
from persontime.calc.answer import Answer, percent, stated, typed
from persontime.calc.uncertainty import Uncertain, UncertainInput, carry, read
from persontime.errors import StudyError
from persontime.stats.estimate import Estimate, number_needed_to_treat


@dataclass(frozen=True)
class RiskGroup:
    """Where the cases come from, and how many of them each strategy averts."""

    persons: float
    risk: float
    cases: float
    case_share: float
    targeted: bool
    averted_targeted: float
    averted_population: float


@dataclass(frozen=True)
class Strategy:
    """`break_even` is the reduction at which this strategy equals the other; above 1, it cannot."""

    persons: float
    cases_averted: Estimate
    number_needed_to_treat: Estimate
    break_even: Estimate


@dataclass(frozen=True)
class Strategies(Answer):
    """`difference` is the cases that the population strategy averts beyond the targeted one."""

    cases: Estimate
    targeted: Strategy
    population: Strategy
    difference: Estimate
    groups: tuple[RiskGroup, ...] = field(repr=False)


def compare_strategies(
    *,
    persons: float | Sequence[float],
    risks: Sequence[Uncertain],
    targeted_reduction: Uncertain,
    population_reduction: Uncertain,
    shares: Sequence[float] | None = None,
    threshold: float | None = None,
) -> Strategies:
    """A large cut in risk for those at high risk against a small cut for everyone.

    Args:
        persons: The size of each risk group; or with `shares`, of the whole population.
        risks: The risk in each group.
        targeted_reduction: The share of their risk that the targeted groups lose: 0.5 halves it.
        population_reduction: The share of their risk that all groups lose.
        shares: The share of the population in each group.
        threshold: Groups with at least this risk are targeted. Without it, the group at highest risk is.
    """
    levels = [read("risks", risk, check.share) for risk in check.several("risks", risks)]
    sizes = _sizes(persons, shares, levels)
    chosen = _targeted(levels, threshold)
    treated = [size * is_chosen for size, is_chosen in zip(sizes, chosen, strict=True)]
    deep = read("targeted_reduction", targeted_reduction, check.reduction)
    wide = read("population_reduction", population_reduction, check.reduction)
    targeted, population = _strategy(treated, deep, sizes, wide, levels), _strategy(sizes, wide, treated, deep, levels)
    difference = carry(lambda few, all_, *x: all_ * _cases(sizes, x) - few * _cases(treated, x), deep, wide, *levels)
    cases = [size * level.value for size, level in zip(sizes, levels, strict=True)]
    groups = tuple(
        RiskGroup(size, level.value, ill, ill / sum(cases), is_chosen, ill * deep.value * is_chosen, ill * wide.value)
        for size, level, ill, is_chosen in zip(sizes, levels, cases, chosen, strict=True)
    )
    total = carry(lambda *x: _cases(sizes, x), *levels)
    sources = ", ".join(f"{percent(group.case_share)} from those at {percent(group.risk)}" for group in groups)
    sentence = (
        f"Taking {percent(deep.value)} off the risk of the {typed(targeted.persons)} at highest risk averts "
        f"{stated(targeted.cases_averted, unit='cases')}; taking {percent(wide.value)} off the risk of all "
        f"{typed(population.persons)} averts {stated(population.cases_averted)}. They break even at "
        f"{stated(population.break_even, percent)} off everyone's risk. "
        f"The {stated(total, unit='cases')} come {sources}."
    )
    return Strategies(total, targeted, population, difference, groups, sentence=sentence)


def _sizes(persons: object, shares: object, levels: Sequence[UncertainInput]) -> list[float]:
    sizes = [check.positive("persons", size) for size in check.several("persons", persons)]
    if shares is None:
        check.same_length("Write numbers with no thousands separator.", persons=sizes, risks=levels)
        return sizes
    if len(sizes) > 1:
        raise StudyError("With `shares`, `persons` is one number: the whole population.")
    parts = [check.probability("shares", share) for share in check.several("shares", shares)]
    check.same_length(shares=parts, risks=levels)
    total = check.sum_to_one("shares", parts)
    return [sizes[0] * part / total for part in parts]


def _targeted(levels: Sequence[UncertainInput], threshold: float | None) -> list[bool]:
    highest = max(level.value for level in levels)
    if highest == 0:
        raise StudyError("All `risks` are 0, so there are no cases to avert.")
    lowest_treated = highest if threshold is None else check.share("threshold", threshold)
    if lowest_treated > highest:
        raise StudyError(f"No group reaches the `threshold`: the highest of the `risks` is {typed(highest)}.")
    return [level.value >= lowest_treated for level in levels]


def _cases(sizes: Sequence[float], risks: Sequence[float]) -> float:
    return sum(size * risk for size, risk in zip(sizes, risks, strict=True))


def _strategy(
    reached: Sequence[float],
    cut: UncertainInput,
    other_reached: Sequence[float],
    other_cut: UncertainInput,
    levels: Sequence[UncertainInput],
) -> Strategy:
    def matching_cut(other: float, *risks: float) -> float:
        own = _cases(reached, risks)
        return other * _cases(other_reached, risks) / own if own else float("inf")

    persons = sum(reached)
    difference = carry(lambda part, *risks: -part * _cases(reached, risks) / persons, cut, *levels)
    averted = carry(lambda part, *risks: part * _cases(reached, risks), cut, *levels)
    return Strategy(persons, averted, number_needed_to_treat(difference), carry(matching_cut, other_cut, *levels))
