"""Translates expressions on a table, whose columns take their types as they are used."""

import re
from collections.abc import Sequence

import polars as pl
from sqlglot import exp

from persontime.errors import StudyError
from persontime.sources.names import CODE_LIST, KEY_PATH, Kind, quoted
from persontime.sources.sql.code_spellings import check_codes
from persontime.sources.sql.lost_rows import check_empty_cells
from persontime.sources.sql.simplify import as_tree, codes_in, operands
from persontime.sources.sql.translator import Translator
from persontime.sources.sql.yes_and_no import check_answers
from persontime.sources.values.levels import labels_of, note_case
from persontime.sources.values.typed_columns import TypedColumn, TypedColumns
from persontime.study.section import Column


class TableTranslator(Translator):
    """`unreadable` has the working columns with the text that the last expression could not read."""

    def __init__(self, columns: TypedColumns, key_path: str) -> None:
        super().__init__(columns.cells.frame, key_path)
        self.columns = columns
        self._used: dict[tuple[str, Kind], TypedColumn] = {}
        self._made_from: dict[str, list[str]] = {}
        self.unreadable: dict[tuple[str, Kind], str] = {}

    def column(self, name: str, kind: Kind) -> str:
        view = self._used[name, kind] = self.columns.view(name, kind)
        self.frame = self.columns.cells.frame
        return quoted(view.value, '"')

    def expression(self, node: Column | exp.Expr, kind: Kind) -> pl.Expr:
        node = as_tree(node)
        if self.columns.numbers and node.find(exp.Interval):
            derived = [part.meta[KEY_PATH] for part in node.dfs() if KEY_PATH in part.meta and part.find(exp.Interval)]
            key_path = derived[-1] if derived else self.key_path
            raise StudyError(f"{key_path}: times are numbers here, so write a number in place of the INTERVAL.")
        expression = super().expression(node, kind)
        self._check_codes(node)
        roots = self.roots(expression)
        self.unreadable = {
            key: view.unreadable for key, view in self._used.items() if view.unreadable and view.value in roots
        }
        return expression

    def _comparison(self, operator: str, left: exp.Expr, others: Sequence[exp.Expr]) -> str:
        """A test of a column with value labels may name codes, labels or both."""
        if (
            isinstance(left, exp.Column)
            and operator[0] in "<>"
            and operator != "<>"
            and self.columns.cells.dtype(left.name) == pl.Enum
        ):
            self.warn(
                f'"{left.name}" has ordered levels, but {operator} compares them alphabetically. List them with IN.'
            )
        labels = labels_of(self.columns.cells, left.name) if isinstance(left, exp.Column) else {}
        if not labels or not all(other.is_string for other in others):
            return super()._comparison(operator, left, others)
        texts = [other.name for other in others]
        if operator in ("=", "<>", "IN", "IS DISTINCT FROM"):
            codes = [exp.Literal.string(code) for text in texts for code in _codes_meant(text, labels)]
            if len(codes) == 1:
                return super()._comparison(operator, left, codes)
            among = f"({super()._comparison('IN', left, codes)})"
            return {"<>": f"NOT {among}", "IS DISTINCT FROM": f"COALESCE(NOT {among}, TRUE)"}.get(operator, among)
        if self.columns.cells.dtype(left.name).is_numeric() and all(re.fullmatch("[0-9.%_]+", each) for each in texts):
            left = exp.column(self.columns.view(left.name, "plain").value)
        return super()._comparison(operator, left, others)

    def check_negations(self, tree: exp.Expr, among: pl.Expr) -> None:
        """Warns of the rows `among` some that would meet a condition if its negations were true of an empty cell."""
        negated: list[str] = []

        def lenient(node: exp.Expr) -> str:
            if isinstance(node, exp.Connector):
                return "(" + f" {node.key.upper()} ".join(map(lenient, operands(node))) + ")"
            sql = self._truth(node)
            if not _is_negation(node):
                return sql
            negated.extend(pl.sql_expr(sql).meta.root_names())
            return f"COALESCE({sql}, TRUE)"

        if any(map(_is_negation, tree.dfs())):
            kept = lenient(tree)
        if negated:
            cells, lost = self.columns.cells, pl.sql_expr(f"{kept} AND {self._truth(tree)} IS NULL")
            check_empty_cells(cells, lost & among, list(dict.fromkeys(negated)), self.key_path)

    def _check_codes(self, tree: exp.Expr) -> None:
        """All codes of one subject are judged together, as a study may well give both spellings."""
        by_subject: dict[exp.Expr, dict[str, str | None]] = {}
        for test in tree.dfs():
            if codes := codes_in(test):
                by_subject.setdefault(test.this, {}).update(dict.fromkeys(codes, test.meta.get(CODE_LIST)))
        for subject, named in by_subject.items():
            if isinstance(subject, exp.Column) and (view := self._used.get((subject.name, "text"))):
                check_answers(self.columns.cells, view.value, named, self.key_path)
            if (subject, "text") in self._written or any(name and "." in code for code, name in named.items()):
                text = pl.sql_expr(self._sql(subject, "text"))
                roots = set(text.meta.root_names())
                if len(roots) == 1 and self.columns.cells.dtype(*roots) == pl.String:
                    check_codes(self.columns.cells, text, named, self.key_path)

    def roots(self, expression: pl.Expr) -> list[str]:
        """The columns that an expression reads."""
        return [root for name in expression.meta.root_names() for root in (name, *self._made_from.get(name, ()))]

    def stored_type(self, node: exp.Expr) -> pl.DataType | None:
        return self.columns.cells.dtype(node.name) if isinstance(node, exp.Column) else None

    def moments_in(self, text: str, cast: exp.Cast) -> str:
        name = self.columns.cells.add(
            pl.sql_expr(text), cast.this.name if isinstance(cast.this, exp.Column) else cast.this.sql()
        )
        sql = self.column(name, "time")
        self._made_from[self._used[name, "time"].value] = self.roots(pl.sql_expr(text))
        if isinstance(cast, exp.TryCast):
            del self._used[name, "time"]
        return sql

    def refuse_if(self, test: pl.Expr, message: str) -> None:
        # A test that cannot be run fails here, and not as a fault of the file.
        self.frame.clear().select(test).collect()
        if self.columns.cells.ask(test.any())[0]:
            raise StudyError(message)

    def warn(self, cause: str) -> None:
        self.columns.cells.note(f"{self.key_path}: {cause}", topic="where", warning=True)

    def ignores_case(self, name: str, test: str) -> bool:
        cells = self.columns.cells
        if cells.location.match_case:
            return False
        text = self.columns.view(name, "text").value
        column = quoted(text, '"')
        differs = pl.sql_expr(test.replace("\0", column)) != pl.sql_expr(test.upper().replace("\0", f"UPPER({column})"))
        if cells.distinct(text).to_frame().filter(differs).is_empty():
            return False
        outcome = f"the text in {self.key_path} only by letter case, and were taken to be the same"
        note_case(cells, name, cells.ask(differs.sum())[0], outcome)
        return True


def _codes_meant(text: str, labels: dict[str, str]) -> list[str]:
    labeled = [code for code, label in labels.items() if label.casefold() == text.casefold()]
    return [text] if text in labels or not labeled else labeled


def _is_negation(node: exp.Expr) -> bool:
    """Whether it is one that an empty cell fails by accident. `x <> ''` and `x <> 0` ask for a value."""
    test = node.this if isinstance(node, exp.Not) else node
    never_unknown = isinstance(test, exp.Is | exp.NullSafeNEQ)
    asks_for_a_value = "" in codes_in(test) or (isinstance(node, exp.NEQ) and node.expression == exp.Literal.number(0))
    return isinstance(node, exp.Not | exp.NEQ) and not (never_unknown or asks_for_a_value)
