"""From one measure of frequency to another."""

import math
from dataclasses import dataclass

from persontime.calc import arguments as check
from persontime.calc.answer import Answer, counted, figure, percent, stated, typed
from persontime.calc.counts import Rate
from persontime.calc.uncertainty import Uncertain, carry, read
from persontime.errors import StudyError
from persontime.stats.estimate import Estimate
from persontime.units import DAYS_IN, per_person_time


@dataclass(frozen=True)
class RiskFromRate(Answer):
    """`approximate` is rate times time, which is close to the risk only when both are small."""

    risk: Estimate
    approximate: float


@dataclass(frozen=True)
class SteadyState(Answer):
    """`duration` is in `unit`. `approximate` is what the shortcut P = I x D would give for the unknown one."""

    solved_for: str
    prevalence: float
    incidence: float
    duration: float
    approximate: float
    per: float
    unit: str


@dataclass(frozen=True)
class Cases(Answer):
    """A number of persons with the condition."""

    cases: Estimate


@dataclass(frozen=True)
class DilutedRisk(Answer):
    """Both risks count the same cases, among all persons and among the susceptible."""

    overall_risk: Estimate
    susceptible_risk: Estimate


def convert_rate(*, rate: Uncertain, per: float, unit: str, to_per: float, to_unit: str) -> Rate:
    """A rate in other units.

    Args:
        to_per: The wanted multiplier, such as 100000.
        to_unit: The wanted unit of time.
    """
    given, per, unit = read("rate", rate, check.not_negative), check.positive("per", per), check.time_unit("unit", unit)
    to_per, to_unit = check.positive("to_per", to_per), check.time_unit("to_unit", to_unit)
    found = carry(lambda value: value * to_per / per * float(DAYS_IN[to_unit] / DAYS_IN[unit]), given)
    sentence = (
        f"{typed(given.value)} {per_person_time(per, unit)} is {stated(found, unit=per_person_time(to_per, to_unit))}"
        f"{'' if unit == to_unit else ', if the rate is constant'}."
    )
    return Rate(found, to_per, to_unit, sentence=sentence)


def rate_to_risk(*, rate: Uncertain, per: float, unit: str, over: str) -> RiskFromRate:
    """The risk that a constant rate gives over a time.

    Args:
        over: The time, such as "5 years".
    """
    given, per, unit = read("rate", rate, check.not_negative), check.positive("per", per), check.time_unit("unit", unit)
    time = check.duration("over", over, unit)
    risk = carry(lambda value: -math.expm1(-value / per * time), given)
    sentence = (
        f"A constant rate of {typed(given.value)} {per_person_time(per, unit)} gives a risk of "
        f"{stated(risk, percent)} over {over}, if no other event competes."
    )
    return RiskFromRate(risk, given.value / per * time, sentence=sentence)


def risk_to_rate(*, risk: Uncertain, over: str, unit: str, per: float = 1000) -> Rate:
    """The constant rate that gives a risk over a time.

    Args:
        risk: The risk, from 0 to below 1.
        over: The time, such as "5 years".
    """
    given = read("risk", risk, check.share_below_one)
    per, unit = check.positive("per", per), check.time_unit("unit", unit)
    time = check.positive_duration("over", over, unit)
    found = carry(lambda value: -math.log1p(-value) * per / time, given)
    sentence = (
        f"A risk of {percent(given.value)} over {over} is a constant rate of "
        f"{stated(found, unit=per_person_time(per, unit))}, if no other event competes."
    )
    return Rate(found, per, unit, sentence=sentence)


def steady_state(
    *,
    per: float,
    unit: str,
    prevalence: float | None = None,
    incidence: float | None = None,
    duration: str | None = None,
) -> SteadyState:
    """Prevalence, incidence or mean duration, from the other two.

    Args:
        prevalence: The share of the population with the condition.
        incidence: The rate among those without it, for each `per` of person-time in `unit`.
        duration: The mean time with the condition, such as "4 years".
    """
    unknown = check.left_out(prevalence=prevalence, incidence=incidence, duration=duration)
    per, unit = check.positive("per", per), check.time_unit("unit", unit)
    # The one left out stands at a value that drops out of the formulas: odds, a rate or a time of 1.
    share = 0.5 if prevalence is None else check.probability("prevalence", prevalence)
    rate = 1.0 if incidence is None else check.positive("incidence", incidence) / per
    time = 1.0 if duration is None else check.positive_duration("duration", duration, unit)
    if unknown == "prevalence":
        share, approximate = rate * time / (1 + rate * time), rate * time
    elif unknown == "incidence":
        rate, approximate = share / (1 - share) / time, per * share / time
    else:
        time, approximate = share / (1 - share) / rate, share / rate
    phrases = {
        "prevalence": f"a prevalence of {percent(share)}",
        "incidence": f"an incidence of {figure(rate * per)} {per_person_time(per, unit)}",
        "duration": f"a mean duration of {duration or counted(figure(time), unit)}",
    }
    result = phrases.pop(unknown)
    sentence = (
        f"In a steady state, {' and '.join(phrases.values())} give {result}. The approximation for rare conditions, "
        f"prevalence = incidence x duration, gives {(percent if unknown == 'prevalence' else figure)(approximate)}."
    )
    return SteadyState(unknown, share, rate * per, time, approximate, per, unit, sentence=sentence)


def prevalent_cases(*, prevalence: Uncertain, persons: float) -> Cases:
    """The number of cases that a prevalence means.

    Args:
        prevalence: The share with the condition.
        persons: The size of the population.
    """
    given, total = read("prevalence", prevalence, check.share), check.positive("persons", persons)
    cases = carry(lambda share: share * total, given)
    sentence = f"{typed(100 * given.value)}% of {typed(total)} persons is {stated(cases, unit='cases')}."
    return Cases(cases, sentence=sentence)


def diluted_risk(
    *, immune: Uncertain, overall_risk: Uncertain | None = None, susceptible_risk: Uncertain | None = None
) -> DilutedRisk:
    """Converts between the risk among all persons and the risk among those who are not immune.

    Args:
        immune: The share of the denominator that cannot become a case.
        overall_risk: Cases over everyone, the immune included.
        susceptible_risk: Cases over those who are not immune.
    """
    spared = read("immune", immune, check.share_below_one)
    if check.one_of(overall_risk=overall_risk, susceptible_risk=susceptible_risk) == "overall_risk":
        risk = read("overall_risk", overall_risk, check.share)
        if round(risk.value + spared.value, 12) > 1:
            raise StudyError(
                f"`overall_risk` ({typed(risk.value)}) cannot be more than the share that `immune` leaves "
                f"({typed(1 - spared.value)})."
            )
        overall, susceptible = carry(float, risk), carry(lambda x, out: min(1.0, x / (1 - out)), risk, spared)
    else:
        risk = read("susceptible_risk", susceptible_risk, check.share)
        overall, susceptible = carry(lambda x, out: x * (1 - out), risk, spared), carry(float, risk)
    sentence = (
        f"With {percent(spared.value)} immune, a risk of {stated(susceptible, percent)} among the susceptible "
        f"appears as {stated(overall, percent)} among all."
    )
    return DilutedRisk(overall, susceptible, sentence=sentence)
