"""The share of each cell of a population that cannot become a case."""

from typing import Any

import polars as pl

from persontime.cohort.band_matching import Axis, key, listing
from persontime.cohort.cohort import Cohort
from persontime.cohort.loading.amounts import NumericTable
from persontime.cohort.loading.fields import column_field
from persontime.errors import StudyError
from persontime.sources import Field
from persontime.study.cells import NotAtRisk


def shares_of(cells: pl.DataFrame, name: str, source: NotAtRisk, cohort: Cohort) -> pl.Series:
    """The share of each cell, from the row of the table whose levels or bands hold the cell's."""
    section = f"cells.not_at_risk.{name}"
    table, key_path = cohort.reader.open(source, section), f"[{section}] match"
    fields = {column_field(ours): Field("level", theirs, f"match.{ours}") for ours, theirs in source.match.items()}
    read = NumericTable(table, source, section, fields | {"share": Field("number", source.share, "share")})
    read.refuse("share", pl.col("share").is_null(), "is empty")
    read.refuse("share", pl.col("share") > source.per, f"is above {source.per:g}; percentages need per = 100")
    rows: dict[tuple[Any, ...], float] = {}
    for row, share, *levels in read.rows.select("row", "share", *fields).rows():
        if (own := tuple(map(key, levels))) in rows:
            raise StudyError(
                f"{key_path}: does not tell {table.locate(row)} from an earlier row. Add the column in which they "
                "differ, or leave one out with where."
            )
        rows[own] = share / source.per
    holders = [_holders(ours, cells, read.rows, cohort, key_path) for ours in source.match]
    groups = cells.select(*fields, pl.col("row").is_null()).unique().sort(pl.all())
    shares = [rows.get(tuple(each[level] for each, level in zip(holders, row, strict=False))) for row in groups.rows()]
    groups = groups.with_columns(share=pl.Series(shares, dtype=pl.Float64))
    if (absent := groups.filter(pl.col("share").is_null())).height:
        named = (", ".join(map("{} = {}".format, source.match, row)) for row in absent.rows())
        raise StudyError(
            f"{key_path}: no row of {table.name} holds all of: {listing(named)}.\n"
            "Add rows, with a share of 0 where all are at risk. Its bands must not be narrower than the population's."
        )
    own_levels = cells.select(*fields, pl.col("row").is_null())
    return own_levels.join(groups, on=own_levels.columns, nulls_equal=True, how="left", maintain_order="left")["share"]


def _holders(name: str, cells: pl.DataFrame, rows: pl.DataFrame, cohort: Cohort, key_path: str) -> dict[Any, object]:
    """For each level of the cells, the key of the table's level that holds it."""
    ours, theirs = (frame[column_field(name)].unique().to_list() for frame in (cells, rows))
    axis, found = Axis.of(cohort.splits[name], ours, theirs, cohort, key_path), dict[Any, object]()
    for level in ours:
        if level in axis.ours:
            holding = (key(value) for value, band in axis.theirs.items() if band.holds(axis.ours[level]))
            found[level] = next(holding, NotImplemented)
        else:
            found[level] = key(level)
    return found
