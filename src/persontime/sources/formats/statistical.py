"""Reads Stata, SAS and SPSS files, with their dates and value labels."""

import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.scan import Scan
from persontime.study.source import Location

_SAS_ZERO, _SPSS_ZERO = datetime(1960, 1, 1), datetime(1582, 10, 14)
_DAY = 86_400_000
_TRANSPORT_RECORD = 80
# A date is a number with a display format: its pattern, the moment that 0 means, and the milliseconds in 1.
_STATA = ((r"%-?t?d", _SAS_ZERO, _DAY), (r"%-?tc", _SAS_ZERO, 1))
_SAS = (
    (r"DATETIME|DATEAMPM|DT|MDYAMPM|NLDATM|[BE]8601D[TNXZ]|IS8601D[TNZ]|EURDFDT", _SAS_ZERO, 1000),
    (r"DATE|DDMMYY|MMDDYY|YYMM|YYMON|MMYY|MONYY|YYQ|YEAR\d*\.?$|WORDDAT|WEEKDAT|JULIAN|NLDATE", _SAS_ZERO, _DAY),
    (r"[BE]8601DA|IS8601DA|EURDF", _SAS_ZERO, _DAY),
)
_SPSS = ((r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", _SPSS_ZERO, 1000),)
_FORMATS = {
    ".dta": ("read_dta", _STATA),
    ".sas7bdat": ("read_sas7bdat", _SAS),
    ".xpt": ("read_xport", _SAS),
    ".sav": ("read_sav", _SPSS),
    ".zsav": ("read_sav", _SPSS),
    ".por": ("read_por", _SPSS),
}


def scan_statistical(path: Path, name: str, location: Location, section: str, needed: Callable[[str], bool]) -> Scan:
    """The needed columns of a file."""
    function, date_formats = _FORMATS[path.suffix.lower()]
    options = {"encoding": location.encoding} if location.encoding and function != "read_por" else {}

    def read(**more: Any) -> Any:
        return getattr(pyreadstat, function)(str(path), output_format="polars", **options, **more)

    if function == "read_xport" and path.stat().st_size % _TRANSPORT_RECORD:
        raise StudyError(f"{name} could not be read: it ends in the middle of a record. Check that it is complete.")
    try:
        names = read(metadataonly=True)[1].column_names
        rows, meta = read(usecols=[each for each in names if needed(each)] or None, disable_datetime_conversion=True)
        labels = _catalog_labels(path, meta) if function == "read_sas7bdat" else meta.variable_value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise StudyError(
            f"{name} could not be read: {first_line(error)}. Check that it is complete. "
            f'If the trouble is its text, add encoding = "cp1252" or the like under [{section}].'
        ) from None
    for column in rows.columns:
        form = meta.original_variable_types.get(column) or ""
        if rows[column].dtype.is_numeric():
            rows = rows.with_columns(_by_display_format(pl.col(column), form, date_formats).alias(column))
        if rows[column].dtype.is_float() and meta.readstat_variable_types[column] == "float":
            rows = rows.with_columns(pl.col(column).cast(pl.Float32))
    unfetched = [each for each in names if each not in rows.columns]
    return Scan(name, rows, int(rows.estimated_size()), labels=labels, unfetched=unfetched)


def _by_display_format(number: pl.Expr, form: str, date_formats: tuple[tuple[str, datetime, int], ...]) -> pl.Expr:
    if re.match(r"%-?tm", form):  # Stata's months are no days, so they are written as a year and month.
        months = number.cast(pl.Int64)
        return pl.format("{}-{}", 1960 + months // 12, (months % 12 + 1).cast(pl.String).str.zfill(2))
    for pattern, zero, milliseconds in date_formats:
        if re.match(pattern, form, re.IGNORECASE):
            steps = number.cast(pl.Float64).fill_nan(None)
            steps = steps.floor() if milliseconds == _DAY else steps
            return zero + pl.duration(milliseconds=(steps * milliseconds).round().cast(pl.Int64), time_unit="us")
    return number


def _catalog_labels(path: Path, meta: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalog beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            formats = pyreadstat.read_sas7bcat(str(catalog), output_format="polars")[1].value_labels
            return {column: formats[form] for column, form in meta.variable_to_label.items() if form in formats}
    return {}
