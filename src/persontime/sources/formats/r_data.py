"""Reads a data frame from R's .rds and .RData files. The file is only parsed, and no code in it is run."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from rdata.parser import CharFlags, RObject, parse_data

from persontime.errors import StudyError, did_you_mean
from persontime.sources.failures import first_line
from persontime.sources.formats.layout import column_names, refuse_repeated_names
from persontime.sources.scan import Scan
from persontime.study.source import Location

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_ADVICE = "In R, save the table with arrow::write_parquet()."


def scan_r(path: Path, name: str, location: Location, section: str) -> Scan:
    """The file's data frame."""
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_data(path.read_bytes())
    except Exception as error:  # The parser has no errors of its own.
        raise StudyError(
            f"{name} could not be read: {first_line(error)}. Check that it is complete. {_ADVICE}"
        ) from None
    vectors = _Vectors(location.encoding or parsed.extra.encoding or "utf-8")
    try:
        frame = _chosen_frame(parsed.object, vectors, name, location, section)
        header = vectors.texts(frame, "names")
        columns = dict(zip(column_names(header, name, location), frame.value, strict=True))
        scan = _scan(columns, vectors, name)
    except (UnicodeError, LookupError):
        raise StudyError(
            f'{name} has text in an unknown encoding. Add encoding = "cp1252" under [{section}].'
        ) from None
    refuse_repeated_names(scan, header, location)
    return scan


def _chosen_frame(saved: RObject, vectors: "_Vectors", name: str, location: Location, section: str) -> RObject:
    objects = _pairs(saved) if saved.info.type.name == "LIST" else {"": saved}
    frames = {key: each for key, each in objects.items() if "data.frame" in vectors.texts(each, "class")}
    if not frames:
        raise StudyError(f"{name} holds no data frame. In R, save one with saveRDS().")
    if location.table is not None and location.table not in frames:
        advice = "Remove the key." if "" in frames else did_you_mean(location.table, frames)
        raise StudyError(f'[{section}] table: {name} has no data frame "{location.table}". {advice}')
    if location.table is None and len(frames) > 1:
        raise StudyError(f'{name} has the data frames {", ".join(frames)}.\nAdd table = "ITS NAME" under [{section}].')
    return frames[location.table or next(iter(frames))]


def _scan(columns: dict[str, RObject], vectors: "_Vectors", name: str) -> Scan:
    values = {column: vectors.series(vector) for column, vector in columns.items()}
    rows = pl.DataFrame({column: series for column, series in values.items() if series is not None})
    rows = rows.select(column if column in rows else pl.lit(None).alias(column) for column in columns)
    scan = Scan(name, rows, int(rows.estimated_size()))
    for column, vector in columns.items():
        if values[column] is None:
            scan.unusable[column] = f'{name}, column "{column}" is not a vector of text, numbers or dates. Make it one.'
        elif labels := _pairs(vector.attributes).get("labels"):
            codes = vectors.series(labels)
            scan.labels[column] = dict(
                zip(() if codes is None else codes, vectors.texts(labels, "names"), strict=False)
            )
    return scan


def _pairs(node: RObject | None) -> dict[str, RObject]:
    """R keeps attributes, and the objects of an .RData file, in a linked list with tags."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST" and node.tag is not None:
        value, following = node.value
        pairs[(node.tag.referenced_object or node.tag).value.value.decode(errors="replace")] = value
        node = following
    return pairs


class _Vectors:
    """Converts R's vectors. `encoding` is that of the text that does not state its own."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def texts(self, vector: RObject, attribute: str) -> list[Any]:
        found = _pairs(vector.attributes).get(attribute)
        return self._decoded(found) if found is not None and found.info.type.name == "STR" else []

    def series(self, vector: RObject) -> pl.Series | None:
        """None for what is not a plain vector."""
        kind, classes, attributes = vector.info.type.name, self.texts(vector, "class"), _pairs(vector.attributes)
        if kind == "STR":
            return None if "dim" in attributes else pl.Series(self._decoded(vector), dtype=pl.String)
        if kind not in ("INT", "REAL", "LGL") or "Period" in classes:
            return None
        if "dim" in attributes and attributes["dim"].value[0] != len(vector.value):
            return None
        data = np.ma.getdata(vector.value)
        if "integer64" in classes:
            return pl.Series(data.astype(np.float64).view(np.int64)).replace(-(2**63), None)
        values = pl.Series(data).set(pl.Series(np.ma.getmaskarray(vector.value)), None)
        values = values.fill_nan(None) if kind == "REAL" else values
        if "factor" in classes:
            levels = self.texts(vector, "levels")
            named = pl.Series([None, *levels], dtype=pl.String).gather(values.fill_null(0))
            return named.cast(pl.Enum([each for each in levels if each is not None])) if "ordered" in classes else named
        if "haven_labelled_spss" in classes:
            values = _without_declared_missing(values, attributes)
        return self._as_times(values, vector, classes)

    def _as_times(self, values: pl.Series, vector: RObject, classes: list[str]) -> pl.Series:
        def microseconds(seconds: pl.Series) -> pl.Series:
            # R's open end is Inf.
            return (seconds.clip(-6e10, 253_402_214_400) * 1e6).round().cast(pl.Int64)

        numbers = values.cast(pl.Float64)
        if "Date" in classes:
            return microseconds(numbers.floor() * _SECONDS["days"]).cast(pl.Datetime("us")).cast(pl.Date)
        if "difftime" in classes:
            return microseconds(numbers * _SECONDS[self.texts(vector, "units")[0]]).cast(pl.Duration("us"))
        if "POSIXct" not in classes:
            return values
        moments = microseconds(numbers).cast(pl.Datetime("us", "UTC"))
        with suppress(pl.exceptions.PolarsError):
            return moments.dt.convert_time_zone(next(filter(None, self.texts(vector, "tzone")), "UTC"))
        return moments

    def _decoded(self, vector: RObject) -> list[str | None]:
        def encoding(flags: int) -> str:
            return "utf-8" if flags & CharFlags.UTF8 else "cp1252" if flags & CharFlags.LATIN1 else self._encoding

        return [None if each.value is None else each.value.decode(encoding(each.info.gp)) for each in vector.value]


def _without_declared_missing(values: pl.Series, attributes: dict[str, RObject]) -> pl.Series:
    if "na_values" in attributes:
        values = values.set(values.cast(pl.Float64).is_in(list(map(float, attributes["na_values"].value))), None)
    if "na_range" in attributes:
        low, high = map(float, attributes["na_range"].value)
        values = values.set(values.is_between(low, high), None)
    return values
