"""Surveys the sheets of Excel's binary files, .xlsb and .xls."""

import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from zipfile import ZipFile

from persontime.sources.failures import first_line
from persontime.sources.formats.sheets.survey import Area, Survey, part, parts_by_id

# The kinds of record in an .xlsb file.
_ROW, _TEXT, _SHARED_TEXT, _STRING, _SHEET, _MERGED = 0, 6, 7, 19, 156, 176
_VALUES = range(2, 12)


def xls_surveys(path: Path, wanted: Callable[[str], bool]) -> dict[str, Survey]:
    """The merged cells of the wanted sheets. The format itself keeps a sheet small."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            ranges = {
                name: book.get_sheet_by_name(name).merged_cell_ranges for name in filter(wanted, book.sheet_names)
            }
    except CalamineError as error:
        raise ValueError(first_line(error)) from None
    return {name: Survey(merged=[Area(*first, *last) for first, last in each or ()]) for name, each in ranges.items()}


def xlsb_surveys(archive: ZipFile, wanted: Callable[[str], bool]) -> dict[str, Survey]:
    """The surveys of the wanted sheets, by name."""
    strings = (_text(body, 1) for kind, body, _ in _records(part(archive, "xl/sharedStrings.bin")) if kind == _STRING)
    blanks = {index for index, text in enumerate(strings) if not text.strip()}
    parts, surveys = parts_by_id(archive, "workbook.bin"), {}
    for kind, body, _ in _records(part(archive, "xl/workbook.bin")):
        if kind == _SHEET and (link := _text(body, 8)) in parts and wanted(name := _text(body, 12 + 2 * len(link))):
            surveys[name] = _survey(part(archive, parts[link]), parts[link], blanks)
    return surveys


def _survey(sheet: bytes, name: str, blank_strings: set[int]) -> Survey:
    survey, row, kept = Survey(), 0, bytearray()
    for kind, body, whole in _records(sheet):
        if kind == _ROW:
            row = _number(body, 0)
        elif kind == _MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            survey.merged.append(Area(top, left, bottom, right))
        elif (kind == _TEXT and not _text(body, 8).strip()) or (
            kind == _SHARED_TEXT and _number(body, 8) in blank_strings
        ):
            continue
        elif kind in _VALUES:
            survey.add(Area(row, column := _number(body, 0), row, column))
        kept += whole
    if len(kept) < len(sheet):
        survey.cleaned[name] = bytes(kept)
    return survey


def _records(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """The kind, the body and all the bytes of each record. Kind and length are written seven bits to a byte."""
    place = 0
    while (start := place) < len(data):
        numbers = [0, 0]
        for index in (0, 1):
            for shift in (0, 7, 14, 21):
                numbers[index] |= (data[place] & 0x7F) << shift
                place += 1
                if data[place - 1] < 0x80:
                    break
        place += numbers[1]
        yield numbers[0], data[place - numbers[1] : place], data[start:place]


def _number(body: bytes, place: int) -> int:
    return int.from_bytes(body[place : place + 4], "little")


def _text(body: bytes, place: int) -> str:
    return body[place + 4 : place + 4 + 2 * _number(body, place)].decode("utf-16-le", errors="replace")
