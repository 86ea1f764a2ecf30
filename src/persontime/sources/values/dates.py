"""Reads dates as people write them. What is ambiguous is settled by the caller, for a whole column at once."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import polars as pl

Order = Literal["day", "month"]

DAY_ZERO = {
    "excel": datetime(1899, 12, 30),
    "excel1904": datetime(1904, 1, 1),
    "sas": datetime(1960, 1, 1),
    "stata": datetime(1960, 1, 1),
    "r": datetime(1970, 1, 1),
    "unix": datetime(1970, 1, 1),
    "julian": datetime(1970, 1, 1),
}

_JULIAN_DAY_OF_1970 = 2440587.5

_MONTH_NAMES = (
    "jan january januar janv janvier ene enero januari",
    "feb february februar févr février febrero februari",
    "mar march mär märz mrz mars marzo mrt maart marts",
    "apr april avr avril abr abril",
    "may mai mayo mei maj",
    "jun june juni juin junio",
    "jul july juli juil juillet julio",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre",
    "oct october okt oktober octobre octubre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre",
)
_MONTHS = {name: str(number) for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

_CLOCK = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?(?P<date>.*?)"
    r"(?:(?:t|,?\s+|:)(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"\s*(?P<half>[ap])?(?:\.?m\.?)?\s*(?P<zone>z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?)?$"
)
_YEAR, _SMALL, _NAME, _GAP = "[0-9]{4}", "[0-9]{1,2}", r"\p{L}{3,}", r"[-/.,\s]"
_DAY = rf"(?P<d>{_SMALL})(?:st|nd|rd|th)?"
_ANY_YEAR = rf"(?P<y>{_YEAR}|[0-9]{{2}})"
_EITHER_ORDER = rf"^(?P<d>{_SMALL}){_GAP}+(?P<m>{_SMALL}){_GAP}+{_ANY_YEAR}\.?$"
_FORMS = (
    rf"^(?P<y>{_YEAR}){_GAP}+(?P<m>{_SMALL}|{_NAME}){_GAP}+{_DAY}\.?$",
    r"^(?P<y>(?:1[89]|2[01])[0-9]{2}|9999)(?P<m>[0-9]{2})(?P<d>[0-9]{2})(?:\.0+)?$",
    rf"^{_DAY}{_GAP}*(?P<m>{_NAME}){_GAP}*{_ANY_YEAR}$",
    rf"^(?P<m>{_NAME}){_GAP}*{_DAY}{_GAP}+{_ANY_YEAR}$",
)
_BIRTH_YEAR = "(?P<y>(?:1[789]|2[01])[0-9]{2})"
_PARTIAL_FORMS = (
    rf"^{_BIRTH_YEAR}(?:\.0+|[-/]?(?:00|99)(?:[-/]?(?:00|99))?)?(?P<m>)$",
    rf"^{_BIRTH_YEAR}[-/]?(?P<m>[0-9]{{2}}|{_NAME})(?:[-/]?(?:00|99))?$",
    rf"^(?P<m>{_SMALL}|{_NAME}){_GAP}+{_BIRTH_YEAR}$",
)


@dataclass(frozen=True)
class Dates:
    """Texts taken apart into year, month, day and clock."""

    parts: pl.DataFrame

    @classmethod
    def of(cls, texts: pl.Series) -> "Dates":
        """Takes the texts apart. Where the order of day and month is open, the first number is taken as the day."""
        parts = texts.to_frame("text").with_columns(
            pl.col("text").str.to_lowercase().str.extract_groups(_CLOCK).alias("_")
        )
        forms = [pl.col("date").str.extract_groups(form) for form in (_EITHER_ORDER, *_FORMS)]
        fields = {name: pl.coalesce(form.struct[name] for form in forms) for name in "ymd"}
        found = parts.unnest("_").lazy().with_columns(**fields, open=forms[0].struct["y"].is_not_null())
        return cls(found.with_columns(m=_month(pl.col("m")), d=pl.col("d").cast(pl.Int32)).collect())

    def _texts(self, test: pl.Expr) -> pl.Series:
        return self.parts.filter(test)["text"]

    @property
    def shaped_like_dates(self) -> pl.Series:
        """The texts with a year, a month and a day."""
        day, month = pl.col("d"), pl.col("m")
        smaller = pl.when("open").then(pl.min_horizontal(day, month)).otherwise(month)
        return self._texts(smaller.is_between(1, 12) & day.is_between(1, 31) & (month <= 31))

    def showing(self, order: Order) -> pl.Series:
        """The texts that can be read in this order only."""
        day, month = (pl.col("d"), pl.col("m")) if order == "day" else (pl.col("m"), pl.col("d"))
        return self._texts(pl.col("open") & day.is_between(13, 31) & month.is_between(1, 12))

    @property
    def ambiguous(self) -> pl.Series:
        """The texts that are a different date in each order."""
        day, month = pl.col("d"), pl.col("m")
        return self._texts(pl.col("open") & day.is_between(1, 12) & month.is_between(1, 12) & (day != month))

    def with_short_years(self, *, in_numbers: bool = False) -> pl.Series:
        """The texts with a two-digit year; or only those of them that do not name the month."""
        return self._texts((pl.col("y").str.len_bytes() == 2) & (pl.col("open") | (not in_numbers)))

    def moments(self, order: Order, first_year: int | None) -> pl.Series:
        """The times on the clock, whatever their zone, and null for what is no date."""
        swap = pl.col("open") & (order == "month")
        month, day = pl.when(swap).then("d").otherwise("m"), pl.when(swap).then("m").otherwise("d")
        year = pl.col("y").cast(pl.Int32)
        short = _in_century(year, first_year) if first_year else None
        year = pl.when(pl.col("y").str.len_bytes() == 2).then(short).otherwise(year)
        return self.parts.select(_date(year, month, day).cast(pl.Datetime("us")) + _clock()).to_series()

    @property
    def offsets(self) -> pl.Series:
        """How far each clock is ahead of UTC, and null where no zone is written."""
        zone = pl.col("zone").str.replace(":", "").str.replace("^[a-z]+$", "+00").str.pad_end(5, "0")
        minutes = zone.str.slice(1, 2).cast(pl.Int32) * 60 + zone.str.slice(3).cast(pl.Int32)
        signed = pl.when(zone.str.starts_with("-")).then(-minutes).otherwise(minutes)
        return self.parts.select(pl.duration(minutes=signed, time_unit="us")).to_series()


def _month(text: pl.Expr) -> pl.Expr:
    return text.replace(_MONTHS).cast(pl.Int32, strict=False)


def _date(year: pl.Expr, month: pl.Expr, day: pl.Expr) -> pl.Expr:
    # Going through text makes 30 February null, where pl.date would raise.
    return pl.when(year >= 1000).then(
        pl.concat_str(year, month, day, separator="-").str.to_date("%Y-%m-%d", strict=False)
    )


def _in_century(year: pl.Expr, first_year: int) -> pl.Expr:
    return (year - first_year) % 100 + first_year


def _clock() -> pl.Expr:
    hour, half = pl.col("hour").cast(pl.Int64).fill_null(0), pl.col("half")
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    seconds = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    minutes = hour * 60 + pl.col("minute").cast(pl.Int64).fill_null(0)
    microseconds = minutes * 60_000_000 + (seconds * 1e6).round().cast(pl.Int64)
    return pl.when(microseconds <= 86_400_000_000).then(pl.duration(microseconds=microseconds, time_unit="us"))


def known_to(form: str | None) -> Literal["month", "year"] | None:
    """What a format gives dates to, if not the day."""
    letters = set(re.findall(r"%[-_0]?([A-Za-z+])", form or ""))
    if not letters or not letters <= set("YyCmbBh"):
        return None
    return "month" if letters & set("mbBh") else "year"


def by_format(texts: pl.Series, form: str, first_year: int | None) -> pl.Series:
    """The texts that follow a `strftime` format, and null for the others."""
    if "%V" in form and "%u" not in form:  # A week stands for its Monday.
        texts, form = texts + " 1", f"{form} %u"
    if form.startswith(("%d%m", "%m%d", "%m%Y")):  # A spreadsheet drops the zero of 01022020.
        texts = texts.str.zfill(len(datetime(2000, 1, 1).strftime(form)))
    moment = pl.col("text").str.to_datetime(form, time_unit="us", strict=False).dt.replace_time_zone(None)
    year = _in_century(moment.dt.year(), first_year) if "%y" in form and first_year else moment.dt.year()
    day = _date(year, moment.dt.month(), moment.dt.day())
    return texts.to_frame("text").select(day.dt.combine(moment.dt.time(), "us")).to_series()


def from_day_numbers(days: pl.Series, system: str) -> pl.Series:
    """Days since a program's day zero, to the second. Unix counts seconds."""
    day = pl.col("day").cast(pl.Float64)
    if system == "unix":
        day = day / 86400
    if system == "julian":  # A Julian day begins at noon, but a column of whole ones names dates.
        day = day - _JULIAN_DAY_OF_1970 - 0.5 * (day == day.floor()).all()
        day = pl.when(day > -3e5).then(day)
    if system == "excel":  # Excel counts a 29 February 1900 that never was.
        day = pl.when(day >= 61).then(day).when(day.is_between(1, 60, closed="left")).then(day + 1)
    seconds = (pl.when(day.abs() < 3e6).then(day) * 86400).round().cast(pl.Int64)
    return days.to_frame("day").select(DAY_ZERO[system] + pl.duration(seconds=seconds, time_unit="us")).to_series()


def from_partial(texts: pl.Series, rule: str) -> pl.Series:
    """The day taken for a year, or a year and month, and null for any other text."""
    lower = pl.col("text").str.to_lowercase()
    forms = [lower.str.extract_groups(form) for form in _PARTIAL_FORMS]
    year = pl.coalesce(form.struct["y"] for form in forms).cast(pl.Int32)
    named = pl.coalesce(form.struct["m"] for form in forms)
    month = pl.when(named == "").then({"start": 1, "middle": 7, "end": 12}[rule]).otherwise(_month(named))
    day = _date(year, month, pl.when((named != "") & (rule == "middle")).then(15).otherwise(1))
    return (
        texts.to_frame("text")
        .select((day.dt.month_end() if rule == "end" else day).cast(pl.Datetime("us")))
        .to_series()
    )
