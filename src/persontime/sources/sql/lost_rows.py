"""Warns of rows that a condition drops although its author may have meant to keep them."""

from collections.abc import Iterable, Sequence
from itertools import compress

import polars as pl

from persontime.notes import Private
from persontime.sources.names import ROW
from persontime.sources.values.raw_columns import RawColumns
from persontime.sources.values.typed_columns import TypedColumns

_VALUES_SHOWN, _COLUMNS_SHOWN, _LONGEST_VALUE = 12, 3, 40


def check_any_row(columns: TypedColumns, kept: pl.Expr, names: Iterable[str], key_path: str) -> None:
    """If a condition on these columns kept no row, says so, and what they hold."""
    cells = columns.cells
    if not cells.collect(cells.frame.filter(kept).select(ROW).head(1)).is_empty():
        return
    parts: list[str | Private] = [
        f"{key_path} matches no row of {cells.scan.name}. Check its spelling against the data."
    ]
    for name in list(names)[:_COLUMNS_SHOWN]:
        parts += [f' Column "{name}" holds ', Private(_values_of(columns, name)), "."]
    cells.note(*parts, topic="where", warning=True)


def _values_of(columns: TypedColumns, name: str) -> str:
    cells = columns.cells
    view = columns.view(name, "text" if name in cells.scan.labels else "plain").value
    values = cells.collect(cells.frame.select(view).drop_nulls().unique())[view].unique().sort()
    if not (values.dtype.is_numeric() or values.dtype.is_temporal() or values.dtype == pl.Boolean):
        shown = [f"'{value[:_LONGEST_VALUE]}'" for value in values.head(_VALUES_SHOWN).cast(pl.String)]
        return ", ".join(shown) + (" and more" if len(values) > _VALUES_SHOWN else "") or "only empty cells"
    texts = values.cast(pl.String)
    return f"{texts[0]} to {texts[-1]}" if len(texts) > _VALUES_SHOWN else ", ".join(texts) or "only empty cells"


def check_empty_cells(cells: RawColumns, lost: pl.Expr, negated: Sequence[str], key_path: str) -> None:
    """Warns if a negation lost any rows. `negated` has the working columns under a negation."""
    if cells.never_empty.issuperset(negated):
        return
    rows, *empties = cells.ask(lost.sum(), *((lost & pl.col(name).is_null()).any() for name in negated))
    if not rows:
        return
    names = list(dict.fromkeys(map(cells.title, list(compress(negated, empties)) or negated)))
    cells.note(
        f"{key_path}: rows of {cells.scan.name} were dropped only because {' or '.join(names)} is "
        "empty. In SQL, NOT, <> "
        "and NOT IN are not true of an empty cell. Rows: ",
        rows,
        ". To keep them, write (...) IS NOT TRUE for NOT (...), or put the test in brackets with "
        f"OR {names[0]} IS NULL. To drop them without this warning, add AND {names[0]} IS NOT NULL.",
        topic="where",
        warning=True,
    )
