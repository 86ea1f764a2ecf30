"""What each shape of table declares about its columns. A table whose shape is not here is withheld."""

from dataclasses import dataclass, replace

from persontime.analyses.findings import Table

_LIMITS = ("lower", "upper")


@dataclass(frozen=True)
class Counts:
    """The columns in which a row shows one cell: its events or cases, its persons and its time.

    The analysis says what each person adds to each `part` of its tables. The cell of a row is found there by the
    row's outcome, its `by` columns and its `keys`. `implied` names a count, "events" or "persons", that has no column
    but follows from the row's estimates.
    """

    events: str | None = None
    persons: str | None = None
    time: str | None = None
    part: str = "cells"
    keys: tuple[str, ...] = ()
    implied: str | None = None


@dataclass(frozen=True)
class Quotient:
    """Columns that hold a count, less any `expected`, over a size: the estimate, and any lower and upper limit."""

    columns: tuple[str, ...]
    count: str
    size: str
    expected: str | None = None
    # Whether the count is of some of the persons in the size. If not, it is a Poisson count.
    is_share: bool = False
    # Whether it is a quotient even where the other estimates of the table are adjusted.
    is_crude: bool = False


@dataclass(frozen=True)
class Ratio:
    """Columns that compare the first group of counts in a row with the second."""

    columns: tuple[str, ...]
    # The column of the first group's share of the events of both.
    share: str | None = None


@dataclass(frozen=True)
class Shape:
    """The roles of a table's columns. Columns that a table lacks are passed over."""

    # With none, the table has only estimates, which come from the counts in another table of its analysis.
    counts: tuple[Counts, ...] = ()
    # Numeric columns, other than the splits, that name a row and so are never hidden.
    labels: tuple[str, ...] = ()
    # Numeric columns, other than time, that say nothing of events or persons and so are never rounded.
    unrounded: tuple[str, ...] = ()
    # The confidence limits of its main estimate.
    limits: tuple[str, str] = _LIMITS
    # The estimates that are computed again from rounded counts, and the columns that are then left empty.
    quotients: tuple[Quotient, ...] = ()
    ratio: Ratio | None = None
    emptied: tuple[str, ...] = ()
    # The column by whose falling values the rows of each group are ordered.
    ranked_by: str | None = None
    # The columns of the level that an estimate is about, in order of preference, and of the level it is compared with.
    level: tuple[str, ...] = ()
    reference: str | None = None
    # The column that names a model's term.
    term: str | None = None
    # The column that names the measure by which a row compares two levels, and how those begin that use all levels.
    measure: str | None = None
    of_all_levels: tuple[str, ...] = ()
    withheld: bool = False

    @property
    def persons_apart(self) -> list[Counts]:
        """The counts whose persons no estimate uses, and so can be hidden while the row is shown."""
        sizes = [quotient.size for quotient in self.quotients]
        return [counts for counts in self.counts if counts.time and counts.persons not in (None, *sizes)]


_SIDES = ("exposed", "unexposed")
_COUNTS = Counts("events", "persons", "person_time")
_RATE = Quotient(("rate", *_LIMITS), "events", "person_time")
_OF_A_LEVEL = Shape(labels=("level", "at"), level=("level_label", "level"), reference="reference")
_COMPARISON = replace(_OF_A_LEVEL, measure="measure", of_all_levels=("population_",))

SHAPES = {
    "ledger": Shape((replace(_COUNTS, keys=("rule",)),)),
    "rates": Shape((_COUNTS,), quotients=(_RATE,)),
    "standardize": Shape((_COUNTS,), quotients=(replace(_RATE, columns=("crude",), is_crude=True),)),
    "smr": Shape(
        (replace(_COUNTS, events="observed"),),
        unrounded=("expected",),
        quotients=(
            Quotient(("smr", *_LIMITS), "observed", "expected"),
            Quotient(("excess_rate", "excess_lower", "excess_upper"), "observed", "person_time", "expected"),
        ),
        emptied=("p",),
    ),
    "model_counts": replace(_OF_A_LEVEL, counts=(replace(_COUNTS, part="levels", keys=("term", "level_label")),)),
    "case_control_counts": Shape((Counts("cases"), Counts(persons="controls", part="controls"))),
    "bias": Shape(
        (
            *(Counts(f"{side}_events", time=f"{side}_time", part=side, keys=("method",)) for side in _SIDES),
            Counts(persons="immortal_persons", time="immortal_time", part="immortal"),
        ),
        ratio=Ratio(("rate_ratio", *_LIMITS)),
    ),
    "prevalence": Shape(
        (Counts("cases", "persons", keys=("at",)),),
        labels=("at",),
        quotients=(
            Quotient(("prevalence", *_LIMITS), "cases", "persons", is_share=True),
            Quotient(("crude",), "cases", "persons", is_crude=True),
        ),
    ),
    "risk": Shape(
        (Counts("events", "persons_at_risk", keys=("time",)), Counts(part="entered", implied="persons")),
        labels=("time",),
        quotients=(Quotient(("risk", *_LIMITS), "events", "persons_at_risk", is_share=True),),
    ),
    "outbreak": Shape(
        (
            Counts("exposed_cases", "exposed_persons", keys=("exposure", "level")),
            Counts("unexposed_cases", "unexposed_persons", keys=("exposure", "reference")),
            Counts(keys=("exposure",), implied="events"),
        ),
        quotients=tuple(Quotient((f"{s}_risk",), f"{s}_cases", f"{s}_persons", is_crude=True) for s in _SIDES),
        ratio=Ratio(("risk_ratio", *_LIMITS, "p"), share="case_share"),
        ranked_by="risk_ratio",
    ),
    "transitions": Shape(
        (Counts("events", part="moves", keys=("from", "to")), Counts(None, "persons", "person_time", keys=("from",))),
        quotients=(_RATE,),
    ),
    "state_time": Shape(
        (
            Counts("events", part="moves", keys=("state",)),
            Counts(None, "persons", "person_time", keys=("state",)),
            Counts(part="everyone", implied="persons"),
        )
    ),
    "adherence": Shape(
        (replace(_COUNTS, events="adherent_persons"),),
        unrounded=("covered_time",),
        quotients=(Quotient(("adherent",), "adherent_persons", "persons"),),
    ),
    "compare": _COMPARISON,
    "compare_risks": _COMPARISON,
    "nested_case_control": _OF_A_LEVEL,
    "poisson": replace(_OF_A_LEVEL, term="term"),
    "tests": replace(_OF_A_LEVEL, unrounded=("df",)),
    "model_fit": Shape(unrounded=("parameters",)),
    **dict.fromkeys(("risk_curve", "risk_follow_up", "state_occupation"), Shape(labels=("time",), withheld=True)),
    **dict.fromkeys(("strata", "sample"), Shape(labels=("at",), withheld=True)),
}


def shape_of(table: Table) -> Shape:
    """What a table declares."""
    return SHAPES.get(table.shape, Shape(withheld=True))
