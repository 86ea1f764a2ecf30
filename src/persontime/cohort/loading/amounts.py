"""Reads small tables of levels and amounts: tabulated cells, standard populations and reference rates."""

from collections.abc import Mapping

import polars as pl

from persontime.errors import StudyError
from persontime.sources import Field, SourceTable, reading
from persontime.study.source import Location


class NumericTable:
    """The rows of a table, with a column for each field. Its numbers are readable and not negative."""

    def __init__(self, table: SourceTable, location: Location, section: str, fields: Mapping[str, Field]) -> None:
        self.table, self.section, self._fields = table, section, fields
        with reading(table.name):
            self.rows = table.rows(location, section, fields).collect()
        for name, field in fields.items():
            if f"{name}.unreadable" in self.rows.columns:
                unreadable = pl.col(f"{name}.unreadable").is_not_null()
                self.refuse(name, unreadable, "is not a number" if field.role == "number" else "cannot be read")
            if field.role == "number":
                self.rows = self.rows.with_columns(pl.col(name).cast(pl.Float64))
                self.refuse(name, pl.col(name) < 0, "is negative")

    def refuse(self, name: str, wrong: pl.Expr, cause: str) -> None:
        """Raises if a field is wrong in any row, naming the first."""
        if (rows := self.rows.filter(wrong)).is_empty():
            return
        share = f" ({rows.height:,} rows in all)" if rows.height > 1 else ""
        raise StudyError(
            f"{self.table.locate(rows['row'][0], self._fields[name].expression)}: the value {cause}{share}.\n"
            f"Correct it, or leave such rows out with where under [{self.section}]."
        )
