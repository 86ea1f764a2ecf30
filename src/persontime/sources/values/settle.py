"""Settles what is ambiguous in a column of text, from all of its values and then from the table's other columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from persontime.errors import StudyError
from persontime.sources.values.dates import DAY_ZERO, Dates, Order, by_format, from_day_numbers, from_partial, known_to
from persontime.sources.values.numbers import ambiguous_numbers, are_numbers, marks_shown, parse_numbers
from persontime.study.source import Location

_ORDERS: tuple[Order, ...] = ("day", "month")
_FORMATS = {"day": "%d/%m/%Y", "month": "%m/%d/%Y"}
_SERIALS_FROM_1910_TO_2100 = (3654, 73051)
_SERIAL_OF_OPEN_END, _JULIAN_OF_OPEN_END, _UNIX_DAY_OF_OPEN_END = 2958465, 5373484, 2932896
_JULIAN_FROM_1800_TO_2200 = (2378496, 2524594)
# Milliseconds are larger than the first, and dates such as 20200131 are smaller than the second.
_MOST_SECONDS, _LARGEST_COMPACT_DATE = 6e9, 99_991_231


@dataclass(frozen=True)
class Texts:
    """The distinct values of a column, and the means to decide and speak about them."""

    values: pl.Series
    label: str
    """The table and the column, to begin a message."""
    section: str
    location: Location
    date_format: str | None
    usual_decimal: str | None
    day_numbers: str | None
    note: Callable[[str], None]
    first: Callable[[pl.Series], str]
    """The first of these values in the column, with its line."""
    neighbors: Callable[[str], Iterator[pl.Series]]
    """The distinct values of each other column whose values mostly match a pattern."""
    settled: Callable[[str], set[Any]]
    """For a sample of a table, the values that all the rows gave to a key."""
    record: Callable[[str, Any], None]
    """Keeps a guess for the manifest."""

    def refusal(self, values: pl.Series, cause: str, keys: str) -> StudyError:
        """The message for an ambiguity, with the keys that settle it."""
        return StudyError(f"{self.label}: {self.first(values)} {cause}\nAdd {keys} under [{self.section}].")


def settled_numbers(texts: Texts) -> pl.Series:
    """The values as numbers, and null for those that are none."""
    return parse_numbers(texts.values, texts.location.decimal or _decimal_mark(texts))


def _decimal_mark(texts: Texts) -> str:
    keys = 'decimal = "." or decimal = ","'
    shown, ambiguous = marks_shown(texts.values), ambiguous_numbers(texts.values)
    if len(shown) > 1:
        commas = texts.values.filter(are_numbers(texts.values) & parse_numbers(texts.values, ".").is_null())
        raise texts.refusal(commas, "has a decimal comma, but other values have a decimal point.", keys)
    if not shown and ambiguous.is_empty():
        return "."
    if not shown:
        shown = {mark for values in texts.neighbors(r"^[-+]?[0-9][0-9., ]*$") for mark in marks_shown(values)}
        shown = shown or texts.settled("decimal")
        # In a file of commas, one stray decimal comma elsewhere does not turn 1.234 into a thousand.
        if texts.usual_decimal == "." and not ambiguous.str.contains(",").any() and shown != {","}:
            shown = {"."}
    if len(shown) != 1:
        raise texts.refusal(ambiguous, "could have decimals or thousands, and no other number settles it.", keys)
    texts.record("decimal", mark := shown.pop())
    return mark


def settled_dates(texts: Texts, zone: str | None, *, birth: bool) -> pl.Series:
    """The values as times without a zone, and null for those that are none."""
    form, first_year = texts.date_format or _sqlite_format(texts), texts.location.two_digit_years
    # A format with a zone only settles the order of day and month: the zone is read as in any other date.
    stated = _by_stated_format(texts, form) if form and not form.endswith("z") else None
    dates = Dates.of(texts.values if stated is None else texts.values.set(stated.is_not_null(), None))
    if not first_year and len(short := dates.with_short_years()):
        raise _needs_century(texts, short)
    moments = _in_zone(dates.moments(_order(texts, dates), first_year), dates.offsets, zone, texts)
    if form and form.startswith("%y"):  # 1/13/20 fits no such format, and must not be read with its year last.
        moments = moments.set(texts.values.is_in(dates.with_short_years(in_numbers=True).implode()), None)
    if stated is not None and str(form).lower() in ("unix", "julian", "%s"):
        stated = _in_zone(stated, stated - stated, zone, texts)
    if stated is not None:
        moments = _with_a_day(texts, stated, birth).fill_null(moments)
    if birth and moments.has_nulls():
        moments = _with_partial_births(texts, moments)
    if texts.day_numbers in DAY_ZERO and not form and moments.has_nulls():
        moments = _with_serial_dates(texts, moments, str(texts.day_numbers))
    if len(moments) and moments.null_count() == len(moments) and are_numbers(texts.values).all():
        raise StudyError(
            f"{texts.label}: {texts.first(texts.values)} is a number, not a date.\n"
            'If times are numbers, say what 1 means, such as unit = "days" under [time]. If these are dates, add '
            f'date_format = "excel" (or "sas", "stata", "r", "unix" for seconds, "julian", or a format such as '
            f'"%d%m%Y" or "%Y%m") under [{texts.section}].'
        )
    return moments


def _sqlite_format(texts: Texts) -> str | None:
    """SQLite has no type for dates. Its own numbers for them are Unix seconds and Julian days, which differ in size."""
    if texts.day_numbers != "sqlite" or texts.values.is_empty():
        return None
    numbers = texts.values.cast(pl.Float64, strict=False)
    if numbers.has_nulls():
        return None
    seconds = numbers.filter(numbers // 86_400 != _UNIX_DAY_OF_OPEN_END).abs()
    if (numbers.is_between(*_JULIAN_FROM_1800_TO_2200) | ((numbers + 0.5) // 1 == _JULIAN_OF_OPEN_END)).all():
        form, meaning = "julian", "Julian days"
    elif (seconds < _MOST_SECONDS).all() and ((seconds % 86_400 == 0).all() or (seconds > _LARGEST_COMPACT_DATE).any()):
        form, meaning = "unix", "seconds since 1970"
    else:
        return None
    texts.record("date_format", form)
    if texts.section != "omop":
        texts.note(f'{texts.label}: numbers were read as {meaning}. To confirm, add date_format = "{form}".')
    return form


def days_imputed(texts: Texts, zone: str | None) -> pl.Series:
    """How many days before its imputed date each birth may have been."""
    at_start = texts.location.model_copy(update={"partial_birth": "start"})
    earliest = settled_dates(replace(texts, location=at_start, record=lambda key, value: None), zone, birth=True)
    return (settled_dates(texts, zone, birth=True) - earliest).dt.total_days()


def _with_a_day(texts: Texts, stated: pl.Series, birth: bool) -> pl.Series:
    """Dates that were read by a format, which may have no day."""
    span, rule = known_to(texts.date_format), texts.location.partial_birth
    if not span or not stated.count():
        return stated
    if birth and rule:
        return from_partial(stated.dt.to_string("%Y" if span == "year" else "%Y-%m"), rule).fill_null(stated)
    last = f"For an end that takes in the whole {span}, write \"COLUMN + INTERVAL '1 {span}' - 1\"."
    texts.note(f'Dates of the form "{texts.date_format}" were taken as the first day of their {span}. {last}')
    return stated


def _by_stated_format(texts: Texts, form: str) -> pl.Series:
    if form.lower() in DAY_ZERO:
        return from_day_numbers(settled_numbers(texts), form.lower())
    try:
        moments = by_format(texts.values, form, texts.location.two_digit_years) if "%" in form else None
    except pl.exceptions.PolarsError:
        moments = None
    if moments is None:
        raise StudyError(
            f'[{texts.section}] date_format: "{form}" is not a format. Write the day as %d, the month as %m and '
            f'the year as %Y, as in "%d/%m/%Y", or name one of: {", ".join(DAY_ZERO)}.'
        )
    if "%y" in form and not texts.location.two_digit_years and moments.count():
        raise _needs_century(texts, texts.values.filter(moments.is_not_null()))
    return moments


def _needs_century(texts: Texts, short: pl.Series) -> StudyError:
    keys = "the first year that one can mean, such as two_digit_years = 1930 for 1930 to 2029,"
    return texts.refusal(short, "has a two-digit year, so its century is unknown.", keys)


def _order(texts: Texts, dates: Dates) -> Order:
    form = texts.date_format or ""
    if "%d" in form and "%m" in form and not form.startswith("%Y"):
        return "day" if form.index("%d") < form.index("%m") else "month"
    if len(short := dates.with_short_years(in_numbers=True)):
        keys = 'date_format = "%d/%m/%y", "%m/%d/%y" or "%y/%m/%d"'
        raise texts.refusal(short, "could begin with the day, the month or the year.", keys)
    keys = 'date_format = "%d/%m/%Y" or "%m/%d/%Y"'
    shown = {order for order in _ORDERS if len(dates.showing(order))}
    if len(shown) > 1:
        cause = f"has the day first, but {texts.first(dates.showing('month'))} has the month first."
        raise texts.refusal(dates.showing("day"), cause, keys)
    if not shown and dates.ambiguous.is_empty():
        return "day"
    if not shown:
        others = [Dates.of(values) for values in texts.neighbors(r"^[0-9]{1,2}[-/. ]+[0-9]{1,2}[-/. ]+[0-9]{4}")]
        shown = {order for order in _ORDERS for other in others if len(other.showing(order))}
        shown = shown or {order for order in _ORDERS if _FORMATS[order] in texts.settled("date_format")}
    if len(shown) != 1:
        cause = "could have the day or the month first, and no other date in the table settles it."
        raise texts.refusal(dates.ambiguous, cause, keys)
    order = shown.pop()
    texts.record("date_format", _FORMATS[order])
    return order


def _in_zone(moments: pl.Series, offsets: pl.Series, zone: str | None, texts: Texts) -> pl.Series:
    # Midnights are dates that a program has dressed up: moving them to another zone would change the day.
    if not offsets.count() or (moments == moments.dt.truncate("1d")).all():
        return moments
    texts.record("zone", zone or "UTC")
    universal = (moments - offsets).dt.replace_time_zone("UTC")
    return universal.dt.convert_time_zone(zone or "UTC").dt.replace_time_zone(None).fill_null(moments)


def _with_serial_dates(texts: Texts, moments: pl.Series, system: str) -> pl.Series:
    """A workbook's date is a number once its cell loses the format. Small numbers are more likely days of follow-up."""
    days = parse_numbers(texts.values, texts.location.decimal or ".").set(moments.is_not_null(), None)
    if not days.count() or not (days.is_between(*_SERIALS_FROM_1910_TO_2100) | (days == _SERIAL_OF_OPEN_END)).all():
        return moments
    texts.record("date_format", system)
    texts.note(f'{texts.label}: numbers were read as Excel\'s dates. To confirm, add date_format = "{system}".')
    return moments.fill_null(from_day_numbers(days, system))


def _with_partial_births(texts: Texts, moments: pl.Series) -> pl.Series:
    rule = texts.location.partial_birth
    imputed = from_partial(texts.values, rule or "start")
    partial = texts.values.filter(moments.is_null() & imputed.is_not_null())
    if partial.is_empty():
        return moments
    if rule is None:
        keys = 'partial_birth = "middle" (1 July, or the 15th), "start" or "end"'
        raise texts.refusal(partial, "is a birth known only to the year or month.", keys)
    texts.record("partial_birth", rule)
    return moments.fill_null(imputed)
