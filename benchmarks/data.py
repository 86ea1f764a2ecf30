"""Seeded data for the benchmarks. Records have no order and no meaning; only their shape matters."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

DAY_2000, DAY_2015, YEAR = 10_957, 16_436, 365
CODES = [f"K{number:02}" for number in range(20)]
_ROWS_AT_ONCE = 1 << 20


def dates(days: np.ndarray) -> pl.Series:
    """Days since 1970 as dates."""
    return pl.Series(days.astype(np.int32)).cast(pl.Date)


def registry(persons: int) -> pl.DataFrame:
    """One row a person, followed for 9.3 years on average."""
    random = np.random.default_rng(1)
    entry = DAY_2000 + random.integers(0, 10 * YEAR, persons)
    return pl.DataFrame(
        {
            "id": np.arange(persons),
            "born": dates(entry - random.integers(0, 80 * YEAR, persons)),
            "entry": dates(entry),
            "exit": dates(entry + random.integers(1, 6800, persons)),
            "died": (random.random(persons) < 0.2).astype(np.int8),
            "sex": pl.Series(["F", "M"]).gather(random.integers(0, 2, persons)),
        }
    )


def claims(folder: Path, persons: int, *, fills: float = 8, diagnoses: float = 3, text_ids: bool = False) -> Path:
    """A folder of Parquet files, with 1.5 enrollment spells a person and so many fills and diagnoses."""
    folder = folder / f"claims-{persons}-{fills}-{diagnoses}-{'text' if text_ids else 'integer'}"
    random = np.random.default_rng(2)

    def anyone(rows: np.ndarray) -> dict[str, np.ndarray | pl.Series]:
        days = DAY_2015 + random.integers(0, 8 * YEAR, len(rows))
        return {"id": random.integers(0, persons, len(rows)), "day": dates(days)}

    def spells(rows: np.ndarray) -> dict[str, np.ndarray | pl.Series]:
        joined = DAY_2015 + random.integers(0, 4 * YEAR, len(rows))
        ids = np.where(rows < persons, rows, random.integers(0, persons, len(rows)))
        return {"id": ids, "joined": dates(joined), "quit": dates(joined + random.integers(1, 4 * YEAR, len(rows)))}

    tables: dict[str, tuple[float, Callable[[np.ndarray], dict[str, np.ndarray | pl.Series]]]] = {
        "persons": (1, lambda rows: {"id": rows, "born": dates(DAY_2015 - random.integers(1, 80 * YEAR, len(rows)))}),
        "enrollment": (1.5, spells),
        "fills": (fills, lambda rows: anyone(rows) | {"supply": random.choice([30, 60, 90], len(rows))}),
        "diagnoses": (
            diagnoses,
            lambda rows: (
                anyone(rows) | {"code": pl.Series(CODES).sample(len(rows), with_replacement=True, seed=int(rows[0]))}
            ),
        ),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, (each, columns) in tables.items():
        if not (folder / f"{name}.parquet").exists():
            _write(folder / f"{name}.parquet", _parts(int(persons * each), columns, text_ids))
    return folder


def as_csv(folder: Path) -> Path:
    """The same folder, with a CSV file beside each Parquet file."""
    for file in folder.glob("*.parquet"):
        if not file.with_suffix(".csv").exists():
            pl.scan_parquet(file).sink_csv(unfinished := file.with_suffix(".part"))
            unfinished.rename(file.with_suffix(".csv"))
    return folder


def _parts(
    rows: int, columns: Callable[[np.ndarray], dict[str, np.ndarray | pl.Series]], text_ids: bool
) -> Iterator[pl.DataFrame]:
    for start in range(0, rows, _ROWS_AT_ONCE):
        part = pl.DataFrame(columns(np.arange(start, min(start + _ROWS_AT_ONCE, rows))))
        part = part.with_columns(id="P" + pl.col("id").cast(pl.String).str.zfill(9)) if text_ids else part
        yield part.sample(fraction=1, shuffle=True, seed=start)


def _write(file: Path, parts: Iterator[pl.DataFrame]) -> None:
    unfinished, first = file.with_suffix(".part"), next(parts).to_arrow()
    with pq.ParquetWriter(unfinished, first.schema, use_dictionary=["code", "supply"]) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part.to_arrow())
    unfinished.rename(file)
