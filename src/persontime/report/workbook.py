"""A result as one Excel workbook, for a manuscript."""

import io
import math
import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import Any

from persontime.errors import StudyError
from persontime.report.display import heading, labeled, stand_in, suppressed_rows
from persontime.report.methods import methods
from persontime.report.references import references
from persontime.result.contents import Contents
from persontime.tables.layout import MARK_MEANS, Layout
from persontime.tables.table import ResultTable
from persontime.text import printable, width
from persontime.wording import number

_ABOUT = "About"
_HEADER_ROW = 2
# Excel's own limits.
_MOST_ROWS, _LONGEST_NAME, _LARGEST_EXACT, _FIRST_DATE = 1_048_576, 31, 10**15, date(1900, 3, 1)


def as_workbook(contents: Contents) -> bytes:
    """A sheet about the study, and one for each table that does not show individuals."""
    import xlsxwriter

    tables = contents.summaries
    sheets = _sheet_names(tables)
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.fromisoformat(contents.about["created"])})
        _write_about(_Sheet(book, _ABOUT), contents, {sheets[name]: table for name, table in tables.items()})
        for name, table in tables.items():
            page = _Sheet(book, sheets[name])
            page.write(0, 0, f"{name}: {table.caption}", bold=True)
            page.write(1, 0, MARK_MEANS if any(suppressed_rows(table)) else "")
            page.sheet.freeze_panes(_HEADER_ROW + 1, 0)
            if layout := contents.layout(name):
                _write_layout(page, layout)
            else:
                _write_table(page, name, table)
    return stream.getvalue()


class _Sheet:
    """A worksheet on which text is always written as text, so that none becomes a formula or a link."""

    def __init__(self, book: Any, name: str) -> None:
        self.book, self.sheet = book, book.add_worksheet(name)
        self._styles: dict[str, Any] = {}

    def write(self, row: int, column: int, value: Any, **style: Any) -> None:
        if isinstance(value, bool):
            self.sheet.write_boolean(row, column, value, self._style(style))
        elif isinstance(value, int | float) and _fits(value):
            self.sheet.write_number(row, column, value, self._style(style))
        elif type(value) is date and value >= _FIRST_DATE:
            self.sheet.write_datetime(row, column, value, self._style(style | {"num_format": "yyyy-mm-dd"}))
        elif value != "":
            # The format keeps it text even when the cell is edited.
            self.sheet.write_string(row, column, printable(str(value)), self._style(style | {"quote_prefix": True}))

    def _style(self, style: dict[str, Any]) -> Any:
        if repr(style) not in self._styles:
            self._styles[repr(style)] = self.book.add_format(style)
        return self._styles[repr(style)]


def _fits(value: float) -> bool:
    return abs(value) < _LARGEST_EXACT if isinstance(value, int) else math.isfinite(value)


def _sheet_names(tables: Iterable[str]) -> dict[str, str]:
    """Excel wants short names that differ by more than case, and keeps "History" for itself."""
    names, taken = {}, {_ABOUT.casefold(), "history"}
    for table in tables:
        plain = re.sub(r"[^\w -]", "_", table)
        name, copy = plain[:_LONGEST_NAME], 1
        while name.casefold() in taken:
            copy += 1
            name = f"{plain[: _LONGEST_NAME - len(str(copy)) - 1]} {copy}"
        names[table] = name
        taken.add(name.casefold())
    return names


def _write_about(page: _Sheet, contents: Contents, sheets: dict[str, ResultTable]) -> None:
    about, paragraphs = contents.about, methods(contents)
    sections = {
        "Warnings": [("", note) for note in contents.remarks(warning=True)],
        "Sheets": [(name, table.caption) for name, table in sheets.items()],
        "Methods": [("", paragraph) for paragraph in paragraphs],
        "References": [("", source) for source in references(paragraphs)],
        "Notes": [("", note) for note in contents.remarks(warning=False)],
        "Made": [("persontime", about["product_version"]), ("on", about["created"])],
    }
    page.sheet.set_column(0, 0, 24)
    page.sheet.set_column(1, 1, 110)
    page.write(0, 0, contents.title or "Results", bold=True, font_size=14)
    row = 2
    for title, lines in sections.items():
        if lines:
            page.write(row, 0, title, bold=True)
            for position, (name, text) in enumerate(lines, row + 1):
                page.write(position, 0, name, valign="top")
                page.write(position, 1, text, valign="top", text_wrap=True)
            row += len(lines) + 2


def _write_table(page: _Sheet, name: str, table: ResultTable) -> None:
    frame, hidden = labeled(table), suppressed_rows(table)
    if frame.height + _HEADER_ROW >= _MOST_ROWS:
        raise StudyError(f'The table "{name}" has more rows than a workbook can hold. Use its CSV file.')
    for position, column in enumerate(frame):
        amount, title = table.is_amount(column.name), heading(table, column.name)
        side = "right" if amount else "left"
        page.write(_HEADER_ROW, position, title, bold=True, bottom=1, align=side)
        widest = width(title)
        for row, (value, hide) in enumerate(zip(column, hidden, strict=True), _HEADER_ROW + 1):
            cell = stand_in(table, column.name, hide) if value is None else value
            text = number(cell) if amount and isinstance(cell, int | float) else str(cell)
            page.write(row, position, cell, align=side, num_format=_number_format(text) if amount else "General")
            widest = max(widest, width(text))
        page.sheet.set_column(position, position, min(widest + 3, 60))


def _write_layout(page: _Sheet, layout: Layout) -> None:
    for position, (title, *cells) in enumerate(zip(layout.headings, *layout.lines(""), strict=True)):
        side = "right" if position else "left"
        page.write(_HEADER_ROW, position, title, bold=True, bottom=1, align=side)
        for row, (cell, own) in enumerate(zip(cells, layout.rows, strict=True), _HEADER_ROW + 1):
            page.write(row, position, cell, align=side, indent=int(own.indented and not position))
        page.sheet.set_column(position, position, min(max(map(width, [title, *cells])) + 4, 60))
    for row, note in enumerate(layout.notes, _HEADER_ROW + len(layout.rows) + 2):
        page.write(row, 0, note)


def _number_format(text: str) -> str:
    """The format that shows a number as the other outputs do. The cell keeps every digit."""
    if "e" in text:
        return "0.00E+00"
    return f"#,##0.{'0' * len(text.partition('.')[2])}".removesuffix(".")
