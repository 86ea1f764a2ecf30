"""The reader on a clean CSV file, against Polars reading the same columns with their types given."""

from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import against_base, here, in_turns
from persontime.cohort.resources import Resources
from persontime.sources import Field, Reader
from persontime.sources.spool import Spool
from persontime.study.source import Location

FIELDS = {
    "id": Field("id", "id", "id"),
    "born": Field("time", "born", "birth"),
    "entry": Field("time", "entry", "entry"),
    "exit": Field("time", "exit", "exit"),
    "sex": Field("level", "sex", "by"),
    "bmi": Field("number", "bmi", "value"),
}


def persons(rows: int) -> pl.DataFrame:
    """A clean persons table, in which a tenth have no exit."""
    random = np.random.default_rng(1)
    entry = random.integers(14_000, 18_000, rows)
    days = {
        "born": entry - random.integers(0, 30_000, rows),
        "entry": entry,
        "exit": entry + random.integers(0, 4000, rows),
    }
    table = pl.DataFrame({"id": random.permutation(rows) + 1, **days}).cast(dict.fromkeys(days, pl.Date))
    return table.with_columns(
        exit=pl.when(pl.col("id") % 10 > 0).then("exit"),
        sex=pl.Series(["F", "M"]).gather(random.integers(0, 2, rows)),
        bmi=random.normal(26, 4, rows).round(1),
    )


def through_the_reader(file: Path) -> pl.DataFrame:
    """Opens, checks and types a table, as a run does. The file's hash is computed meanwhile."""
    location = Location(file=file)
    table = Reader(file.parent, numbers=False, spool=Spool(threads=Resources().workers)).open(location, "persons")
    return table.rows(location, "persons", FIELDS).collect(engine="streaming")


def measure(folder: Path, scale: float) -> None:
    """Prints the ratio."""
    table, file = persons(int(5_000_000 * scale)), folder / "persons.csv"
    table.write_csv(file)
    if not through_the_reader(file).select(table.columns).equals(table):
        raise SystemExit("The reader and Polars disagree.")
    ours, polars = in_turns(
        here(lambda: through_the_reader(file)), here(lambda: pl.read_csv(file, schema=table.schema)), rounds=7
    )
    against_base(f"Reading a clean CSV file of {table.height:,} rows, against Polars", ours, polars, 1.3)
