"""The power, size, length or detectable ratio of a study of two rates."""

import math
from dataclasses import dataclass, field, replace

from persontime.calc import arguments as check
from persontime.calc.answer import Answer, counted, figure, percent, typed
from persontime.calc.design import METHODS, PlannedStudy
from persontime.calc.schedule import Schedule, read_schedule
from persontime.errors import StudyError
from persontime.units import per_person_time

_CURVE_POINTS = 50
_FEW_EVENTS = 5
_SIDES = check.Requirement("1 or 2", lambda sides: sides in (1, 2))
_TWO_GROUPS = check.Requirement("a whole number, 2 or more", lambda persons: persons >= 2 and persons.is_integer())


@dataclass(frozen=True)
class Arm:
    """One group, with the person-time and events to expect in it."""

    persons: int
    rate: float
    person_time: float
    events: float


@dataclass(frozen=True)
class PowerPoint:
    """The power with this many persons in both groups together, all else unchanged."""

    persons: float
    power: float


@dataclass(frozen=True)
class Power(Answer):
    """Times are in `unit`, and rates per `per` of it. `power` is for groups rounded to whole persons."""

    solved_for: str
    power: float
    persons: int
    follow_up: float
    ratio: float
    exposed: Arm
    reference: Arm
    per: float
    unit: str
    curve: tuple[PowerPoint, ...] = field(repr=False)


def power(
    *,
    rate: float,
    per: float,
    unit: str,
    ratio: float | None = None,
    exposed_rate: float | None = None,
    persons: int | None = None,
    follow_up: str | None = None,
    power: float | None = None,
    accrual: str | None = None,
    dropout: float = 0,
    dropout_over: str = "1 year",
    allocation: float = 1,
    margin: float = 1,
    repeat: bool = False,
    overdispersion: float = 0,
    design_effect: float = 1,
    alpha: float = 0.05,
    sides: int = 2,
    direction: str = "lower",
    method: str = "difference",
) -> Power:
    """Power, persons, follow-up or detectable ratio for two rates: leave out the one to solve for.

    Args:
        rate: The rate in the reference group, for each `per` of person-time in `unit`.
        ratio: The true rate ratio, exposed or treated over reference.
        exposed_rate: The rate in the exposed or treated group, in place of `ratio`.
        persons: The number in both groups together.
        power: The wanted power, such as 0.8.
        allocation: Exposed or treated persons for each one in the reference group.
        margin: The ratio to rule out, such as 1.3 for non-inferiority.
        overdispersion: With `repeat`, the negative binomial k in variance = mean + k x mean squared.
        alpha: The significance level.
        sides: 2 for a two-sided test, which with a `margin` is a one-sided test at half of `alpha`; or 1.
        direction: Whether the ratio to solve for is lower or higher than `margin`.
        method: What is tested: difference (Lwanga and Lemeshow) or log_ratio (Wald).
    """
    rate, per, unit = check.positive("rate", rate), check.positive("per", per), check.time_unit("unit", unit)
    if exposed_rate is not None:
        check.one_of(ratio=ratio, exposed_rate=exposed_rate)
        ratio = check.positive("exposed_rate", exposed_rate) / rate
    unknown = check.left_out(power=power, persons=persons, follow_up=follow_up, ratio=ratio)
    alpha, tails = check.probability("alpha", alpha), _SIDES("sides", sides)
    margin, allocation = check.positive("margin", margin), check.positive("allocation", allocation)
    reference, allocation = (1, allocation) if persons is None else _split(_TWO_GROUPS("persons", persons), allocation)
    design = PlannedStudy(
        rate=rate / per,
        ratio=margin if ratio is None else _apart_from_margin(check.positive("ratio", ratio), margin),
        margin=margin,
        reference_persons=reference,
        allocation=allocation,
        schedule=read_schedule(
            accrual=accrual,
            follow_up=follow_up,
            dropout=dropout,
            dropout_over=dropout_over,
            repeat=repeat,
            unit=unit,
            rate=rate,
        ),
        overdispersion=_overdispersion(overdispersion, repeat=repeat),
        design_effect=check.positive("design_effect", design_effect),
        one_sided_alpha=alpha / tails,
        method=check.choice("method", method, METHODS),
    )
    higher = check.choice("direction", direction, ("lower", "higher")) == "higher"
    if power is not None:
        design = _solved(design, unknown, check.probability("power", power), higher=higher)
    level = f"{'two' if tails == 2 and margin == 1 else 'one'}-sided {percent(alpha if margin == 1 else alpha / tails)}"
    return _answer(design, unknown, level, per, unit)


def _split(persons: float, allocation: float) -> tuple[int, float]:
    """The reference group in whole persons, and the allocation that results."""
    reference = round(persons / (1 + allocation))
    if not 0 < reference < persons:
        raise StudyError(f"An `allocation` of {typed(allocation)} leaves a group empty. Raise `persons`.")
    return reference, (persons - reference) / reference


def _apart_from_margin(ratio: float, margin: float) -> float:
    if math.isclose(ratio, margin) and margin == 1:
        raise StudyError("A `ratio` of 1 leaves nothing to detect. To show non-inferiority, give a `margin`.")
    if math.isclose(ratio, margin) or ratio > margin > 1:
        raise StudyError(
            f"With a true `ratio` of {typed(ratio)}, no study can show it to be below the `margin` of {typed(margin)}."
        )
    return ratio


def _overdispersion(given: float, *, repeat: bool) -> float:
    if (found := check.not_negative("overdispersion", given)) and not repeat:
        raise StudyError(
            "`overdispersion` describes events that repeat in a person. Add `repeat`, or multiply the variance "
            "with `design_effect`."
        )
    return found


def _solved(design: PlannedStudy, unknown: str, power: float, *, higher: bool) -> PlannedStudy:
    if power <= design.one_sided_alpha:
        raise StudyError(f"A `power` of {typed(power)} is no more than chance gives at this `alpha`. 80% is 0.8.")
    if unknown == "persons":
        return design.with_persons_for(power)
    if unknown == "follow_up":
        return design.with_follow_up_for(power)
    return design.with_ratio_for(power, higher=higher)


def _answer(design: PlannedStudy, unknown: str, level: str, per: float, unit: str) -> Power:
    reference = _arm(design.reference_persons, design.rate, design.schedule, per)
    exposed = _arm(design.reference_persons * design.allocation, design.rate * design.ratio, design.schedule, per)
    persons = exposed.persons + reference.persons
    groups = (
        f"{exposed.persons:,} a group"
        if exposed.persons == reference.persons
        else f"{exposed.persons:,} exposed, {reference.persons:,} in the reference group"
    )
    aim = f"detect a rate ratio of {figure(design.ratio)}"
    if design.margin != 1:
        side = "below" if design.ratio < design.margin else "above"
        aim = f"show that the rate ratio is {side} {typed(design.margin)} if it is {figure(design.ratio)}"
    sentence = (
        f"{persons:,} persons ({groups}), {_followed(design.schedule, unit)}, give {percent(design.power())} power to "
        f"{aim} ({figure(exposed.rate)} against {figure(reference.rate)} {per_person_time(per, unit)}) at the {level} "
        f"level. Expect {figure(exposed.events)} and {figure(reference.events)} events in "
        f"{figure(exposed.person_time + reference.person_time)} person-{unit}."
    )
    if min(exposed.events, reference.events) < _FEW_EVENTS:
        sentence += f" With fewer than {_FEW_EVENTS} events in a group, this approximation is rough."
    return Power(
        solved_for=unknown,
        power=design.power(),
        persons=persons,
        follow_up=design.schedule.follow_up,
        ratio=design.ratio,
        exposed=exposed,
        reference=reference,
        per=per,
        unit=unit,
        curve=_curve(design, persons),
        sentence=sentence,
    )


def _arm(persons: float, rate: float, schedule: Schedule, per: float) -> Arm:
    time = persons * schedule.mean_time(rate)
    return Arm(round(persons), rate * per, time, rate * time)


def _curve(design: PlannedStudy, persons: int) -> tuple[PowerPoint, ...]:
    """From a small fraction of the study's size to twice that size."""
    scales = (2 * step / _CURVE_POINTS for step in range(1, _CURVE_POINTS + 1))
    return tuple(
        PowerPoint(scale * persons, replace(design, reference_persons=scale * design.reference_persons).power())
        for scale in scales
    )


def _followed(schedule: Schedule, unit: str) -> str:
    if schedule.follow_up == math.inf:
        return "followed until they drop out" if schedule.repeat else "followed to the event"
    length = counted(figure(schedule.follow_up), unit)
    if schedule.accrual == 0:
        return f"followed for {length}"
    rest = f"for {length} more" if schedule.follow_up else "until enrollment ends"
    return f"enrolled over {counted(figure(schedule.accrual), unit)} and followed {rest}"
