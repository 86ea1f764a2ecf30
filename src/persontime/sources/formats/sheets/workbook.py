"""Reads a sheet of an Excel or OpenDocument workbook."""

import io
import re
import struct
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import fastexcel
import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.sources.failures import first_line
from persontime.sources.formats import limits
from persontime.sources.formats.agencies import without_eurostat_flags, without_wonder_totals
from persontime.sources.formats.layout import (
    NOTES_SEARCHED,
    ROWS_SEARCHED,
    column_names,
    footer_length,
    has_content,
    header_index,
    is_underline,
    record_layout,
    refuse_repeated_names,
)
from persontime.sources.formats.sheets.binary import xls_surveys, xlsb_surveys
from persontime.sources.formats.sheets.merged import filled_in, header_of, last_header_row
from persontime.sources.formats.sheets.ods import ods_surveys
from persontime.sources.formats.sheets.survey import Area, Survey, cell_name, part, same_part
from persontime.sources.formats.sheets.xlsx import xlsx_surveys
from persontime.sources.names import folded, matching
from persontime.sources.scan import Scan
from persontime.study.source import Location

_DAMAGE = (
    *(fastexcel.FastExcelError, zipfile.BadZipFile, ParseError, ExpatError, struct.error),
    *(LookupError, ValueError, RuntimeError, StopIteration),
)
_UNCALCULATED = "#FORMULA"


def sheets_of(path: Path, name: str) -> list[str]:
    """The visible sheets that hold anything."""
    try:
        return _filled_sheets(*_opened(path, name, None))
    except StudyError:
        raise
    except _DAMAGE as error:
        raise _unreadable(name, error) from None


def scan_workbook(path: Path, name: str, location: Location, section: str) -> Scan:
    """The table on a sheet. A column of numbers stays numbers, and any other becomes text."""
    try:
        book, surveys = _opened(path, name, location.sheet)
        sheet = _chosen_sheet(book, surveys, name, location, section)
        name, survey = name if len(book.sheet_names) == 1 else f'{name}, sheet "{sheet}"', surveys.get(sheet, Survey())
        _check_extent(survey, name)
        texts, numbers, left = _grids(book, sheet, survey)
    except StudyError:
        raise
    except _DAMAGE as error:
        raise _unreadable(name, error) from None
    scan = _table(texts, numbers, left, survey, name, location, section)
    scan.day_numbers, scan.guessed["sheet"] = _day_numbers(path), sheet
    return without_eurostat_flags(scan)


def _table(
    texts: pl.DataFrame, numbers: pl.DataFrame, left: int, survey: Survey, name: str, location: Location, section: str
) -> Scan:
    """The table among the cells, whose first column is the sheet's column `left`."""
    merged = [
        Area(area.top, area.left - left, min(area.bottom, texts.height - 1), area.right - left)
        for area in survey.merged
        if area.top < texts.height and 0 <= area.left - left < texts.width
    ]
    if location.header_line is None:
        header = last_header_row(header_index(texts.head(ROWS_SEARCHED).rows()), merged)
    else:
        header = location.header_line - 1
    if max(header, 0) >= texts.height:
        raise StudyError(f"{name} has no row {max(header, 0) + 1} to name its columns.")
    last = texts.slice(header + 1).tail(NOTES_SEARCHED + (location.footer_lines or 0)).rows()
    footer = last[len(last) - footer_length(last, texts.width, location.footer_lines) :]
    body = texts.slice(header + 1, texts.height - header - 1 - len(footer))
    kept = body.select(pl.arg_where(has_content() | (texts.width == 1))).to_series().cast(pl.Int64) + header + 1
    kept = kept[1:] if len(kept) and is_underline(texts.row(kept[0])) else kept
    written = header_of(texts, header, merged) if header >= 0 else [None] * texts.width
    names, merged = column_names(written, name, location), [area for area in merged if area.top > header]
    grids = (filled_in(grid, merged)[kept] for grid in (texts, numbers))
    rows = pl.DataFrame(
        [_column(text, number, location.decimal).alias(each) for text, number, each in zip(*grids, names, strict=True)]
    )
    scan = Scan(
        name, rows, int(rows.estimated_size()), untyped=True, locator=lambda row: f"{name}, row {kept[row] + 1}"
    )
    read = set(kept) if merged else set()
    for area in reversed(merged):
        if area.right > area.left or sum(row in read for row in range(area.top, area.bottom + 1)) > 1:
            place = str(Area(area.top, area.left + left, area.bottom, area.right + left))
            scan.merged |= dict.fromkeys(names[area.left : area.right + 1], place)
    for index, column in enumerate(rows if survey.uncalculated else ()):
        if column.dtype == pl.String and len(found := (column == _UNCALCULATED).arg_true()):
            scan.unusable[column.name] = (
                f'{name}, column "{column.name}": the cell {cell_name(kept[found[0]], index + left)} has a formula '
                "that was never calculated. Open the file in Excel or LibreOffice, recalculate it and save it."
            )
    stated = location.footer_lines is not None
    record_layout(scan, header + 1, footer, section, stated=stated)
    refuse_repeated_names(scan, written, location)
    return without_wonder_totals(scan, footer, section, keep=stated)


def _opened(path: Path, name: str, sheet: str | None) -> tuple[fastexcel.ExcelReader, dict[str, Survey]]:
    """The workbook, with the survey of one sheet or of all. fastexcel would hold every cell up to a stray blank."""

    def wanted(each: str) -> bool:
        return sheet is None or folded(each) == folded(sheet)

    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return fastexcel.read_excel(path.read_bytes()), xls_surveys(path, wanted)
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked_size(sum(each.file_size for each in archive.infolist()), name)
        surveys = _surveys(archive, wanted, name)
        cleaned = {key: content for survey in surveys.values() for key, content in survey.cleaned.items()}
        if not cleaned:
            return fastexcel.read_excel(path.read_bytes()), surveys
        with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
            for member in archive.namelist():
                own = (each for key, each in cleaned.items() if same_part(member, key))
                copy.writestr(member, next(own, None) or archive.read(member))
    return fastexcel.read_excel(content.getvalue()), surveys


def _surveys(archive: zipfile.ZipFile, wanted: Callable[[str], bool], name: str) -> dict[str, Survey]:
    if part(archive, "xl/workbook.xml"):
        return xlsx_surveys(archive, wanted)
    if part(archive, "xl/workbook.bin"):
        return xlsb_surveys(archive, wanted)
    surveys = ods_surveys(archive)
    # All the sheets of such a file are loaded when it is opened.
    for sheet, survey in surveys.items():
        _check_extent(survey, f'{name}, sheet "{sheet}"')
    return surveys


def _check_extent(survey: Survey, name: str) -> None:
    if limits.is_too_large(survey.height * survey.width, survey.filled):
        raise StudyError(
            f"{name} reaches to the cell {cell_name(survey.height - 1, survey.width - 1)}. The limit is "
            f"{limits.MOST_CELLS:,} cells, or {limits.MOST_SPARSE_CELLS:,} if nearly all are empty. "
            "Delete what stands far from the table, or save the table as CSV."
        )


def _filled_sheets(book: fastexcel.ExcelReader, surveys: dict[str, Survey]) -> list[str]:
    def is_filled(name: str, survey: Survey) -> bool:
        if limits.is_too_large(survey.height * survey.width, survey.filled):
            return True
        sheet = book.load_sheet(name, header_row=None, n_rows=1)
        return bool(sheet.width) and sheet.visible == "visible"

    return [name for name in book.sheet_names if is_filled(name, surveys.get(name, Survey()))]


def _unreadable(name: str, error: Exception) -> StudyError:
    return StudyError(
        f"{name} could not be read as a workbook: {first_line(error)}. Check that it is complete and has no password."
    )


def _chosen_sheet(
    book: fastexcel.ExcelReader, surveys: dict[str, Survey], name: str, location: Location, section: str
) -> str:
    names = book.sheet_names
    if location.sheet is not None:
        if found := matching(location.sheet, names):
            return found[0]
        raise StudyError(
            f'[{section}] sheet: {name} has no sheet "{location.sheet}". {did_you_mean(location.sheet, names)}'
        )
    filled = names if len(names) == 1 else _filled_sheets(book, surveys) or names[:1]
    if len(filled) > 1:
        raise StudyError(f'{name} has the sheets {", ".join(filled)}.\nAdd sheet = "ITS NAME" under [{section}].')
    return filled[0]


def _grids(book: fastexcel.ExcelReader, sheet: str, survey: Survey) -> tuple[pl.DataFrame, pl.DataFrame, int]:
    """Every cell as text, the cells that hold a number with all their digits, and the place of the first column."""

    def load(dtype: fastexcel.DType) -> fastexcel.ExcelSheet:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)

    loaded = load("string")
    cells, failures = loaded.to_arrow_with_errors()
    left = min((column.absolute_index for column in loaded.selected_columns), default=0)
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
    grids = texts, pl.DataFrame(numbers), left
    return _trimmed(*(_with_uncalculated(*grids, survey) if survey.uncalculated else grids))


def _with_uncalculated(
    texts: pl.DataFrame, numbers: pl.DataFrame, left: int, survey: Survey
) -> tuple[pl.DataFrame, pl.DataFrame, int]:
    """The grids with a mark for each formula that has no value. Such cells may lie outside what was read."""
    rows: dict[int, list[int]] = {}
    for area in survey.uncalculated:
        for column in range(area.left, area.right + 1):
            rows.setdefault(column, []).extend(range(area.top, area.bottom + 1))
    first = min(left, *rows)

    def marked(grid: pl.DataFrame, dtype: type[pl.DataType], mark: str | None) -> pl.DataFrame:
        columns = []
        for column in range(first, max(survey.width, left + grid.width)):
            cells = grid[:, column - left] if 0 <= column - left < grid.width else pl.Series(dtype=dtype)
            cells = cells.extend_constant(None, max(survey.height, grid.height) - len(cells))
            columns.append((cells.scatter(rows[column], mark) if column in rows else cells).alias(str(column)))
        return pl.DataFrame(columns)

    return marked(texts, pl.String, _UNCALCULATED), marked(numbers, pl.Float64, None), first


def _trimmed(texts: pl.DataFrame, numbers: pl.DataFrame, left: int) -> tuple[pl.DataFrame, pl.DataFrame, int]:
    """The grids without the blank rows below and the blank columns to the right."""
    lasts = texts.select((pl.all().str.strip_chars() != "").arg_true().max()).row(0) if texts.width else ()
    ends = [(row + 1, column) for column, row in enumerate(lasts, 1) if row is not None]
    height, width = map(max, zip((0, 0), *ends, strict=True)) if ends else (0, 0)
    return texts[:height, :width], numbers[:height, :width], left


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
