"""Takes some persons' rows out of a table, as they are written, and reads changed rows as the table would."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from persontime.sources.names import ROW
from persontime.sources.scan import may_hold_dates
from persontime.sources.table import Field, SourceTable
from persontime.sources.values.raw_columns import RawColumns
from persontime.sources.values.typed_columns import TypedColumns

ID, _DRAW = "§id", "§draw"


def drawn_rows(table: SourceTable, columns: Collection[str], person: Field | None, most: int) -> pl.DataFrame:
    """At most so many rows, in a seeded order that depends on their ids or, without ids, on their cells."""
    rows = _written(table, columns, person).drop(ROW)
    rows = rows.with_columns((pl.col(ID) if person else pl.struct(pl.all())).hash(0).alias(_DRAW))
    return table._columns.cells.collect(rows.bottom_k(most, by=_DRAW)).sort(_DRAW).head(most).drop(_DRAW)


def rows_of(table: SourceTable, columns: Collection[str], person: Field, ids: pl.Series) -> pl.DataFrame:
    """The rows of some persons, with the index of each one's id in place of it."""
    rows = _written(table, columns, person)
    common = pl.Int64 if ids.dtype.is_integer() and rows.collect_schema()[ID].is_integer() else pl.String
    ids, own = ids.cast(common), pl.col(ID).cast(common)
    found = table._columns.cells.collect(rows.filter(own.is_in(ids.implode())))
    index = ids.to_frame(ID).with_row_index(_DRAW).unique(ID, keep="first")
    return found.with_columns(own).join(index, on=ID).sort(ROW).drop(ID, ROW).rename({_DRAW: ID})


def with_rows(table: SourceTable, rows: pl.DataFrame, *, derived: bool = True) -> SourceTable:
    """The table with other rows. What is noted or guessed in reading them is not passed on."""
    columns, cells = table._columns, table._columns.cells
    scan = replace(
        cells.scan, rows=rows, remote=None, locator=None, guessed={}, whole=[], first_rows=None, grouped=False
    )
    scan.settled = [*cells.scan.settled, *cells.scan.guessed.get("columns", {}).values()]
    cells = RawColumns(scan, cells.location, cells.section, [])
    columns = TypedColumns(cells, numbers=columns.numbers, zone=columns.zone)
    return replace(table, _columns=columns, _derived=table._derived if derived else {})


def with_names_of(tables: Sequence[SourceTable]) -> SourceTable:
    """One table, with the column groups and code lists of all the sections that read it."""
    groups = {name: group for table in tables for name, group in table._groups.items()}
    lists = {name: codes for table in tables for name, codes in table._location.code_lists.items()}
    return replace(tables[0], _groups=groups, _location=tables[0]._location.model_copy(update={"code_lists": lists}))


def _written(table: SourceTable, columns: Collection[str], person: Field | None) -> pl.LazyFrame:
    """These columns, and those of dates, which settle each other's order of day and month."""
    cells = table._columns.cells
    kept = [name for name in cells.names if name in columns or may_hold_dates(cells.sample[name])]
    ids = table._view(table._tree(person.expression, table.name), person, table.name).value if person else None
    return cells.frame.select(*kept, ROW, (pl.col(ids) if ids else pl.lit(0)).alias(ID))
