"""What each shape of table declares about its columns. A table whose shape is not here is withheld."""

from dataclasses import dataclass, field, replace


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
class Shape:
    """The roles of a table's columns. Columns that a table lacks are passed over."""

    # With none, the table has only estimates, which come from the counts in another table of its analysis.
    counts: tuple[Counts, ...] = ()
    # Numeric columns, other than the splits, that name a row and so are never hidden.
    labels: tuple[str, ...] = ()
    # Numeric columns, other than time, that say nothing of events or persons and so are never rounded.
    unrounded: tuple[str, ...] = ()
    # The formula in `recomputing` that gives the estimates from rounded counts.
    formula: str | None = None
    # Columns that are one column over another, even where the other estimates are adjusted.
    quotients: dict[str, tuple[str, str]] = field(default_factory=dict)
    # The column by whose falling values the rows of each group are ordered.
    ranked_by: str | None = None
    # The columns of the level that an estimate is about, in order of preference, and of the level it is compared with.
    level: tuple[str, ...] = ()
    reference: str | None = None
    # The column that names a model's term.
    term: str | None = None
    # A column, and how its values begin, where an estimate uses the counts of every level.
    of_all_levels: tuple[str, str] | None = None


_RATE = Counts("events", "persons", "person_time")
_SIDES = ("exposed", "unexposed")
_OF_A_LEVEL = Shape(labels=("level", "at"), level=("level_label", "level"), reference="reference")
_COMPARISON = replace(_OF_A_LEVEL, formula="comparison", of_all_levels=("measure", "population_"))

SHAPES = {
    "ledger": Shape((replace(_RATE, keys=("rule",)),)),
    "rates": Shape((_RATE,), formula="rate"),
    "standardize": Shape((_RATE,), quotients={"crude": ("events", "person_time")}),
    "smr": Shape((replace(_RATE, events="observed"),), unrounded=("expected",), formula="smr"),
    "model_counts": replace(_OF_A_LEVEL, counts=(replace(_RATE, part="levels", keys=("term", "level_label")),)),
    "case_control_counts": Shape((Counts("cases"), Counts(persons="controls", part="controls"))),
    "bias": Shape(
        (
            *(Counts(f"{side}_events", time=f"{side}_time", part=side, keys=("method",)) for side in _SIDES),
            Counts(persons="immortal_persons", time="immortal_time", part="immortal"),
        ),
        formula="rate_ratio",
    ),
    "prevalence": Shape(
        (Counts("cases", "persons", keys=("at",)),),
        labels=("at",),
        formula="prevalence",
        quotients={"crude": ("cases", "persons")},
    ),
    "risk": Shape(
        (Counts("events", "persons_at_risk", keys=("time",)), Counts(part="entered", implied="persons")),
        labels=("time",),
        formula="risk",
    ),
    "outbreak": Shape(
        (
            Counts("exposed_cases", "exposed_persons", keys=("exposure", "level")),
            Counts("unexposed_cases", "unexposed_persons", keys=("exposure", "reference")),
            Counts(keys=("exposure",), implied="events"),
        ),
        formula="attack_rates",
        quotients={f"{side}_risk": (f"{side}_cases", f"{side}_persons") for side in _SIDES},
        ranked_by="risk_ratio",
    ),
    "transitions": Shape(
        (Counts("events", part="moves", keys=("from", "to")), Counts(None, "persons", "person_time", keys=("from",))),
        formula="rate",
    ),
    "state_time": Shape(
        (
            Counts("events", part="moves", keys=("state",)),
            Counts(None, "persons", "person_time", keys=("state",)),
            Counts(part="everyone", implied="persons"),
        )
    ),
    "adherence": Shape(
        (replace(_RATE, events="adherent_persons"),),
        unrounded=("covered_time",),
        quotients={"adherent": ("adherent_persons", "persons")},
    ),
    "compare": _COMPARISON,
    "compare_risks": _COMPARISON,
    "nested_case_control": _OF_A_LEVEL,
    "poisson": replace(_OF_A_LEVEL, term="term"),
    "tests": replace(_OF_A_LEVEL, unrounded=("df",)),
    "model_fit": Shape(unrounded=("parameters",)),
}
