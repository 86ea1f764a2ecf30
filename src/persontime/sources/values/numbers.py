"""Reads numbers as people write them: with decimal commas and thousands separators."""

import polars as pl

_SPACES = r"[ \u00a0\u202f\u2009'\u2019]"


def _pattern(mark: str) -> str:
    separator = rf"(?:{',' if mark == '.' else '[.]'}|{_SPACES})"
    # Groups of two are Indian usage: 1,23,456.
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    return rf"^[-+\u2212]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$"


def are_numbers(texts: pl.Series) -> pl.Series:
    """Which texts are numbers under either decimal mark."""
    return texts.str.contains(_pattern(".")) | texts.str.contains(_pattern(","))


def marks_shown(texts: pl.Series) -> set[str]:
    """The decimal marks without which some text is no number."""
    point, comma = (texts.str.contains(_pattern(mark)) for mark in ".,")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def ambiguous_numbers(texts: pl.Series) -> pl.Series:
    """The texts, such as 1,234, that are a different number under each mark."""
    return texts.filter(texts.str.contains(r"^[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}$"))


def parse_numbers(texts: pl.Series, mark: str) -> pl.Series:
    """The numbers, as integers if all are whole, and null for what is no number."""
    text = pl.col("text")
    bare = text.str.replace_all(rf"[+{',' if mark == '.' else '.'}]|{_SPACES}", "").str.replace(",", ".")
    plain = pl.when(text.str.contains(_pattern(mark))).then(bare.str.replace("\u2212", "-"))
    digits = texts.to_frame("text").select(plain).to_series()
    integers = digits.cast(pl.Int64, strict=False)
    if integers.null_count() == digits.null_count():
        return integers
    floats = digits.cast(pl.Float64, strict=False)
    floats = floats.set(floats.is_infinite().fill_null(False), None)
    return floats if floats.to_frame("x").select(any_inexact(pl.col("x"))).item() else floats.cast(pl.Int64)


def any_inexact(floats: pl.Expr) -> pl.Expr:
    """Whether any float stands for something other than one exact integer."""
    return ((floats != floats.floor()) | (floats.abs() >= 2**53)).any()
