"""Reads a sheet of an Excel or OpenDocument workbook."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

import fastexcel
import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.sources.failures import first_line
from persontime.sources.formats.layout import (
    ROWS_SEARCHED,
    column_names,
    footer_length,
    has_content,
    header_index,
    is_underline,
    record_layout,
)
from persontime.sources.names import matching
from persontime.sources.scan import Scan
from persontime.study.source import Location


def sheets_of(path: Path, name: str) -> list[str]:
    """The visible sheets that hold anything."""
    try:
        book = fastexcel.read_excel(path)
        sheets = (book.load_sheet(sheet, header_row=None, n_rows=1) for sheet in book.sheet_names)
        return [sheet.name for sheet in sheets if sheet.width and sheet.visible == "visible"]
    except fastexcel.FastExcelError as error:
        raise _unreadable(name, error) from None


def scan_workbook(path: Path, name: str, location: Location, section: str) -> Scan:
    """The table on a sheet. A column of numbers stays numbers, and any other becomes text."""
    try:
        book = fastexcel.read_excel(path)
        sheet = _chosen_sheet(book.sheet_names, path, name, location, section)
        texts, numbers = _grids(book, sheet)
    except fastexcel.FastExcelError as error:
        raise _unreadable(name, error) from None
    name = name if len(book.sheet_names) == 1 else f'{name}, sheet "{sheet}"'
    header = location.header_line - 1 if location.header_line else header_index(texts.head(ROWS_SEARCHED).rows())
    if header >= texts.height:
        raise StudyError(f"{name} has no row {header + 1} to name its columns.")
    last = texts.slice(header + 1).tail(ROWS_SEARCHED + (location.footer_lines or 0)).rows()
    footer = last[len(last) - footer_length(last, texts.width, location.footer_lines) :]
    body = texts.slice(header + 1, texts.height - header - 1 - len(footer))
    kept = body.select(pl.arg_where(has_content() | (texts.width == 1))).to_series() + header + 1
    kept = kept[1:] if len(kept) and is_underline(texts.row(kept[0])) else kept
    columns = [
        _column(text[kept], number[kept], location.decimal).alias(column)
        for text, number, column in zip(texts, numbers, column_names(texts.row(header), name), strict=True)
    ]
    rows = pl.DataFrame(columns)
    scan = Scan(name, rows, int(rows.estimated_size()), untyped=True, day_numbers=_day_numbers(path))
    scan.locator = lambda row: f"{name}, row {kept[row] + 1}"
    scan.guessed["sheet"] = sheet
    record_layout(scan, header + 1, footer, section, stated=location.footer_lines is not None)
    return scan


def _unreadable(name: str, error: Exception) -> StudyError:
    return StudyError(
        f"{name} could not be read as a workbook: {first_line(error)}. Check that it is complete and has no password."
    )


def _chosen_sheet(names: list[str], path: Path, name: str, location: Location, section: str) -> str:
    if location.sheet is not None:
        if found := matching(location.sheet, names):
            return found[0]
        raise StudyError(
            f'[{section}] sheet: {name} has no sheet "{location.sheet}". {did_you_mean(location.sheet, names)}'
        )
    filled = names if len(names) == 1 else sheets_of(path, name) or names[:1]
    if len(filled) > 1:
        raise StudyError(f'{name} has the sheets {", ".join(filled)}.\nAdd sheet = "ITS NAME" under [{section}].')
    return filled[0]


def _grids(book: fastexcel.ExcelReader, sheet: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Every cell as text, and the cells that hold a number with all their digits."""

    def load(dtype: fastexcel.DType) -> fastexcel.ExcelSheet:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)

    cells, failures = load("string").to_arrow_with_errors()
    texts = pl.DataFrame(cells)
    # A failed formula would otherwise pass for an empty cell.
    for failure in failures.errors if failures else ():
        if "Error(NA)" not in failure.detail:
            texts[failure.offset_position] = "#ERROR"
    # Only numbers and truth values convert to Boolean, so this tells the number 7 from the text 007.
    converts = load("boolean").to_polars()
    numbers = [
        number.set(truth.is_null() | text.is_in(["true", "false"]).fill_null(True), None)
        for text, truth, number in zip(texts, converts, load("float").to_polars(), strict=True)
    ]
    return texts, pl.DataFrame(numbers)


def _column(text: pl.Series, number: pl.Series, decimal: str | None) -> pl.Series:
    if number.count() == text.count() > 0:
        return number
    # With a fourth decimal, 1.234 cannot be taken for a thousand.
    written = number.cast(pl.String).str.strip_suffix(".0").str.replace(r"(\.[0-9]{3})$", "${1}0")
    return written.str.replace(".", decimal or ".", literal=True).fill_null(text)


def _day_numbers(path: Path) -> str:
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as book:
        if re.search(rb'date1904="(1|true)"', book.read("xl/workbook.xml")):
            return "excel1904"
    return "excel"
