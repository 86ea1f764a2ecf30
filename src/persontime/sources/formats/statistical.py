"""Reads Stata, SAS and SPSS files, with their dates and value labels."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.scan import Scan
from persontime.sources.spool import Spool
from persontime.study.source import Location

_SAS_ZERO, _SPSS_ZERO = datetime(1960, 1, 1), datetime(1582, 10, 14)
_DAY = 86_400_000
_TRANSPORT_RECORD = 80
# Each is a Python object at first.
_CELLS_AT_ONCE = 10_000_000
# A date is a number with a display format: its pattern, the moment that 0 means, and the milliseconds in 1.
_STATA = ((r"%-?t?d.*", _SAS_ZERO, _DAY), (r"%-?t[cC].*", _SAS_ZERO, 1))
_STATA_PERIODS = {"w": "week", "m": "month", "q": "quarter", "h": "half-year", "y": "year"}
# The years in which a leap second came just before 1 January, and just before 1 July.
_LEAP_SECONDS = {
    1: (1973, 1974, 1975, 1976, 1977, 1978, 1979, 1980, 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017),
    7: (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015),
}
# SAS formats are matched by their whole names, since users name their own: DTHCAUS, DATEGRP.
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(EUR|[A-Z]{3})DFDT|[BE]8601(D[TNXZ]|LX)|IS8601D[TNZ]"
    r"|NLDATM(AP|DT|[LMSWZ]|MD[LMS]?|MN|TZ|W[NZ]|Y[MQ][LMS]?|Y[RW])?"
)
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|YEAR|(WORD|WEEK)DAT[EX]|JULIAN|MINGUO|NENGO"
    r"|(YY)?WEEK[UVW]|[BE]8601DA|IS8601DA|(EUR|[A-Z]{3})DF(D[DEN]|DWN|M[NY]|W[DK]X)"
    r"|NLDATE([LMSW]|MD[LMS]?|MN|WN|Y[MQ][LMS]?|Y[RW])?"
)
_WIDTH = r"[0-9]*\.?[0-9]*"
_SAS = ((f"(?i)({_SAS_MOMENTS}){_WIDTH}", _SAS_ZERO, 1000), (f"(?i)({_SAS_DAYS}){_WIDTH}", _SAS_ZERO, _DAY))
_SPSS = ((f"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR){_WIDTH}", _SPSS_ZERO, 1000),)
_FORMATS = {
    ".dta": ("read_dta", _STATA),
    ".sas7bdat": ("read_sas7bdat", _SAS),
    ".xpt": ("read_xport", _SAS),
    ".sav": ("read_sav", _SPSS),
    ".zsav": ("read_sav", _SPSS),
    ".por": ("read_por", _SPSS),
}


def scan_statistical(
    path: Path, name: str, location: Location, section: str, needed: Callable[[str], bool], spool: Spool
) -> Scan:
    """The needed columns of a file."""
    function, date_formats = _FORMATS[path.suffix.lower()]
    options = {"encoding": location.encoding} if location.encoding and function != "read_por" else {}

    def read(**more: Any) -> Any:
        return getattr(pyreadstat, function)(str(path), output_format="polars", **options, **more)

    def chunks(columns: list[str]) -> Iterator[pl.DataFrame]:
        most = max(_CELLS_AT_ONCE // max(len(columns), 1), 1)
        for offset in count(0, most):
            rows, own = read(usecols=columns, disable_datetime_conversion=True, row_offset=offset, row_limit=most)
            described.append(own)
            yield rows
            if rows.height < most:
                return

    described: list[Any] = []
    if function == "read_xport" and path.stat().st_size % _TRANSPORT_RECORD:
        raise StudyError(f"{name} could not be read: it ends in the middle of a record. Check that it is complete.")
    try:
        names = read(metadataonly=True)[1].column_names
        rows, size = spool.table(chunks([each for each in names if needed(each)] or names))
        meta = described[0]
        labels = _catalog_labels(path, meta) if function == "read_sas7bdat" else meta.variable_value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise StudyError(
            f"{name} could not be read: {first_line(error)}. Check that it is complete. "
            f'If the trouble is its text, add encoding = "cp1252" or the like under [{section}].'
        ) from None
    schema = rows.collect_schema()
    unfetched = [each for each in names if each not in schema]
    scan = Scan(name, rows, size, labels=labels, unfetched=unfetched, only_needed=True)
    scan.column_labels = {column: label for column, label in meta.column_names_to_labels.items() if label}
    for column in [each for each, dtype in schema.items() if dtype.is_numeric()]:
        form = meta.original_variable_types.get(column) or ""
        rows = rows.with_columns(_by_display_format(pl.col(column), form, date_formats).alias(column))
        if rows.collect_schema()[column].is_float() and meta.readstat_variable_types[column] == "float":
            rows = rows.with_columns(pl.col(column).cast(pl.Float32))
        if period := re.match("%-?t([wmqhy])", form):
            scan.periods[column] = _STATA_PERIODS[period[1]]
        elif re.match("%-?tb", form):
            advice = "In Stata, make dates of them with dofb()."
            scan.unusable[column] = f'{name}, column "{column}" counts the days of a business calendar. {advice}'
    return replace(scan, rows=rows)


def _by_display_format(number: pl.Expr, form: str, date_formats: tuple[tuple[str, datetime, int], ...]) -> pl.Expr:
    for pattern, zero, milliseconds in date_formats:
        if re.fullmatch(pattern, form):
            steps = number.cast(pl.Float64).fill_nan(None)
            steps = _without_leap_seconds(steps) if re.match("%-?tC", form) else steps
            steps = steps.floor() if milliseconds == _DAY else steps
            return zero + pl.duration(milliseconds=(steps * milliseconds).round().cast(pl.Int64), time_unit="us")
    return number


def _without_leap_seconds(milliseconds: pl.Expr) -> pl.Expr:
    days = sorted((datetime(year, month, 1) - _SAS_ZERO).days for month in (1, 7) for year in _LEAP_SECONDS[month])
    passed = pl.sum_horizontal(milliseconds >= day * _DAY + 1000 * earlier for earlier, day in enumerate(days))
    return milliseconds - 1000 * passed


def _catalog_labels(path: Path, meta: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalog beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            formats = pyreadstat.read_sas7bcat(str(catalog), output_format="polars")[1].value_labels
            used = {column: re.sub(f"{_WIDTH}$", "", form) for column, form in meta.variable_to_label.items()}
            return {column: formats[form] for column, form in used.items() if form in formats}
    return {}
