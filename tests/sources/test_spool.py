import gzip
from datetime import date

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from support.reading import Opened

from persontime.errors import StudyError
from persontime.sources.formats import statistical
from persontime.sources.spool import Spool

NO_ROOM = 8


@pytest.fixture
def spool():
    yield (full := Spool(NO_ROOM))
    full.close()


def test_pieces_of_unlike_types_are_one_table_from_disk(spool):
    frames = [
        pl.DataFrame({"a": [None], "b": [1]}),
        pl.DataFrame({"a": [2], "b": ["x"]}),
        pl.DataFrame({"a": [0.5], "b": [3]}),
    ]
    rows, _ = spool.table(frames)
    assert spool.held_bytes <= NO_ROOM
    assert rows.collect().rows() == [(None, "1"), (2, "x"), (0.5, "3")]
    assert rows.filter(pl.col("b") != "1").select("a").head(1).collect().item() == 2
    assert rows.head(2).filter(pl.col("b") != "1").collect().rows() == [(2, "x")]
    assert rows.select(pl.len()).collect().item() == 3


@pytest.mark.parametrize("rows", [20, 23])
@pytest.mark.parametrize(
    ("suffix", "form"), [("dta", "%td"), ("xpt", "DATE9"), ("sav", None), ("zsav", None), ("por", None)]
)
def test_a_statistical_file_is_read_some_rows_at_a_time(tmp_path, monkeypatch, spool, suffix, form, rows):
    monkeypatch.setattr(statistical, "_CELLS_AT_ONCE", 10)
    write = getattr(pyreadstat, "write_" + {"xpt": "xport", "zsav": "sav"}.get(suffix, suffix))
    options = {"variable_format": {"X": form}} if form else {"compress": True} if suffix == "zsav" else {}
    table = pd.DataFrame({"ID": range(rows), "X": [None] * 7 + list(range(rows - 7))}, dtype=float)
    write(table, str(file := tmp_path / f"a.{suffix}"), **options)
    found = Opened(file, spool=spool)
    assert found.values("id", "id") == list(range(rows))
    wanted = [date(1960, 1, 1 + n) if form else n for n in range(rows - 7)]
    assert found.values("time" if form else "number") == [None] * 7 + wanted
    assert spool.held_bytes <= NO_ROOM


def test_an_arrow_stream_and_packed_parquet_are_not_held(tmp_path, spool):
    table = pl.DataFrame({"x": range(1000)})
    table.write_ipc_stream(tmp_path / "a.arrows")
    table.write_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.parquet.gz").write_bytes(gzip.compress((tmp_path / "a.parquet").read_bytes()))
    for name in ("a.arrows", "a.parquet.gz"):
        assert Opened(tmp_path / name, spool=spool).values("number") == list(range(1000))
    assert spool.held_bytes <= NO_ROOM


def test_a_folder_that_cannot_take_the_rest_is_named(tmp_path, opened):
    with pytest.raises(StudyError, match="gone cannot hold the rest"):
        opened("x\nsome text\n", spool=Spool(NO_ROOM, tmp_path / "gone"))
