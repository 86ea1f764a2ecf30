"""Finds the table among the titles, totals and footnotes that people put around it."""

import re
from collections import Counter
from collections.abc import Sequence

import polars as pl

from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.formats.limits import check_columns
from persontime.sources.scan import Scan
from persontime.study.source import Location

Row = Sequence[str | None]

ROWS_SEARCHED, NOTES_SEARCHED = 60, 500
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale|i alt)\b", re.IGNORECASE)
_CAPTION = re.compile(r"(sources?|notes?|n)\s*[:=]|\(?[0-9,]+ (rows?|records?)\b", re.IGNORECASE)
_REMARK = re.compile("[*#†©]")
_VALUE = re.compile(r"[-+]?[0-9][-0-9.,/: TZ]*")


def filled(row: Row) -> list[str]:
    """The cells that hold something."""
    return [cell.strip() for cell in row if cell and cell.strip()]


def has_content() -> pl.Expr:
    """Whether a row of text holds anything."""
    return pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars() != "").fill_null(False)


def header_index(rows: Sequence[Row]) -> int:
    """Which of a table's first rows names its columns: the first that is about as full as those below it."""
    counts = [len(filled(row)) for row in rows]
    reach = Counter(len(row) for row, count in zip(rows, counts, strict=True) if count > 1)
    width = max(reach, key=lambda length: (reach[length], length), default=1)
    fullest = max((count for row, count in zip(rows, counts, strict=True) if len(row) <= width), default=0)
    for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
        # One name may be lacking, for the row numbers that R and pandas write.
        named = count >= fullest or (count == fullest - 1 > 0 and (not (row[0] or "").strip() or len(row) == count))
        if count and named and not _is_title(rows, index):
            return index
        if count > 1 and index + 1 < len(rows) and _has_values(rows[index + 1]) and not _has_values(row):
            return index
    return next((index for index, count in enumerate(counts) if count), 0)


def is_underline(row: Row) -> bool:
    """Whether a row is only the dashes that some programs draw below a header."""
    return len(filled(row)) > 1 and not "".join(filled(row)).strip("-=")


def _has_values(row: Row) -> bool:
    return any(_VALUE.fullmatch(cell) for cell in filled(row))


def _is_title(rows: Sequence[Row], index: int) -> bool:
    """Whether a row as full as a header is still a title, since a better header follows it."""
    row = filled(rows[index])
    following = next((each for each in rows[index + 1 :] if filled(each)), [])
    names = filled(following)
    if not names or _has_values(following) or len(names) < len(row):
        return False
    worded = row[0].startswith("#") or row[0].endswith(":") or len(row[0].split()) > 2 or _has_values(row)
    return (worded or len(names) > len(row)) and (
        len(names) > len(row) or not filled(rows[index + 1]) or row[0][0] == "#"
    )


def footer_length(rows: Sequence[Row], width: int, stated: int | None) -> int:
    """How many of a table's last rows are empty, totals or footnotes. `stated` counts those that are not empty."""
    length = _notes_length(rows, width) if width > 1 else 0
    if stated is not None:
        stated = max(stated - sum(bool(filled(row)) for row in rows[len(rows) - length :]), 0)
    for index in reversed(range(len(rows) - length)):
        cells = filled(rows[index])
        if cells and stated is not None:
            if stated == 0:
                break
            stated -= 1
        elif cells and not _is_footer(cells, width, apart=index > 0 and not filled(rows[index - 1])):
            break
        length += 1
    return length


def _notes_length(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are notes that begin with a line of `---`, as those of CDC WONDER do."""
    length = 0
    for count, row in enumerate(reversed(rows), 1):
        if filled(row[1:]) and len(row) >= width:
            break
        if filled(row) == ["---"]:
            length = count
    return length


def _is_footer(cells: list[str], width: int, *, apart: bool) -> bool:
    if _TOTAL.fullmatch(cells[0].rstrip(":")):
        return True
    if _CAPTION.match(cells[0]):
        return True
    if (_REMARK.match(cells[0]) or _TOTAL.match(cells[0])) and " " in cells[0]:
        return not _has_values(cells[1:])
    return width > 1 and len(cells) == 1 and len(cells[0].split()) > (1 if apart else 2)


def record_layout(scan: Scan, header_line: int, footer: Sequence[Row], section: str, *, stated: bool) -> None:
    """Puts what was left out in the manifest, and says so if it could have been data."""
    scan.guessed["header_line"] = header_line
    if rows := sum(bool(filled(row)) for row in footer):
        scan.guessed["footer_lines"] = rows
        if not stated:
            what = (
                "line was taken for a total or footnote"
                if rows == 1
                else f"{rows} lines were taken for totals or footnotes"
            )
            advice = f"If that is wrong, set footer_lines under [{section}]."
            scan.notes.append(Note.of("reading", f"{scan.name}: the last {what} and left out. {advice}"))


def column_names(header: Row, name: str, location: Location) -> list[str]:
    """The study's names, or those in a header, trimmed. A column without a name of its own is named by its place."""
    check_columns(len(header), name)
    if location.names:
        if len(location.names) != len(header):
            raise StudyError(f"{name} has {len(header)} columns, but names lists {len(location.names)}. Name each.")
        return location.names
    names = _trimmed(header)
    counts = Counter(names)
    for index, each in enumerate(names):
        if not each or counts[each] > 1:
            names[index] = f"column_{index + 1}"
            while counts[names[index]]:
                names[index] += "_"
    return names


def refuse_repeated_names(scan: Scan, header: Row, location: Location) -> None:
    """Keeps a name that several columns share, so that a study that uses it is told to choose."""
    sharing: dict[str, list[str]] = {}
    for written, given in zip(_trimmed(header), scan.rows.collect_schema(), strict=True):
        if written and written != given and not location.names:
            sharing.setdefault(written, []).append(given)
    for written, columns in sharing.items():
        scan.unusable[written] = (
            f'{scan.name} has more than one column named "{written}". '
            f"Name the one that you mean by its place: {' or '.join(columns)}."
        )
    if sharing:
        blanks = [pl.lit(None, pl.String).alias(written) for written in sharing]
        scan.rows = scan.rows.with_columns(blanks)
        scan.first_rows = None if scan.first_rows is None else scan.first_rows.with_columns(blanks)


def _trimmed(header: Row) -> list[str]:
    return [" ".join((cell or "").split()) for cell in header]
