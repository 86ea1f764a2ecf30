"""The outbreak table."""

from collections.abc import Iterator

import polars as pl

from persontime.tables.measure import Measure
from persontime.tables.protection import LIMITS, CellColumns, Protection, Quotient, Ratio
from persontime.tables.shape import Shape
from persontime.tables.table import SUPPRESSED
from persontime.tables.view import TableView, absence, hidden_rows
from persontime.wording import percent


def _measure(view: TableView) -> Measure:
    several = view.frame.group_by("exposure").agg(pl.n_unique("level"))["level"].gt(1).any()
    return Measure(view, "risk_ratio", "risk ratio", "", ("exposure", "level")[: 1 + several], is_ratio=True)


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    known = view.frame.drop_nulls("risk_ratio").sort("risk_ratio", descending=True, maintain_order=True)
    if known.is_empty():
        yield f"Every risk ratio of {view.frame['outcome'][0]} was {absence(view.frame.row(0, named=True))}."
        return
    row, shown = known.row(0, named=True), " that is shown" * (known.height < view.frame.height)
    risks = [absence(row) if risk is None else percent(risk) for risk in (row["exposed_risk"], row["unexposed_risk"])]
    adjusted = view.adjusted and f"{view.adjusted},"
    yield (
        f"The highest risk ratio of {row['outcome']}{shown}{adjusted} was {measure.stated(row)} "
        f"for {row['exposure']} = {row['level']}{view.phrase(row, view.table.by)}, "
        f"with attack rates of {risks[0]} against {risks[1]}."
    )
    if hidden_rows(view.frame, "risk_ratio").any():
        yield f"A ratio that is {SUPPRESSED} may be higher."


OUTBREAK = Shape(
    "outbreak",
    labels=("exposure", "level", "reference"),
    counts=("exposed_cases", "exposed_persons", "unexposed_cases", "unexposed_persons"),
    estimates=("exposed_risk", "unexposed_risk", "risk_ratio", "lower", "upper", "case_share"),
    shares=("exposed_risk", "unexposed_risk", "case_share"),
    p_values=("p",),
    measure=_measure,
    sentences=_sentences,
    ratio="risk_ratio",
    protection=Protection(
        (
            CellColumns("exposed_cases", "exposed_persons", keys=("exposure", "level")),
            CellColumns("unexposed_cases", "unexposed_persons", keys=("exposure", "reference")),
            CellColumns(keys=("exposure",), implied="events"),
        ),
        quotients=tuple(
            Quotient((f"{s}_risk",), f"{s}_cases", f"{s}_persons", is_crude=True) for s in ("exposed", "unexposed")
        ),
        ratio=Ratio(("risk_ratio", *LIMITS, "p"), share="case_share"),
        ranked_by="risk_ratio",
    ),
)
