"""An open table, from which each section takes typed rows."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cache, partial
from typing import TYPE_CHECKING, Literal

import polars as pl

from persontime.errors import StudyError
from persontime.sources.failures import reading
from persontime.sources.names import KEY_PATH, ROW, Kind, column_named, matching
from persontime.sources.remote import Remote
from persontime.sources.sql.lost_rows import check_any_row
from persontime.sources.sql.yes_and_no import check_blanks
from persontime.sources.values.typed_columns import TypedColumn, TypedColumns
from persontime.sources.wide import columns_like, odd_columns
from persontime.study.section import Column
from persontime.study.source import Location

if TYPE_CHECKING:
    from sqlglot.expressions import Expr

    from persontime.sources.sql.table_translator import TableTranslator

# The one key that belongs to another section than its table.
_POPULATION = "population.where"
READING_KEYS = (
    *("sheet", "encoding", "delimiter", "header_line", "footer_lines", "decimal", "missing", "date_format"),
    *("two_digit_years", "partial_birth", "match_case", "value_labels", "stack", "stack_name", "names", "positions"),
)


@dataclass(frozen=True)
class Field:
    """A value that a section needs from each row."""

    role: Literal["id", "time", "number", "level", "text", "condition"]
    expression: Column
    """A column's name, a SQL expression or a constant."""
    key: str
    """The study key that gave the expression. That of another section begins with its name in brackets."""
    far_dates: bool = False
    """Whether 9999-12-31 stays a date, for a field in which an empty cell is no open end."""

    def key_path(self, section: str) -> str:
        """Where the expression stands in the study, given the section whose table it reads."""
        if self.key == _POPULATION:
            return "[population] where"
        return self.key if self.key.startswith("[") else f"[{section}] {self.key}"


@dataclass(frozen=True)
class SourceTable:
    """The columns of a file, a query or a frame, and those derived from them."""

    _columns: TypedColumns
    _codes: Callable[[Location, str, str], list[str]]
    _location: Location
    _derived: Mapping[str, "Column | Expr"] = field(default_factory=dict)
    _groups: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What messages call the table."""
        return self._columns.cells.scan.name

    @property
    def columns(self) -> list[str]:
        """The names of its own and its derived columns."""
        cells = self._columns.cells
        return list(dict.fromkeys([*cells.names, *cells.scan.unfetched, *self._derived]))

    @property
    def names(self) -> list[str]:
        """What an expression can name: its columns and its column groups."""
        return [*self.columns, *self._groups]

    @property
    def estimated_bytes(self) -> int:
        """Roughly how much memory all of it would take."""
        return self._columns.cells.scan.estimated_bytes

    @property
    def column_labels(self) -> Mapping[str, str]:
        """The labels that a statistical program gave its columns."""
        return self._columns.cells.scan.column_labels

    @property
    def remote(self) -> Remote | None:
        """The cluster's table, where the rows stay there."""
        return self._columns.cells.scan.remote

    def some(self, rows: pl.LazyFrame, most: int) -> pl.DataFrame:
        """The first of some rows that `rows` gave."""
        cells = self._columns.cells
        return cells.collect((rows.sort("row") if cells.scan.grouped else rows).head(most)).head(most)

    def sums(self, rows: pl.LazyFrame, keys: Sequence[str], amount: pl.Expr) -> pl.DataFrame:
        """For each combination of keys among some rows, the sum `amount` and the first `row`, in bounded memory."""
        groups = [pl.col(key) for key in keys] or [pl.col("row").is_null().alias("all")]
        parts = self._columns.cells.collect(rows.group_by(groups).agg(amount.sum().alias("amount"), pl.min("row")))
        # A cluster answers for each chunk.
        total = parts.group_by(groups).agg(pl.sum("amount"), pl.min("row"))
        return total.select(*keys, "amount", "row").sort("row")

    def count(self, source: Location, section: str) -> int:
        """How many rows meet the source's `where`."""
        return int(self._columns.cells.collect(self.rows(source, section, {}).select(pl.len()))["len"].sum())

    def locate(self, row: int, column: Column | None = None) -> str:
        """Where a row stands, such as "fills.csv, line 12", or its cell in a column."""
        return self._columns.cells.scan.locate(row, column)

    def for_section(self, source: Location, section: str) -> "SourceTable":
        """The table with the column groups and code lists of a section that reads it."""
        groups = dict(self._groups)
        for name, patterns in source.column_groups.items():
            key_path = f"[{section}] column_groups.{name}"
            if matching(name, self.columns):
                raise StudyError(f'{key_path}: {self.name} already has a column "{name}". Choose another name.')
            groups[name] = columns_like(patterns, self.columns, key_path, self.name)
            for note in odd_columns(patterns, groups[name], key_path):
                self._columns.cells.note(*note.parts, warning=True)
        return replace(self, _groups=groups, _location=source if source.code_lists else self._location)

    def derive(self, columns: Mapping[str, Column], section: str) -> "SourceTable":
        """The table with more columns. Each expression may use those before it."""
        table = self
        for name, expression in columns.items():
            key_path = f"[{section.removesuffix('.derive')}.derive] {name}"
            tree = table._tree(expression, key_path)
            if not isinstance(tree, Column):
                tree.meta.setdefault(KEY_PATH, key_path)
            table = replace(table, _derived={**table._derived, name: tree})
        return table

    def columns_in(self, expression: Column) -> list[str]:
        """The table's own columns that an expression uses."""
        return _columns_of(self._tree(expression, self.name))

    def rows(self, source: Location, section: str, fields: Mapping[str, Field]) -> pl.LazyFrame:
        """The rows that meet the source's `where`: their number `row`, and a typed column for each field.

        A field with values that could not be read is followed by `NAME.unreadable`, which holds their text.
        """
        self._refuse_stray_keys(source, section)
        with reading(self.name):
            return self._rows(source, section, fields)

    def _rows(self, source: Location, section: str, fields: Mapping[str, Field]) -> pl.LazyFrame:
        trees = {name: self._tree(each.expression, each.key_path(section), source) for name, each in fields.items()}
        self._columns.prepare((tree, fields[name].role) for name, tree in trees.items() if isinstance(tree, str))
        selected, values = [pl.col(ROW).alias("row")], {}
        for name, each in fields.items():
            view = self._view(trees[name], each, each.key_path(section))
            opens = each.role == "time" and not each.far_dates
            is_of_person = each.key in ("entry", "exit") and "id" not in fields
            if each.role == "number" or is_of_person:
                self._note_merged(trees[name], each.key_path(section), is_of_person)
            values[name] = self._columns.without_open_ends(view.value) if opens else pl.col(view.value)
            selected.append(values[name].alias(name))
            if view.unreadable:
                selected.append(pl.col(view.unreadable).alias(f"{name}.unreadable"))
        # A row with no time is no record, so that a condition cannot lose it.
        dated = [values[name].is_not_null() for name, each in fields.items() if each.key in ("at", "start")]
        records = pl.any_horizontal(dated or True)
        ids = [trees[name] for name, each in fields.items() if each.role == "id"]
        kept = pl.lit(True)
        if source.where is not None:
            tree = self._tree(source.where, key_path := f"[{section}] where", source)
            kept = self._where(tree, key_path)
            self._check(tree, key_path, kept, records, ids)
            if section.startswith("outcomes.") and not source.has_table and len(names := _columns_of(tree)) == 1:
                check_blanks(self._columns.cells, names[0], records & kept.is_null())
        for name, each in fields.items():
            if each.key == _POPULATION:
                self._check(trees[name], each.key_path(section), kept & values[name], kept, ids)
        frame = self._columns.cells.frame
        return (frame if source.where is None else frame.filter(kept)).select(selected)

    def _note_merged(self, tree: "Column | Expr", key_path: str, is_of_person: bool) -> None:
        cells = self._columns.cells
        advice = "If it is their total, it counts too often: unmerge them and divide it."
        advice = "If those rows are one person, name the column of ids in id." if is_of_person else advice
        for name in _columns_of(tree) if cells.scan.merged else ():
            if name in cells.scan.merged:
                said = (
                    f"the value in the merged cells {cells.scan.merged[name]} of {self.name} was taken for each of them"
                )
                cells.note(f"{key_path}: {said}. {advice}", warning=True)

    def _refuse_stray_keys(self, source: Location, section: str) -> None:
        cells = self._columns.cells
        for key in READING_KEYS:
            if getattr(source, key) not in (Location.model_fields[key].default, getattr(cells.location, key)):
                raise StudyError(
                    f"[{section}] {key}: this section reads {self.name}. Move the key to [{cells.section}]."
                )

    def _tree(self, expression: Column, key_path: str, source: Location | None = None) -> "Column | Expr":
        """The name of one of the table's own columns, a constant, or else a tree. Only a tree needs sqlglot."""
        if not isinstance(expression, str):
            return expression
        if matching(expression, self.columns):
            return self._meaning(expression, key_path)
        if "-" in expression:
            # Left as SQL, 2020-01-31 would be the number 1988.
            with suppress(ValueError):
                return date.fromisoformat(expression)
        from persontime.sources.sql.column_groups import without_groups
        from persontime.sources.sql.simplify import simplified
        from persontime.sources.sql.syntax import parse

        try:
            tree = parse(expression, key_path)
        except StudyError:
            if all(word.isidentifier() for word in expression.split()) and "CASE" not in expression.upper().split():
                return self._meaning(expression, key_path)
            raise
        if self._groups:
            tree = without_groups(tree, key_path, self._members)
        lists = source if source and source.code_lists else self._location
        codes = cache(partial(self._codes, lists, key_path))
        tree = simplified(tree, key_path, partial(self._meaning, key_path=key_path), codes)
        return tree.name if tree.key == "column" else tree

    def _members(self, name: str) -> list[str]:
        return [column for group in matching(name, self._groups)[:1] for column in self._groups[group]]

    def _meaning(self, name: str, key_path: str) -> "Column | Expr":
        name = column_named(name, self.columns, key_path, self.name)
        return self._derived.get(name, name)

    def _translator(self, key_path: str) -> "TableTranslator":
        from persontime.sources.sql.table_translator import TableTranslator

        return TableTranslator(self._columns, key_path)

    def _view(self, tree: "Column | Expr", wanted: Field, key_path: str) -> TypedColumn:
        columns, birth = self._columns, wanted.key == "birth"
        if isinstance(tree, str):
            return columns.view(tree, wanted.role, birth=birth)
        if isinstance(tree, Column):
            values, unreadable = pl.lit(tree.isoformat() if isinstance(tree, datetime) else tree), []
        else:
            translator = self._translator(key_path)
            values, unreadable = translator.expression(tree, wanted.role), list(translator.unreadable.values())
        name = columns.cells.add(values, str(wanted.expression))
        keeps_type = wanted.role == "level" and columns.cells.dtype(name) == pl.Float64
        view = (
            TypedColumn(columns.cells.add(pl.col(name).fill_nan(None), name))
            if keeps_type
            else columns.view(name, wanted.role, birth=birth)
        )
        unreadable = [*unreadable, *filter(None, [view.unreadable])]
        return TypedColumn(view.value, columns.cells.add(pl.coalesce(unreadable), name) if unreadable else None)

    def _where(self, tree: "Column | Expr", key_path: str) -> pl.Expr:
        if isinstance(tree, str):
            view = self._columns.view(tree, "condition")
            if view.unreadable:
                self._refuse_unreadable(tree, "condition", pl.col(view.unreadable), key_path)
            return pl.col(view.value)
        translator = self._translator(key_path)
        test = translator.expression(tree, "condition")
        for (name, kind), unreadable in translator.unreadable.items():
            self._refuse_unreadable(name, kind, pl.col(unreadable), key_path)
        return test

    def _check(
        self, tree: "Column | Expr", key_path: str, kept: pl.Expr, among: pl.Expr, ids: Sequence[object]
    ) -> None:
        """Warns if a condition keeps no row, or loses some of those `among` to empty cells."""
        cells = self._columns.cells
        if key_path not in cells.checked:
            cells.checked.add(key_path)
            check_any_row(self._columns, kept, [name for name in _columns_of(tree) if name not in ids], key_path)
            if not isinstance(tree, Column):
                self._translator(key_path).check_negations(tree, among)

    def _refuse_unreadable(self, name: str, kind: Kind, text: pl.Expr, key_path: str) -> None:
        cells = self._columns.cells
        wanted = {"time": "a date", "number": "a number", "condition": "true or false"}.get(
            kind, "like the other values"
        )
        raise StudyError(
            f"{cells.label(name)}: {cells.first(text, text.is_not_null())} is not {wanted}, so {key_path} cannot be "
            f"decided for {cells.ask(text.count())[0]:,} of the rows.\n"
            f"Correct the values or, if they mean that nothing is known, list them in missing under [{cells.section}]."
        )


def _columns_of(tree: "Column | Expr") -> list[str]:
    if isinstance(tree, Column):
        return [tree] if isinstance(tree, str) else []
    from persontime.sources.sql.syntax import columns_of

    return columns_of(tree)
