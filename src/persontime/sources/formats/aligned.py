"""Reads text whose columns are aligned: set apart by spaces, or at fixed positions."""

import re
from collections import Counter
from itertools import starmap

import polars as pl

from persontime.errors import StudyError
from persontime.sources.formats.layout import ROWS_SEARCHED
from persontime.sources.formats.lines import Lines, TextFile, line_finder, marking_the_last
from persontime.sources.scan import Scan
from persontime.sources.spool import Spool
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


def scan_positions(file: TextFile, location: Location, section: str, spool: Spool) -> Scan:
    """The columns of a file at the positions that the study gives."""
    text, name, heights, lengths = pl.col("text"), file.name, [], []
    reach = max(last for _, last in location.positions.values())

    def numbered(run: Lines) -> pl.DataFrame:
        lines = pl.read_lines(run.text, name="text").with_row_index("line", run.first)
        return lines.filter(pl.col("line") > (location.header_line or 0), text.str.strip_chars() != "")

    def rows(run: Lines, is_last: bool) -> pl.DataFrame:
        lines = numbered(run)
        lines = lines.head(max(lines.height - (location.footer_lines or 0) * is_last, 0))
        if len(tabbed := lines.filter(text.str.slice(0, reach).str.contains("\t", literal=True))["line"]):
            raise StudyError(
                f"{name}, line {tabbed[0]} has a tab, so its positions are unknown. Replace the tabs with spaces or, "
                f"if they separate the columns, use header_line = 0 in place of positions under [{section}]."
            )
        heights.append(lines.height)
        lengths.append(lines.select(text.str.len_chars().max()).item() or 0)
        return lines.select(
            text.str.slice(first - 1, last - first + 1).str.strip_chars().replace("", None).alias(column)
            for column, (first, last) in location.positions.items()
        )

    table, size = spool.table(starmap(rows, marking_the_last(file.runs())))
    for column, (first, _) in location.positions.items():
        if first > max(lengths) > 0:
            raise StudyError(
                f"[{section}] positions.{column}: it begins at {first}, but the longest line of {name} has "
                f"{max(lengths)} characters. Check the file's layout."
            )
    locate = line_finder(name, heights, file.runs, lambda run: numbered(run)["line"])
    return Scan(name, table, size, untyped=True, locator=locate)
