"""Translates expressions on a table, whose columns take their types as they are used."""

import polars as pl
from sqlglot import exp

from persontime.errors import StudyError
from persontime.sources.columns import Columns, View
from persontime.sources.expressions import Kind, quoted
from persontime.sources.levels import note_case
from persontime.sources.simplify import as_tree
from persontime.sources.translator import Translator
from persontime.study.section import Column


class TableTranslator(Translator):
    """`unreadable` has the working columns with the text that the last expression could not read."""

    def __init__(self, columns: Columns, place: str) -> None:
        super().__init__(columns.cells.frame, place)
        self.columns = columns
        self._used: dict[tuple[str, Kind], View] = {}
        self._made_from: dict[str, list[str]] = {}
        self.unreadable: dict[tuple[str, Kind], str] = {}

    def column(self, name: str, kind: Kind) -> str:
        view = self._used[name, kind] = self.columns.view(name, kind)
        self.frame = self.columns.cells.frame
        return quoted(view.value, '"')

    def expression(self, node: Column | exp.Expr, kind: Kind) -> pl.Expr:
        node = as_tree(node)
        if self.columns.numbers and node.find(exp.Interval):
            raise StudyError(f"{self.place}: times are numbers here, so write a number in place of the INTERVAL.")
        expression = super().expression(node, kind)
        roots = self.roots(expression)
        self.unreadable = {
            key: view.unreadable for key, view in self._used.items() if view.unreadable and view.value in roots
        }
        return expression

    def roots(self, expression: pl.Expr) -> list[str]:
        """The columns that an expression reads."""
        return [root for name in expression.meta.root_names() for root in (name, *self._made_from.get(name, ()))]

    def stored_type(self, node: exp.Expr) -> pl.DataType | None:
        return self.columns.cells.dtype(node.name) if isinstance(node, exp.Column) else None

    def moments_in(self, text: str, cast: exp.Cast) -> str:
        name = self.columns.cells.add(pl.sql_expr(text), cast.this.sql())
        sql = self.column(name, "time")
        self._made_from[self._used[name, "time"].value] = self.roots(pl.sql_expr(text))
        if isinstance(cast, exp.TryCast):
            del self._used[name, "time"]
        return sql

    def warn(self, cause: str) -> None:
        self.columns.cells.note(f"{self.place}: {cause}", topic="where", warning=True)

    def ignores_case(self, name: str, test: str) -> bool:
        cells = self.columns.cells
        if cells.location.match_case:
            return False
        text = self.columns.view(name, "text").value
        column = quoted(text, '"')
        differs = pl.sql_expr(test.replace("\0", column)) != pl.sql_expr(test.upper().replace("\0", f"UPPER({column})"))
        if cells.distinct(text).to_frame().filter(differs).is_empty():
            return False
        outcome = f"the text in {self.place} only by letter case, and were taken to be the same"
        note_case(cells, name, cells.ask(differs.sum())[0], outcome)
        return True
