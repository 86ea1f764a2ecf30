"""Wide tables: finds columns by patterns, and turns columns into rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.sources.names import ROW, column_named, matching
from persontime.sources.scan import Scan
from persontime.sources.values.raw_columns import RawColumns
from persontime.study.source import Location

_SHOWN = 6


def is_pattern(name: str) -> bool:
    """Whether a name has a wildcard."""
    return any(sign in name for sign in "*?[")


def fits(column: str, pattern: str) -> bool:
    """Whether a column's name fits a glob, in any letter case."""
    return fnmatchcase(column.casefold(), pattern.casefold())


def columns_like(patterns: Sequence[str], columns: Sequence[str], key_path: str, table: str) -> list[str]:
    """The columns that names and globs stand for. Those of one glob are in the table's order."""
    found = []
    for pattern in patterns:
        if matching(pattern, columns) or not is_pattern(pattern):
            found.append(column_named(pattern, columns, key_path, table))
        elif fitting := [column for column in columns if fits(column, pattern)]:
            found += fitting
        else:
            raise StudyError(f'{key_path}: no column of {table} fits "{pattern}". {did_you_mean(pattern, columns)}')
    return list(dict.fromkeys(found))


def odd_columns(patterns: Sequence[str], columns: Sequence[str], key_path: str) -> list[Note]:
    """A warning if a glob for dx1, dx2 and so on also took a column such as dx_type."""
    stems = {column: re.sub("[0-9]+", "#", column.casefold()) for column in columns}
    stem, count = Counter(stems.values()).most_common(1)[0]
    taken = [column for column in columns if not any(matching(pattern, [column]) for pattern in patterns)]
    odd = [column for column in taken if stems[column] != stem]
    if "#" not in stem or count < 2 or not odd:
        return []
    cause = f"the pattern also takes {_some(odd)}, unlike the other columns in name"
    advice = 'Write a narrower one, such as "dx[0-9]*", or list such columns by name if they belong.'
    return [Note.of("reading", f"{key_path}: {cause}. {advice}", warning=True)]


def stacked(scan: Scan, location: Location, section: str, notes: list[Note]) -> Scan:
    """The table with a row for each of the stacked columns. Row r of the k-th of n columns has the number rn + k."""
    scan = scan.as_written()
    schema = scan.rows.collect_schema()
    names = [name for name in schema if name != ROW]
    entries = {}
    for new, patterns in location.stack.items():
        entries[new] = columns_like(patterns, [*names, *scan.unfetched], f"[{section}] stack.{new}", scan.name)
        notes += odd_columns(patterns, entries[new], f"[{section}] stack.{new}")
    notes += _check_in_step(entries, section)
    origins = {column: new for new, columns in entries.items() for column in columns}
    for column in scan.unusable:
        if column in origins:
            raise StudyError(scan.unusable[column])
    first = next(iter(entries.values()))
    kept = [name for name in names if not any(name in columns for columns in entries.values())]
    lists = {new: pl.concat_list(_of_one_type(columns, schema)) for new, columns in entries.items()}
    for new in filter(None, [*entries, location.stack_name]):
        if matching(new, [*kept, *scan.unfetched]):
            raise StudyError(f'[{section}] stack: {scan.name} already has a column "{new}". Choose another name.')

    rows = scan.rows.lazy() if ROW in schema else scan.rows.lazy().with_row_index(ROW)
    start = pl.col(ROW).cast(pl.Int64) * len(first)
    rows = rows.select(*kept, **lists, **{ROW: pl.int_ranges(start, start + len(first))}).explode(ROW, *lists)
    if location.stack_name:
        # A text file's columns get their types later.
        whole = not scan.untyped and all(re.fullmatch("0|[1-9][0-9]{0,17}", name) for name in first)
        titles = pl.Series(first).cast(pl.Int64 if whole else pl.String)
        origin = (pl.col(ROW) % len(first)).replace_strict(range(len(first)), titles)
        rows = rows.with_columns(origin.alias(location.stack_name))
    long = replace(
        scan,
        rows=rows,
        estimated_bytes=scan.estimated_bytes * len(first) * (len(kept) + len(entries)) // len(names),
        labels=scan.labels | _labels(entries, scan, section),
        periods=scan.periods | _periods(entries, scan, section),
        merged={origins.get(column, column): cells for column, cells in scan.merged.items()},
        stacked=entries,
    )
    scan.guessed["stack"] = entries
    cells = RawColumns(long, location, section, notes)
    filled = [pl.col(new).fill_nan(None) if cells.dtype(new).is_float() else cells.trimmed(new) for new in entries]
    return replace(long, rows=rows.filter(pl.any_horizontal(each.is_not_null() for each in filled)))


def _check_in_step(entries: dict[str, list[str]], section: str) -> list[Note]:
    """Refuses entries of unequal length, and warns of those that would pair start2 with end10, or men with women."""
    (name, first), *others = entries.items()
    notes = []
    for other, columns in others:
        if len(columns) != len(first):
            raise StudyError(
                f"[{section}] stack: {name} has {len(first)} columns ({_some(first)}), but {other} has "
                f"{len(columns)} ({_some(columns)}). Entries go in step, so give each the same number."
            )
        ours, theirs = _telling_words(first), _telling_words(columns)
        numbered = all(word.isdigit() for words in (*ours, *theirs) for word in words)
        if ours != theirs and (sorted(ours) == sorted(theirs) or (numbered and {*ours} & {*theirs})):
            pair = next(f"{a} with {b}" for a, b, x, y in zip(first, columns, ours, theirs, strict=True) if x != y)
            advice = "A pattern takes columns in the table's order, so list them in the order that you mean."
            notes.append(Note.of("stack", f"[{section}] stack pairs {pair}. {advice}", warning=True))
    return notes


def _telling_words(columns: Sequence[str]) -> list[tuple[str, ...]]:
    """The words and numbers of each name that not all of them share."""
    words = [
        re.findall(r"[0-9]+|[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).casefold()) for column in columns
    ]
    return [tuple(word for word in own if not all(word in other for other in words)) for own in words]


def _of_one_type(columns: Sequence[str], schema: pl.Schema) -> list[pl.Expr]:
    """Columns of unlike types become text, which is read again. An empty dx25 is often stored as a number."""
    types = {schema[name] for name in columns} - {pl.Null()}
    numbers = all(dtype.is_integer() or dtype == pl.Float64 for dtype in types)
    if numbers or (len(types) == 1 and not types.pop().is_(pl.Categorical())):
        return [pl.col(name) for name in columns]
    return [
        pl.col(name).fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        if schema[name].is_float()
        else pl.col(name).cast(pl.String)
        for name in columns
    ]


def _labels(entries: dict[str, list[str]], scan: Scan, section: str) -> dict[str, dict[Any, str]]:
    merged: dict[str, dict[Any, str]] = {}
    for new, columns in entries.items():
        for column in columns:
            for code, label in scan.labels.get(column, {}).items():
                if merged.setdefault(new, {}).setdefault(code, label) != label:
                    raise StudyError(
                        f'[{section}] stack.{new}: the code {code} is labeled "{label}" in {column}, but '
                        f'"{merged[new][code]}" in an earlier column. Stack only columns that share their codes.'
                    )
    return merged


def _periods(entries: dict[str, list[str]], scan: Scan, section: str) -> dict[str, str]:
    for new, columns in entries.items():
        if len({scan.periods.get(column) for column in columns}) > 1:
            raise StudyError(f"[{section}] stack.{new}: the columns have different date formats. Give them the same.")
    return {new: scan.periods[columns[0]] for new, columns in entries.items() if columns[0] in scan.periods}


def _some(columns: Sequence[str]) -> str:
    return ", ".join(columns if len(columns) <= _SHOWN else [*columns[: _SHOWN - 2], "...", columns[-1]])
