"""Reads code lists."""

import re
from pathlib import Path
from string import ascii_uppercase, digits

import polars as pl

from persontime.errors import StudyError
from persontime.sources.formats.files import format_of, scan_files
from persontime.sources.formats.packed import unpacked
from persontime.sources.names import column_named, matching
from persontime.study.decoding import to_utf8
from persontime.study.source import CodeList, Location

_DASH = re.compile(r"\s*[-\u2010-\u2015\u2212]\s*")
# A capital X after a digit is part of real codes, such as T36.0X.
_ANY_ENDING = re.compile(r"\.[xX]+$|(?<=\d)x+$")
_MOST_IN_A_RANGE = 100_000


def read_codes(path: Path, code_list: CodeList, key_path: str) -> list[str]:
    """The codes of a list. Each prefix ends in `*`."""
    name = code_list.file.as_posix()
    codes = _plain_lines(path, name) if code_list.column is None and format_of(path) == "text" else None
    if codes is None:
        codes = _column_of_codes(path, name, code_list.column, key_path)
    if not (codes := patterns(codes, code_list, key_path)):
        raise StudyError(f"{key_path}: {name} holds no codes.")
    return codes


def patterns(codes: list[str], code_list: CodeList, key_path: str) -> list[str]:
    """What the codes of a list stand for, as they are written there. Each prefix ends in `*`."""
    codes = [re.sub(r"[*%]+$", "*", code.strip()) for code in codes if code.strip().rstrip("*%")]
    if code_list.ranges:
        codes = [each for code in codes for each in _written_out(code, f"{key_path}: {code_list.file.as_posix()}")]
    return [f"{code.rstrip('*')}*" for code in codes] if code_list.prefix else codes


def looks_like_range(code: str) -> bool:
    """Whether `ranges = true` would read the code as several."""
    return bool(_ends(code) or _ANY_ENDING.search(code))


def _ends(code: str) -> tuple[str, str] | None:
    ends = [_ANY_ENDING.sub("", end.rstrip("*%")) for end in _DASH.split(code)]
    shapes = {re.sub(r"[0-9A-Za-z]", "0", end) for end in ends}
    is_range = len(ends) == 2 and len(shapes) == 1 and re.fullmatch(r"0+\.?0*", shapes.pop())
    return (ends[0], ends[1]) if is_range and ends[0].upper() <= ends[1].upper() else None


def _written_out(code: str, key_path: str) -> list[str]:
    """The prefixes that a range stands for. Any other code stands for itself."""
    if not (ends := _ends(code)):
        if _DASH.search(code) or re.search(r"\.\d*x+\d", code):
            raise StudyError(
                f'{key_path} has "{code}", which is not a range. Write both ends in full and equally long, the lower '
                "first, as in I20-I25, and x only at the end. Keep other codes in a list without ranges = true."
            )
        return [_ANY_ENDING.sub("*", code)]
    low, high = (end.upper() for end in ends)
    prefixes = [""]
    for length, pair in enumerate(zip(low, high, strict=True), 1):
        # ICD-10-CM has letters in the third place, such as C4A between C49 and C50.
        only_digits = "".join(pair).isdigit() and (length != 3 or low[0].isdigit())
        signs = "." if "." in pair else digits if only_digits else digits + ascii_uppercase
        prefixes = [
            start + sign for start in prefixes for sign in signs if low[:length] <= start + sign <= high[:length]
        ]
        if len(prefixes) > _MOST_IN_A_RANGE:
            raise StudyError(f'{key_path} has "{code}", a range of over {_MOST_IN_A_RANGE:,} codes. Shorten its ends.')
    return [f"{prefix.lower() if code.islower() else prefix}*" for prefix in prefixes]


def _column_of_codes(path: Path, name: str, column: str | None, key_path: str) -> list[str]:
    rows = scan_files({name: path}, name, Location(), key_path).rows.lazy().collect()
    alone = column is None and rows.width == 1
    if column is None and not alone and not matching("code", rows.columns):
        raise StudyError(
            f"{key_path}: {name} has the columns {', '.join(rows.columns)}. Say which holds the codes, "
            f'as in {{ file = "{name}", column = "{rows.columns[0]}" }}.'
        )
    values = rows.to_series() if alone else rows[column_named(column or "code", rows.columns, key_path, name)]
    texts = values.drop_nulls().cast(pl.String)
    codes = texts.str.strip_suffix(".0") if values.dtype.is_float() else texts
    # A lone column may have no header, and then its first code was taken for one.
    return [*codes, values.name] if alone else codes.to_list()


def _plain_lines(path: Path, name: str) -> list[str] | None:
    """The lines of a file that has one code on each. A header among them matches nothing, so it can stay."""
    lines = to_utf8(unpacked(path, name), name, "Save the file as UTF-8.")[0].decode().splitlines()
    lines = [re.sub(r"(^|\s)#.*", "", line).strip().strip('"') for line in lines]
    return None if any(delimiter in line for line in lines for delimiter in ",;\t|") else lines
