"""Finds how a text file is laid out, from its first and last lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from persontime.errors import StudyError
from persontime.sources.formats.aligned import gap_of
from persontime.sources.formats.layout import (
    NOTES_SEARCHED,
    ROWS_SEARCHED,
    column_names,
    filled,
    footer_length,
    header_index,
    is_underline,
)
from persontime.sources.formats.limits import check_columns
from persontime.sources.formats.lines import EDGE, Lines, edge_of
from persontime.study.source import Location

_DELIMITERS = ",;\t|"
_HINT = re.compile(rb'(?:\xef\xbb\xbf)?"?sep=([,;\t|])"?\r?\n')
_LONGEST_FIELD = 2**31 - 1


@dataclass(frozen=True)
class Dialect:
    """The delimiter and the header."""

    delimiter: str
    header: list[str]
    names: list[str]
    header_line: int
    lines_above: int
    """The lines before the first row of data."""


def split(data: bytes, delimiter: str, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its last line."""
    csv.field_size_limit(_LONGEST_FIELD)
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8-sig", errors="replace", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    return ((reader.line_num, cells) for cells in reader)


def is_strict(data: bytes, delimiter: str) -> bool:
    """Whether each quoted value is closed, and just where its cell ends."""
    try:
        list(split(re.sub(b'" +', b'"', data), delimiter, strict=True))
    except csv.Error:
        return False
    return True


def records(lines: Lines, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its first line."""
    before = 0
    for line, cells in split(lines.text, dialect.delimiter):
        yield lines.first + before, cells
        before = line


def _above_notes(start: bytes) -> bytes:
    """The start of a file without the notes of CDC WONDER, which can have more lines than its table."""
    line = re.search(rb'(?m)^"?---"?[,;\t]*\r?$', start)
    return start[: line.start()] if line and re.search(rb'Notes"?[,;\t]', start[: line.start()]) else start


def _delimiter(start: bytes) -> tuple[str, int]:
    """The likeliest delimiter, and how many lines it splits alike."""

    def evenness(delimiter: str) -> tuple[int, bool, int]:
        widths = Counter(len(cells) for _, cells in islice(split(start, delimiter), ROWS_SEARCHED) if any(cells))
        del widths[1]
        width, count = max(widths.items(), key=lambda each: (each[1], each[0]), default=(0, 0))
        # Where two delimiters split every line alike, the commas are inside the values.
        return count, delimiter != ",", width

    (count, _, _), best = max(((evenness(each), each) for each in _DELIMITERS), key=lambda pair: pair[0])
    return best if count else ",", count


def gap_between_columns(start: bytes, location: Location) -> bytes | None:
    """The pattern of the spaces that stand for a delimiter, if they do."""
    start = _above_notes(start[:EDGE])
    return None if location.delimiter or _HINT.match(start) else gap_of(start, _delimiter(start)[1])


def dialect_of(start: bytes, name: str, location: Location) -> Dialect:
    """The dialect of a UTF-8 file with these first bytes."""
    hint, start = _HINT.match(start), _above_notes(start)
    delimiter = location.delimiter or (hint[1].decode() if hint else _delimiter(start)[0])
    top = []
    for line, cells in islice(split(start, delimiter), bool(hint), ROWS_SEARCHED + (location.header_line or 0)):
        check_columns(len(cells), f"{name}, line {line}")
        top.append((line, cells))
    if not any(filled(cells) for _, cells in top):
        raise StudyError(f"{name} is empty. It needs at least a line that names its columns.")
    if location.header_line == 0:
        first = next(index for index, (_, cells) in enumerate(top) if filled(cells))
        header, header_line, above = [""] * len(top[first][1]), 0, top[first - 1][0] if first else int(bool(hint))
    else:
        header, header_line, above = _header(top, start, name, location)
    return Dialect(delimiter, header, column_names(header, name, location), header_line, above)


def without_footer(body: Lines, dialect: Dialect, location: Location) -> tuple[Lines, list[list[str]]]:
    """The last rows of a table, and the cells of the lines that stand below it."""
    edge = edge_of(body.text)
    lines = body.text[-edge:].splitlines(keepends=True)[len(body.text) > edge :]
    lines = lines[-NOTES_SEARCHED - (location.footer_lines or 0) :]
    last = [next(split(line, dialect.delimiter), (0, []))[1] for line in lines]
    kept = len(last) - footer_length(last, len(dialect.header), location.footer_lines)
    notes = any(filled(cells) == ["---"] for cells in last[kept:])
    if location.footer_lines is None and not notes and any(line.count(b'"') % 2 for line in lines[kept:]):
        kept = len(last)  # These are the last lines of a quoted value.
    return Lines.of(body.text[: len(body.text) - sum(map(len, lines[kept:]))], body.first), last[kept:]


def _header(
    top: list[tuple[int, list[str]]], start: bytes, name: str, location: Location
) -> tuple[list[str], int, int]:
    """The header among the first records, its line, and the number of lines before the data."""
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
    return header, top[index - 1][0] + 1 if index else 1 + bool(_HINT.match(start)), above
