"""Surveys the sheets of an .xlsx file. Patterns do it, since an XML parser would be slow."""

import re
from collections.abc import Callable
from xml.etree import ElementTree
from zipfile import ZipFile

import polars as pl

from persontime.sources.formats.sheets.survey import Area, Survey, cell_name, part, parts_by_id

_TAG = r"(?:[A-Za-z0-9]+:)?"
_ROW_OR_CELL = rf"(?s)<{_TAG}row(?:\s[^>]*)?>|<{_TAG}c(?:\s[^>]*)?/>|<{_TAG}c(?:\s[^>]*)?>.*?</{_TAG}c>"
_MERGED = rf"""<{_TAG}mergeCell\s[^>]*ref=["']\$?[A-Z]+\$?[0-9]+:\$?[A-Z]+\$?[0-9]+"""
_ONLY_SPACES = r"^(?:<[^>]*>|\s|&#(?:32|160|9|10|13|x20|xA0);|_x000D_)*$"


def xlsx_surveys(archive: ZipFile, wanted: Callable[[str], bool]) -> dict[str, Survey]:
    """The surveys of the wanted sheets, by name."""
    book, parts = ElementTree.fromstring(part(archive, "xl/workbook.xml")), parts_by_id(archive, "workbook.xml")
    stale = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.findall("{*}calcPr"))
    strings = _found(part(archive, "xl/sharedStrings.xml"), rf"(?s)<{_TAG}si\s*/>|<{_TAG}si[\s>].*?</{_TAG}si>")
    blanks = strings.str.contains(_ONLY_SPACES).arg_true().cast(pl.String)
    surveys = {}
    for sheet in book.findall("{*}sheets/{*}sheet"):
        if wanted(sheet.attrib["name"]):
            name = parts[next(value for key, value in sheet.items() if key.endswith("}id"))]
            surveys[sheet.attrib["name"]] = _survey(part(archive, name), name, blanks, stale=stale)
    return surveys


def _found(xml: bytes, pattern: str) -> pl.Series:
    return pl.Series("xml", [xml.decode(errors="replace")]).str.extract_all(pattern)[0]  # type: ignore[no-any-return]


def _survey(xml: bytes, name: str, blank_strings: pl.Series, *, stale: bool) -> Survey:
    cells = _cells(xml, blank_strings)
    filled, formulas = cells.filter(~pl.col("blank")), cells.filter("formula")
    height, width = filled.select((pl.col("row", "column").max() + 1).fill_null(0)).row(0)
    survey = Survey(height, width, filled.height)
    for text in _found(xml, _MERGED):
        (left, top), (right, bottom) = re.findall(r"([A-Z]+)\$?([0-9]+)", text.rpartition("ref=")[2])
        survey.merged.append(Area(int(top) - 1, _column_number(left), int(bottom) - 1, _column_number(right)))
    # Programs that cannot calculate store 0, and ask for the whole workbook to be calculated when it is opened.
    if not (stale and formulas["value"].is_in(["", "0"]).all()):
        formulas = formulas.filter(pl.col("value") == "", ~pl.col("xml").str.contains(r"""^[^>]*\st=["']str"""))
    survey.uncalculated = [Area(*place, *place) for place in formulas.select("row", "column").iter_rows()]
    if cells.select(((pl.col("row") >= height) | (pl.col("column") >= width)).any()).item():
        survey.cleaned[name] = _sheet_of(filled)
    return survey


def _cells(xml: bytes, blank_strings: pl.Series) -> pl.DataFrame:
    """The cells that hold a value or a formula. A row or cell that does not say where it is follows the last."""
    text, is_row, at = pl.col("xml"), pl.col("is_row"), pl.col("at")
    found = _found(xml, _ROW_OR_CELL).to_frame("xml").lazy()
    found = found.with_columns(
        is_row=text.str.contains(f"^<{_TAG}row"),
        at=text.str.extract(r"""^[^>]*?\sr=["'][A-Za-z]*[0-9]+""", 0),
    ).with_columns(at.str.extract("[A-Za-z]*[0-9]+$", 0))
    places = found.collect()
    letters = at.str.strip_chars_end("0123456789").str.to_uppercase()
    numbers = {each: _column_number(each) for each in places.select(letters.unique().drop_nulls()).to_series()}
    row = at.str.extract("[0-9]+", 0).cast(pl.Int64) - 1
    column = pl.when(is_row).then(-1).otherwise(letters.replace_strict(numbers, default=None, return_dtype=pl.Int64))
    rows_passed, passed = is_row.cast(pl.Int64).cum_sum(), pl.int_range(pl.len())
    value = text.str.extract(rf"<{_TAG}v(?:\s[^>/]*)?>[^<]*", 0).str.replace("^[^>]*>", "").fill_null("")
    shared = text.str.contains(r"""^[^>]*\st=["']s["']""") & pl.col("value").is_in(blank_strings.implode())
    return (
        places.lazy()
        .with_columns(
            row=(row - rows_passed).forward_fill().fill_null(-1) + rows_passed,
            column=(column - passed).forward_fill() + passed,
        )
        .filter(~is_row, text.str.contains(rf"<{_TAG}(?:v|f|is)[\s/>]"))
        .with_columns(value=value, formula=text.str.contains(rf"<{_TAG}f[\s/>]"))
        .with_columns(blank=~pl.col("formula") & (shared | text.str.contains(_ONLY_SPACES)))
        .collect()
    )


def _sheet_of(cells: pl.DataFrame) -> bytes:
    """A sheet with only these cells."""
    letters = {column: cell_name(0, column)[:-1] for column in cells["column"].unique()}
    place = pl.concat_str(pl.col("column").replace_strict(letters, return_dtype=pl.String), pl.col("row") + 1)
    rest = pl.col("xml").str.replace(r"""^([^>]*?)\sr=["'][^"']*["']""", "$1").str.replace(f"^<{_TAG}c", "")
    body = pl.concat_str(pl.lit('<c r="'), place, pl.lit('"'), rest).str.replace_all(f"(</?){_TAG}", "$1")
    return f"<worksheet><sheetData>{cells.select(body.str.join('')).item()}</sheetData></worksheet>".encode()


def _column_number(letters: str) -> int:
    return sum(int(26**place) * (ord(letter) - ord("A") + 1) for place, letter in enumerate(reversed(letters))) - 1
