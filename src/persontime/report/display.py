"""A table as it is shown to people: labels for bands, rounded numbers, units, and marks for what is suppressed."""

import re
from typing import Any

import polars as pl

from persontime.tables.layout import MARK
from persontime.tables.ratios import EFFECTIVENESS, has_measures
from persontime.tables.table import EMPTY_LEVEL, SUPPRESSED, ResultTable
from persontime.wording import number, p_value

_TIME_DIGITS = 5


def labeled(table: ResultTable) -> pl.DataFrame:
    """A table with each band's label in place of its bound, and without the column `suppressed`."""
    frame = table.frame.drop(SUPPRESSED) if _is_protected(table) else table.frame
    return pl.DataFrame(
        {
            name: frame.get_column(f"{name}_label", default=frame[name])
            for name in frame.columns
            if not (name.endswith("_label") and name.removesuffix("_label") in frame.columns)
        }
    )


def shown(table: ResultTable) -> pl.DataFrame:
    """A labeled table as text, with a mark for each number that is suppressed, and without blank columns."""
    hidden, frame = suppressed_rows(table), labeled(table)
    measures = frame["measure"] if has_measures(table) else [None] * frame.height

    def written(column: str, value: Any, hide: bool, measure: str | None) -> str:
        if value is None:
            return stand_in(table, column, hide)
        unit = _share_unit(table, column, measure)
        return f"{number(100.0 * value)}{unit}" if unit else _cell(table, column, value)

    text = [
        pl.Series(
            column.name, [written(column.name, *row) for row in zip(column, hidden, measures, strict=True)], pl.String
        )
        for column in frame
    ]
    return pl.DataFrame([cells for cells in text if cells.is_empty() or cells.name in table.by or any(cells)])


def caption_of(table: ResultTable) -> str:
    """The caption of a table as it is `shown`, in which proportions are percentages."""
    return re.sub(r"(,|; differences|; prevalence)? as (a proportion|proportions)", "", table.caption)


def _share_unit(table: ResultTable, column: str, measure: str | None) -> str:
    """What follows a proportion that is shown as a percentage, or nothing for any other number."""
    if column not in table.by and (column in table.shape.shares or column.startswith(EFFECTIVENESS)):
        return "%"
    if measure is None or column not in ("estimate", "lower", "upper"):
        return ""
    if measure in ("risk_difference", "prevalence_difference"):
        return " points"
    return "%" * ("fraction" in measure or measure == EFFECTIVENESS)


def suppressed_rows(table: ResultTable) -> list[bool]:
    """Whether each row has a suppressed number."""
    return table.frame[SUPPRESSED].to_list() if _is_protected(table) else [False] * table.frame.height


def stand_in(table: ResultTable, column: str, suppressed: bool) -> str:
    """What is shown in place of a null."""
    if table.role(column) == "levels":
        return EMPTY_LEVEL
    return MARK if suppressed and table.is_amount(column) else ""


def unit_of(table: ResultTable, column: str) -> str:
    """The unit of a column of time, such as "years". The caption gives the unit of rates."""
    return table.unit if table.role(column) in ("elapsed", "times") and table.unit else ""


def heading(table: ResultTable, column: str) -> str:
    """A column's name with its unit."""
    return f"{column} ({unit})" if (unit := unit_of(table, column)) else column


def _is_protected(table: ResultTable) -> bool:
    return SUPPRESSED in table.frame.columns and SUPPRESSED not in table.by


def _cell(table: ResultTable, column: str, value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, int | float):
        return str(value)
    if table.role(column) == "elapsed":
        return f"{value:.{max(_TIME_DIGITS, len(f'{value:.0f}'))}g}"
    if not table.is_amount(column):
        return f"{value:.12g}" if isinstance(value, float) else str(value)
    if table.role(column) == "times" and float(value).is_integer():
        return number(int(value))
    return p_value(value) if table.role(column) == "p_values" else number(value)
