"""Finds how a text file is laid out, from its first and last lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from persontime.errors import StudyError
from persontime.sources.formats.layout import (
    ROWS_SEARCHED,
    column_names,
    filled,
    footer_length,
    header_index,
    is_underline,
)
from persontime.study.source import Location

EDGE = 2**18
"""How many bytes at each end of a file are looked at."""

_DELIMITERS = ",;\t|"
_LONGEST_FIELD = 2**31 - 1


@dataclass(frozen=True)
class Dialect:
    """The delimiter, the header, and what stands below the table."""

    delimiter: str
    names: list[str]
    header_line: int
    lines_above: int
    """The lines before the first row of data."""
    footer: list[list[str]]
    footer_bytes: int


def split(data: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its last line."""
    csv.field_size_limit(_LONGEST_FIELD)
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8-sig", errors="replace", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def records(data: bytes, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """Each record below the header with the number of its first line."""
    before = 0
    for line, cells in split(data, dialect.delimiter):
        if line > dialect.lines_above:
            yield before + 1, cells
        before = line


def _delimiter(start: bytes) -> str:
    def evenness(delimiter: str) -> tuple[int, bool, int]:
        rows = [cells for _, cells in islice(split(start, delimiter), ROWS_SEARCHED) if filled(cells)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        width, count = max(widths.items(), key=lambda each: (each[1], each[0]), default=(0, 0))
        # Where two delimiters split every line alike, the commas are inside the values.
        return count, delimiter != ",", width

    best = max(_DELIMITERS, key=evenness)
    return best if evenness(best)[0] else ","


def dialect_of(start: bytes, end: bytes, size: int, name: str, location: Location) -> Dialect:
    """The dialect of a UTF-8 file of this size, with these first and last bytes."""
    hint = re.match(rb'(?:\xef\xbb\xbf)?"?sep=([,;\t|])"?\r?\n', start)
    delimiter = location.delimiter or (hint[1].decode() if hint else _delimiter(start))
    top = list(islice(split(start, delimiter), bool(hint), ROWS_SEARCHED + (location.header_line or 0)))
    if not any(filled(cells) for _, cells in top):
        raise StudyError(f"{name} is empty. It needs at least a line that names its columns.")
    if location.header_line is None:
        index = header_index([cells for _, cells in top])
    elif (index := sum(line < location.header_line for line, _ in top)) == len(top):
        raise StudyError(f"{name} ends before header_line = {location.header_line}.")
    above, header = top[index]
    if not header:
        raise StudyError(f"{name}, line {above} is empty. Set header_line to the line that names the columns.")
    if index + 1 < len(top) and is_underline(top[index + 1][1]):
        above = top[index + 1][0]
    below = start.splitlines()[above : above + 1] if index + 1 < len(top) else []
    if below and below[0].startswith(b'"1"') and len(first := top[index + 1][1]) == len(header) + 1 and first[-1]:
        header = ["", *header]  # R's write.table gives its row numbers no name.
    lines = end.splitlines(keepends=True)[above if size <= len(end) else 1 :][
        -ROWS_SEARCHED - (location.footer_lines or 0) :
    ]
    last = [next(split(line, delimiter), (0, []))[1] for line in lines]
    kept = len(last) - footer_length(last, len(header), location.footer_lines)
    if location.footer_lines is None and any(line.count(b'"') % 2 for line in lines[kept:]):
        kept = len(last)  # These are the last lines of a quoted value.
    header_line = top[index - 1][0] + 1 if index else 1 + bool(hint)
    return Dialect(delimiter, column_names(header, name), header_line, above, last[kept:], sum(map(len, lines[kept:])))
