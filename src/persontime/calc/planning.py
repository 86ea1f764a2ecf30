"""What a planned study can expect to see, and how much person-time a wanted precision takes."""

import math
from dataclasses import dataclass

from persontime.calc import arguments as check
from persontime.calc.answer import Answer, counted, figure, percent, stated, typed
from persontime.calc.schedule import read_schedule
from persontime.calc.uncertainty import Uncertain, carry, read
from persontime.errors import StudyError
from persontime.stats.estimate import Estimate, normal_quantile
from persontime.units import per_person_time


@dataclass(frozen=True)
class ExpectedEvents(Answer):
    """The limits reflect only the uncertainty of the rate. The count that you observe will vary more than that."""

    events: Estimate
    chance_of_none: float


@dataclass(frozen=True)
class ExpectedPersonTime(Answer):
    """Times are in `unit`. `events` is None when no rate was given."""

    person_time: float
    time_per_person: float
    events: float | None
    unit: str


@dataclass(frozen=True)
class Precision(Answer):
    """For a ratio, `person_time` (in `unit`) and `events` are those of both groups together."""

    person_time: float
    events: float
    unit: str


def expected_events(*, rate: Uncertain, per: float, unit: str, person_time: float) -> ExpectedEvents:
    """The events to expect: rate times person-time.

    Args:
        person_time: The time at risk, in `unit`.
    """
    given, per, unit = read("rate", rate, check.not_negative), check.positive("per", per), check.time_unit("unit", unit)
    time = check.not_negative("person_time", person_time)
    events = carry(lambda value: value * time / per, given)
    none = math.exp(-given.value * time / per)
    sentence = (
        f"At {typed(given.value)} {per_person_time(per, unit)}, expect {stated(events, unit='events')} "
        f"in {counted(typed(time), f'person-{unit}')}."
    )
    if none >= 0.01:
        sentence += f" The chance of none is {percent(none)}."
    return ExpectedEvents(events, none, sentence=sentence)


def expected_person_time(
    *,
    persons: int,
    follow_up: str,
    unit: str,
    accrual: str | None = None,
    dropout: float = 0,
    dropout_over: str = "1 year",
    rate: float | None = None,
    per: float | None = None,
    repeat: bool = False,
) -> ExpectedPersonTime:
    """The person-time to expect under accrual, follow-up and dropout.

    Args:
        persons: The number enrolled.
        rate: The rate of the outcome, for each `per` of person-time in `unit`. Adds the events to expect.
    """
    total, unit = check.head_count("persons", persons), check.time_unit("unit", unit)
    has_rate = check.together(rate=rate, per=per)
    hazard = check.not_negative("rate", rate) / check.positive("per", per) if has_rate else 0.0
    check.one_of(follow_up=follow_up)
    each = read_schedule(
        accrual=accrual,
        follow_up=follow_up,
        dropout=dropout,
        dropout_over=dropout_over,
        repeat=repeat,
        unit=unit,
        rate=hazard,
    ).mean_time(hazard)
    events = hazard * total * each if has_rate else None
    sentence = (
        f"From {counted(typed(total), 'persons')}, expect {counted(figure(total * each), f'person-{unit}')} at risk "
        f"({counted(figure(each), unit)} each){'' if events is None else ' and ' + counted(figure(events), 'events')}."
    )
    return ExpectedPersonTime(total * each, each, events, unit, sentence=sentence)


def precision(
    *,
    rate: float,
    per: float,
    unit: str,
    relative: float | None = None,
    absolute: float | None = None,
    ratio: float | None = None,
    allocation: float = 1,
    design_effect: float = 1,
    confidence: float = 0.95,
) -> Precision:
    """The person-time that estimates a rate, or a rate ratio, as closely as wanted.

    Args:
        rate: The expected rate, for each `per` of person-time in `unit`; with `ratio`, that of the reference group.
        relative: How far a limit may lie from the estimate, as a share of it: 0.1 for within 10%.
        absolute: The same in the units of `rate`.
        ratio: The expected rate ratio, if that is what is to be estimated.
        allocation: With `ratio`, the exposed person-time for each unit in the reference group.
    """
    rate, per, unit = check.positive("rate", rate), check.positive("per", per), check.time_unit("unit", unit)
    confidence, allocation = check.probability("confidence", confidence), check.positive("allocation", allocation)
    spread = check.positive("design_effect", design_effect) * normal_quantile(confidence) ** 2
    if check.one_of(relative=relative, absolute=absolute) == "relative":
        reach = check.probability("relative", relative)
    elif ratio is not None:
        raise StudyError("The precision of a `ratio` is relative. Give `relative` in place of `absolute`.")
    elif (reach := check.positive("absolute", absolute) / rate) >= 1:
        raise StudyError(f"`absolute` must be below `rate` ({typed(rate)}), or the lower limit is not above 0.")
    if ratio is None:
        events = spread / reach**2
        time, goal = events * per / rate, f"a rate of {typed(rate)} {per_person_time(per, unit)}"
    else:
        ratio = check.positive("ratio", ratio)
        reference_events = spread * (1 + 1 / (ratio * allocation)) / math.log1p(-reach) ** 2
        events, time = reference_events * (1 + ratio * allocation), reference_events * per / rate * (1 + allocation)
        goal = f"a rate ratio of {typed(ratio)}"
    sentence = (
        f"To estimate {goal} to within {percent(reach)} with {percent(confidence)} confidence takes "
        f"{figure(time)} person-{unit}{'' if ratio is None else ' in the two groups together'}, "
        f"for about {math.ceil(events):,} events."
    )
    return Precision(time, events, unit, sentence=sentence)
