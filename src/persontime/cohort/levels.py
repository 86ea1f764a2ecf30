"""Turns a column's values into codes, and puts levels in the order in which people read them."""

import math
import re

import numpy as np
import polars as pl

from persontime.engine.arrays import Ints

_WIDEST_RANGE = 256
_GLANCE, _MOST_COMPARED = 200, 6
_NUMBER = r"(\d+(?:\.\d+)?)"
# Ages as statistical offices word them, in the Nordic and the larger Western languages.
_YEARS = r"(?:\s*(?:y|yrs?|years?(?: old| of age)?|år|jahren?|jahr|jaar|ans?|años?|anos?|ann[oi]|vuotta))?"
_TO = r"\s*(?:(?:-|\u2013|\u2014|to|til|till|bis|à|a|t/m|tot en met)\s*(<|under|unter|less than)?|(tot))\s*"
_OR_MORE = (
    r"(?:\+|-|plus|(?:and|or|&|og|och|eller|und|oder|of|en|et|ou|y|e|o) "
    r"(?:over|older|above|up|more|derover|eldre|ældre|äldre|mer|mehr|älter|ouder|meer|plus|más|mais|più|oltre))"
)
_BETWEEN = re.compile(rf"{_NUMBER}{_YEARS}{_TO}{_NUMBER}{_YEARS}")
_FROM = re.compile(rf"(?:(?:>=|\u2265)\s*{_NUMBER}|{_NUMBER}{_YEARS}\s*{_OR_MORE}){_YEARS}")
_UNDER = re.compile(
    rf"(<=|\u2264|<|under|less than|younger than|unter|jonger dan|moins d[e'\u2019]|menos de)\s*{_NUMBER}{_YEARS}"
)
_EUROSTAT = re.compile(r"Y(?:_(LT|LE|GE)|(?=0$|0-|[1-9]))([0-9]+(?:-[0-9]+)?)")
_SIGNS = {None: "", "LT": "<", "LE": "<=", "GE": ">="}
# As R's `cut` and pandas write them.
_HALF_OPEN = re.compile(rf"\[{_NUMBER},\s*(\d+(?:\.\d+)?(?=\))|inf)[)\]]")
_OVER = re.compile(rf"(?:>|over|older than)\s*(\d+){_YEARS}")


def level_type(dtype: pl.DataType) -> pl.DataType:
    """The type in which a column's levels are reported."""
    return pl.String() if isinstance(dtype, pl.Categorical | pl.Enum | pl.Null) else dtype


def factorize(values: pl.Series, *, ordered: bool = False) -> tuple[Ints, pl.Series]:
    """A code for each value, and the level of each code. Code 0 is the empty level; `ordered` sorts the rest."""
    dtype = level_type(values.dtype)
    empty = pl.Series([None], dtype=dtype)
    if values.null_count() == len(values):
        return np.zeros(len(values), np.int64), empty
    if isinstance(values.dtype, pl.Enum) and not ordered:
        return _codes(values.to_physical(), 1), pl.concat([empty, values.dtype.categories])
    if dtype.is_integer() or dtype == pl.Boolean:
        low, high = (int(edge) for edge in (values.min(), values.max()))  # type: ignore[arg-type]
        if high - low < _WIDEST_RANGE and abs(low) < 2**62:
            return _codes(values, 1 - low), pl.concat([empty, pl.Series(range(low, high + 1)).cast(dtype)])
    values = values if values.dtype == dtype else values.cast(dtype)
    if dtype == pl.String and (few := _few_words(values)):
        return few
    levels = values.unique().drop_nulls().sort()
    if dtype == pl.String:
        positions = values.cast(pl.Enum(levels)).to_physical()
    else:
        positions = levels.search_sorted(values).set(values.is_null(), None)
    return _codes(positions, 1), pl.concat([empty, levels])


def _codes(positions: pl.Series, shift: int) -> Ints:
    known = positions.cast(pl.Int64).fill_null(-shift) if positions.has_nulls() else positions
    codes: Ints = np.add(known.to_numpy(), shift, dtype=np.int64, casting="unsafe")
    return codes


def _few_words(values: pl.Series) -> tuple[Ints, pl.Series] | None:
    """`factorize` for a column such as sex, where comparing with each word is faster than hashing."""
    words = sorted(set(values.head(_GLANCE).to_list()) - {None})
    if len(words) > _MOST_COMPARED:
        return None
    codes = np.zeros(len(values), np.uint8)
    for code, word in enumerate(words, start=1):
        same = values == word
        codes += (same.fill_null(False) if same.has_nulls() else same).to_numpy().view(np.uint8) * np.uint8(code)
    if np.count_nonzero(codes) + values.null_count() < len(values):
        return None
    return codes.astype(np.int64), pl.Series([None, *words], dtype=pl.String)


def typed_range(text: str) -> tuple[float, float] | None:
    """The half-open range of a group as people type it: "0-4", "5 to 9", "85+", "Y_LT1". None for other text."""
    if match := _EUROSTAT.fullmatch(text.strip()):
        text = _SIGNS[match[1]] + match[2]
    text = re.sub(r"^age[ds]?\s*|^(?:from|von|de) (?=\d+\D+\d)", "", " ".join(text.lower().split()))
    if match := _HALF_OPEN.fullmatch(text):
        return float(match[1]), float(match[2])
    if match := _BETWEEN.fullmatch(text):
        whole = not (match[2] or match[3]) and "." not in match[4]
        return float(match[1]), float(match[4]) + whole
    if match := _FROM.fullmatch(text):
        return float(match[1] or match[2]), math.inf
    if match := _OVER.fullmatch(text):
        # A round bound, as in "over 85", is meant to be included.
        return int(match[1]) + bool(int(match[1]) % 5), math.inf
    if match := _UNDER.fullmatch(text):
        return 0.0, float(match[2]) + (match[1] in ("<=", "\u2264"))
    if match := re.fullmatch(_NUMBER + _YEARS, text):
        return float(match[1]), float(match[1]) + 1
    return None


def reading_order(levels: list[str]) -> list[str]:
    """Text levels in sort order; but ranges by their bounds, so that "5-9" comes before "10-14"."""
    ranges = {level: typed_range(level) for level in sorted(levels)}
    bounds = {level: bound for level, bound in ranges.items() if bound}
    if len(bounds) * 2 <= len(levels) or all(level.isdigit() for level in bounds):
        return list(ranges)
    return sorted(ranges, key=lambda level: bounds.get(level, (math.inf, math.inf)))
