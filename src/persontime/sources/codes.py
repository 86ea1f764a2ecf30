"""Reads code lists."""

import re
from pathlib import Path

import polars as pl

from persontime.errors import StudyError
from persontime.sources.expressions import column_named
from persontime.sources.files import format_of, scan_files
from persontime.sources.packed import unpacked
from persontime.sources.scan import matching
from persontime.study.decoding import to_utf8
from persontime.study.source import CodeList, Location


def read_codes(path: Path, code_list: CodeList, place: str) -> list[str]:
    """The codes of a list. Each prefix ends in `*`."""
    name = code_list.file.as_posix()
    codes = _plain_lines(path, name) if code_list.column is None and format_of(path) == "text" else None
    if codes is None:
        codes = _column_of_codes(path, name, code_list.column, place)
    codes = [re.sub(r"[*%]+$", "*", code.strip()) for code in codes if code.strip().rstrip("*%")]
    if not codes:
        raise StudyError(f"{place}: {name} holds no codes.")
    return [f"{code}*" for code in codes] if code_list.prefix else codes


def _column_of_codes(path: Path, name: str, column: str | None, place: str) -> list[str]:
    rows = scan_files({name: path}, name, Location(), place).rows.lazy().collect()
    alone = column is None and rows.width == 1
    if column is None and not alone and not matching("code", rows.columns):
        raise StudyError(
            f"{place}: {name} has the columns {', '.join(rows.columns)}. Say which holds the codes, "
            f'as in {{ file = "{name}", column = "{rows.columns[0]}" }}.'
        )
    values = rows.to_series() if alone else rows[column_named(column or "code", rows.columns, place, name)]
    texts = values.drop_nulls().cast(pl.String)
    codes = texts.str.strip_suffix(".0") if values.dtype.is_float() else texts
    # A lone column may have no header, and then its first code was taken for one.
    return [*codes, values.name] if alone else codes.to_list()


def _plain_lines(path: Path, name: str) -> list[str] | None:
    """The lines of a file that has one code on each. A header among them matches nothing, so it can stay."""
    lines = to_utf8(unpacked(path, name), None, name, "Save the file as UTF-8.")[0].decode().splitlines()
    lines = [re.sub(r"(^|\s)#.*", "", line).strip().strip('"') for line in lines]
    return None if any(delimiter in line for line in lines for delimiter in ",;\t|") else lines
