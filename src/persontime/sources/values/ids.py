"""Reads person ids so that they join across formats: 12 is 12.0, but 007 is not 7."""

import polars as pl

from persontime.errors import StudyError
from persontime.sources.values.numbers import any_inexact
from persontime.sources.values.raw_columns import RawColumns


def as_ids(cells: RawColumns, name: str) -> str:
    """A working column of integers if every id is one, else of text."""
    dtype, column = cells.dtype(name), pl.col(name)
    if dtype.is_float():
        return _from_floats(cells, name)
    if dtype.is_integer() and dtype not in (pl.UInt64, pl.Int128, pl.UInt128):
        return cells.add(column.cast(pl.Int64), name)
    if dtype.is_decimal():
        return as_ids(cells, cells.add(column.cast(pl.String).str.replace(r"\.0*$|(\.[0-9]*[1-9])0+$", "${1}"), name))
    if dtype == pl.String and _are_clean_words(cells, name):
        return name
    text = cells.trimmed(name)
    rounded = text.str.contains(r"^[0-9][.,][0-9]+E\+[0-9]+$")
    # R writes 100000 as 1e+05, and only when that loses no digit.
    short = text.str.contains(r"^[0-9](\.[0-9]+)?e\+(0[0-9]|1[0-4])$")
    expanded = text.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False).cast(pl.String)
    whole = (
        pl.when(short)
        .then(expanded)
        .otherwise(text.str.replace(r"^(-?[0-9]+)[.,]0{1,2}$|^([0-9]{4,})\.0+$", "${1}${2}"))
    )
    integer = whole.cast(pl.Int64, strict=False)
    spoiled, words = cells.ask(rounded.any(), integer.cast(pl.String).ne_missing(whole).any())
    if spoiled:
        raise StudyError(
            f"{cells.label(name)}: the id {cells.first(text, rounded)} was rounded by a spreadsheet, so different "
            "persons may share it. Export the table again with the ids as text."
        )
    return cells.add(pl.when(short).then(expanded).otherwise(text) if words else integer, name)


def from_bytes(cells: RawColumns, name: str) -> str:
    """A working column of text for one of bytes, which is how Parquet holds a UUID and some programs hold text."""
    column = pl.col(name).ext.storage() if cells.dtype(name) == pl.Extension else pl.col(name)
    stored = cells.add(column, name)
    if cells.dtype(stored) != pl.Binary:
        return stored
    digits = pl.col(stored).bin.encode("hex")
    if not cells.ask(digits.str.contains("^(?:..)*[0189a-f].(?:..)*$").any())[0]:
        return cells.add(pl.col(stored).cast(pl.String), name)
    return cells.add(digits.str.replace("^(.{8})(.{4})(.{4})(.{4})(.{12})$", "$1-$2-$3-$4-$5"), name)


def _are_clean_words(cells: RawColumns, name: str) -> bool:
    """Whether the ids are plainly text with nothing to trim, which is found at little cost."""
    if name not in cells.names or not cells.sample[name].str.contains("[A-DF-Za-df-z]|^0[0-9]").any():
        return False
    text = pl.col(name)
    padded = text.str.strip_chars().str.len_bytes() != text.str.len_bytes()
    return not cells.ask((padded | text.is_in(cells.missing(name, quantity=False))).any())[0]


def _from_floats(cells: RawColumns, name: str) -> str:
    number = pl.col(name).fill_nan(None)
    inexact = number.abs() > (2**24 if cells.dtype(name) == pl.Float32 else 2**53 - 1)
    decimals, spoiled = cells.ask(any_inexact(number), inexact.any())
    if spoiled:
        raise StudyError(
            f"{cells.label(name)}: the id {cells.first(number, inexact)} is stored as a floating-point number and "
            "has lost digits, so different persons may share it. Store the ids as text or as integers."
        )
    return cells.add(number.cast(pl.String).str.strip_suffix(".0") if decimals else number.cast(pl.Int64), name)
