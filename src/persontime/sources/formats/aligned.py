"""Reads text whose columns are aligned: set apart by spaces, or at fixed positions."""

import re
from collections import Counter

import polars as pl

from persontime.errors import StudyError
from persontime.sources.formats.layout import ROWS_SEARCHED
from persontime.sources.scan import Scan
from persontime.study.source import Location

# Where the columns are two spaces apart, a value may have a space in it.
_WIDE_GAP, _ANY_GAP = rb"[ \t]{2,}|\t", rb"[ \t]+"


def gap_of(start: bytes, delimited: int) -> bytes | None:
    """The pattern of the spaces between columns, if it splits more lines alike than the `delimited` of a delimiter."""
    lines = [line for line in start.splitlines()[:ROWS_SEARCHED] if line.strip()]
    if delimited >= len(lines):
        return None
    (wide, _), (even, width) = (_usual_width(_with_tabs(b"\n".join(lines), gap)) for gap in (_WIDE_GAP, _ANY_GAP))
    if wide >= even and wide > max(delimited, len(lines) // 2, 1):
        return _WIDE_GAP
    # A single column may hold "2020-01-31 10:00" or "type 2" under a name of two words.
    plain = width > 2 or b'" ' in start or wide > 1
    return _ANY_GAP if plain and even > max(2 * delimited, len(lines) // 2, 1) else None


def tab_separated(data: bytes, gap: bytes, *, titles: bool) -> bytes:
    """The same lines with a tab for each gap. With `titles`, those above the table that have more words are emptied."""
    *top, rest = _with_tabs(data, gap).split(b"\n", ROWS_SEARCHED)
    _, width = _usual_width(b"\n".join([*top, rest[:1000]]))
    for index, line in enumerate(top if titles else ()):
        if line.count(b"\t") + 1 == width:
            break
        if line.count(b"\t") >= width:
            top[index] = b""
    return b"\n".join([*top, rest])


def _with_tabs(data: bytes, gap: bytes) -> bytes:
    parts = re.sub(rb"(?m)^[ \t]+|(?<![ \t\r])[ \t\r]+$", b"", data).split(b'"')
    outside = re.sub(gap, b"\t", b"\0".join(part.replace(b"\0", b"") for part in parts[::2]))
    parts[::2] = outside.split(b"\0")
    return b'"'.join(parts)


def _usual_width(text: bytes) -> tuple[int, int]:
    """How many lines have the most common number of fields, and that number."""
    widths = Counter(line.count(b"\t") + 1 for line in text.splitlines() if b"\t" in line)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def scan_positions(data: bytes, name: str, location: Location, section: str) -> Scan:
    """The columns of UTF-8 text at the positions that the study gives."""
    text = pl.col("text")
    lines = pl.read_lines(data, name="text").with_row_index("line", 1).slice(location.header_line or 0)
    lines = lines.filter(text.str.strip_chars() != "")
    lines = lines.head(max(lines.height - (location.footer_lines or 0), 0))
    longest = lines.select(text.str.len_chars().max()).item()
    for column, (first, _) in location.positions.items():
        if longest is not None and first > longest:
            raise StudyError(
                f"[{section}] positions.{column}: it begins at {first}, but the longest line of {name} has "
                f"{longest} characters. Check the file's layout."
            )
    last = max(last for _, last in location.positions.values())
    if len(tabbed := lines.filter(text.str.slice(0, last).str.contains("\t", literal=True))["line"]):
        raise StudyError(
            f"{name}, line {tabbed[0]} has a tab, so its positions are unknown. Replace the tabs with spaces or, if "
            f"they separate the columns, use header_line = 0 in place of positions under [{section}]."
        )
    rows = lines.select(
        text.str.slice(first - 1, last - first + 1).str.strip_chars().replace("", None).alias(column)
        for column, (first, last) in location.positions.items()
    )
    numbers = lines["line"]
    return Scan(
        name, rows, int(rows.estimated_size()), untyped=True, locator=lambda row: f"{name}, line {numbers[row]}"
    )
