"""SQL for the length that a computed text would have, so that one too long for memory is never built."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from persontime.errors import StudyError

LONGEST_TEXT = 10_000


def too_long_test(function: str, arguments: Sequence[str], computed: int) -> str | None:
    """True where a call makes too long a text. None if it cannot. `computed` counts the arguments that are calls."""
    lengths = [f"CAST(COALESCE(LENGTH(CAST({each} AS VARCHAR)), 0) AS DOUBLE)" for each in arguments]
    match function, arguments:
        case "LPAD" | "RPAD", [_, size, *_]:
            length = f"CAST({size} AS DOUBLE)"
        case "REPEAT", [_, times]:
            length = f"GREATEST({lengths[0]}, 1) * CAST({times} AS DOUBLE)"
        case "REPLACE", [text, old, new] if new != "''":
            removed = f"({lengths[0]} - LENGTH(REPLACE({text}, {old}, '')))"
            length = f"{lengths[0]} - {removed} + {removed} / GREATEST({lengths[1]}, 1) * {lengths[2]}"
            return f"{length} > GREATEST({LONGEST_TEXT}, {lengths[0]})"
        case "REGEXP_REPLACE", [_, _, new, *_] if new != "''":
            length = f"{lengths[0]} * {lengths[2]}"
        case "ARRAY_TO_STRING", [parts, _, *_]:
            length = f"ARRAY_LENGTH({parts}) * {lengths[1]}"
        # Joined to columns and constants alone, a text grows no faster than the study does.
        case "||" | "CONCAT" | "CONCAT_WS" | "FORMAT", _ if computed > 1:
            length = " + ".join(lengths)
        case _:
            return None
    return f"{length} > {LONGEST_TEXT}"


def guarded(values: pl.Expr, dtype: pl.DataType, refusals: Sequence[tuple[pl.Expr, str]]) -> pl.Expr:
    """The values, computed only once each test in turn is false of every row. Else its message is raised."""
    if not refusals:
        return values
    columns = {name for each in (values, *(test for test, _ in refusals)) for name in each.meta.root_names()}
    return pl.struct(sorted(columns)).map_batches(partial(_computed, values, tuple(refusals)), return_dtype=dtype)


def _computed(values: pl.Expr, refusals: Sequence[tuple[pl.Expr, str]], columns: pl.Series) -> pl.Series:
    rows = columns.struct.unnest()
    for test, message in refusals:
        if rows.select(test.any()).item():
            raise StudyError(message)
    return rows.select(values).to_series()
