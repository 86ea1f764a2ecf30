"""Recognizes tables of counts and populations, and writes `[cells]`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from persontime.sources.names import matching, quoted
from persontime.sources.starter.draft import Blank, Draft, listed, one_of
from persontime.sources.starter.meanings import means, named, unit_in
from persontime.sources.starter.profile import Profile, in_sql

_TOTAL = re.compile(r"(grand )?totals?|all( ages| persons| races)?|both( sexes)?|persons", re.IGNORECASE)
_LARGEST_STATUS = 3
_MOST_LEVELS = 30


@dataclass(frozen=True)
class Tabulated:
    """A table whose rows are groups of persons."""

    table: Profile
    labels: list[str]
    """The columns that say which group a row is."""
    counts: list[str]
    denominators: list[str]


def tabulated(table: Profile) -> Tabulated | None:
    """The table's counts and denominators, or None if its rows are persons or their records."""
    numbers = _as_numbers(table)
    sizes = [name for name in numbers.columns if _is_a_size(table, numbers[name])]
    denominators = named("person_time", sizes) or named("population", sizes)
    whole = [name for name in sizes if name not in denominators and (numbers[name] % 1 == 0).all()]
    counts = [name for name in named("count", whole) if not means(name, "person_time", "population")]
    labels = [name for name in table.rows.columns if name not in sizes and not means(name, "estimate", "id", "row")]
    labels = [name for name in labels if not table.rows[name].dtype.is_float() or means(name, "age")]
    of_persons = [name for name in table.ids if means(name, "person") or name.lower() == "id"]
    if named("birth", table.dates) or (set(of_persons) - set(sizes) and not named("population", denominators)):
        return None
    if not (counts and denominators):
        # Names alone do not tell, so each row must be a different combination of a few labels.
        grid = labels and not table.rows.select(labels).is_duplicated().any() and len(table.dates) < 2
        large = [name for name in whole if (numbers[name] > _LARGEST_STATUS).any()]
        if not grid or table.named("id") or not (denominators or set(counts) & set(large) or len(sizes) == 2):
            return None
        counts = counts or large
        others = [name for name in sizes if len(counts) > 1 or name not in counts]
        if not denominators and len(sizes) > 1:
            denominators = [name for name in others if _could_hold(numbers, name, counts)]
        counts = [name for name in counts if name not in denominators]
        if not (named("count", counts) or named("population", denominators) or (counts and denominators)):
            return None
    return Tabulated(table, labels, counts, denominators)


def _as_numbers(table: Profile) -> pl.DataFrame:
    """The columns that are mostly numbers, since a count may be suppressed."""
    columns = [each for each in table.rows if each.dtype.is_numeric() or each.dtype == pl.String]
    numbers = [each.cast(pl.Float64, strict=False) for each in columns]
    return pl.DataFrame(
        number
        for number, column in zip(numbers, columns, strict=True)
        if number.count() > column.count() / 2
        and (column.dtype.is_numeric() or means(column.name, "count", "population"))
    )


def _is_a_size(table: Profile, numbers: pl.Series) -> bool:
    """Whether a column counts or measures something, and is no label such as a year or an age."""
    name = numbers.name
    if means(name, "estimate", "code", "row") or name.lower().endswith("id") or not (numbers >= 0).all():
        return False
    if means(name, "count", "person_time", "population"):
        return True
    is_label = means(name, "age", "sex") or table.holds_years(name) or name in table.flags
    return not is_label and numbers.n_unique() > len(numbers) / 2


def _could_hold(numbers: pl.DataFrame, denominator: str, counts: list[str]) -> bool:
    others = [name for name in counts if name != denominator]
    return bool(others) and all((numbers[name] <= numbers[denominator]).all() for name in others)


def add_cells(draft: Draft, tables: Sequence[Tabulated]) -> list[Profile]:
    """Writes a study of the most complete of the tables, and returns those that it uses."""
    cells = max(tables, key=lambda each: (bool(each.denominators), bool(each.counts)))
    draft.section("cells")
    draft.keys(cells.table.keys)
    _leave_out_totals(draft, cells)
    cases = [] if cells.counts else [each for each in tables if each.counts and not each.denominators]
    if not cases:
        _add_counts(draft, "events", cells)
    _add_denominator(draft, cells)
    for each in cases:
        draft.section("cells.cases", each.table.title)
        draft.keys(each.table.keys)
        _leave_out_totals(draft, each)
        _add_counts(draft, "count", each)
        for label in cells.labels:
            blank = Blank(f'Which column or expression gives the "{label}" of a case?', each.labels)
            draft.entry("match", label, next(iter(matching(label, each.labels)), blank))
    few = [name for name in cells.labels if 1 < cells.table.rows[name].n_unique() <= _MOST_LEVELS]
    draft.add_rates("rates", (few or cells.labels)[:2])
    return [cells.table, *(each.table for each in cases)]


def _add_counts(draft: Draft, key: str, cells: Tabulated) -> None:
    question = "Which column counts the events?"
    count = one_of(cells.counts, question) or Blank(f"{question} If they are in another file, run init on both.")
    draft.key(key, count, "the table is already tabulated, and this counts its events.")
    if isinstance(count, str) and (column := cells.table.rows[count]).dtype == pl.String:
        texts = column.filter(column.cast(pl.Float64, strict=False).is_null()).drop_nulls().unique().sort()
        draft.remark(f'"{count}" also holds {listed(texts.to_list())}. Such a count is never taken for 0.')


def _add_denominator(draft: Draft, cells: Tabulated) -> None:
    question = "Which column holds the size of each group?"
    column = one_of(cells.denominators, question) or Blank(f"{question} If it is in another file, run init on both.")
    first = next(iter(cells.denominators), "population")
    if means(first, "person_time") or (means(first, "duration") and not means(first, "population")):
        unit = unit_in(first) or ("years" if re.search(r"\bpy", first, re.IGNORECASE) else None)
        draft.key("person_time", column, "this is person-time.")
        draft.key("unit", unit or Blank("What is the unit of the person-time?", ("years", "months", "days")))
        return
    if isinstance(column, str) and (scaled := re.search("thousand|million|000", column, re.IGNORECASE)):
        factor = 1_000_000 if scaled[0].lower() == "million" else 1000
        column = Blank("The name suggests that 1 is many persons. How many?", (f"{in_sql(column)} * {factor}", column))
    draft.key("population", column, "this is the number of persons in each group.")
    periods = [name for name in cells.labels if name in cells.table.dates or _is_no_year(cells.table, name)]
    if periods:
        draft.key("length", Blank(f'How long is each "{periods[0]}"?', ("1 week", "1 month", "5 years")))
    else:
        draft.key("length", "1 year", "the events of each row happened in this much time.")


def _is_no_year(table: Profile, label: str) -> bool:
    """Whether a label names periods that are not single years."""
    if table.holds_years(label):
        years = table.rows[label].drop_nulls().unique().sort()
        return len(years) > 1 and bool((years.diff().drop_nulls() > 1).all())
    spans = table.rows[label].cast(pl.String, strict=False).str.contains(r"^(19|20)\d\d\W+W?\d")
    return bool(spans.any() or re.search("week|month|quarter", label, re.IGNORECASE)) and not means(label, "age")


def _leave_out_totals(draft: Draft, cells: Tabulated) -> None:
    tests = [
        f"{in_sql(name)} <> {quoted(level)}"
        for name in cells.labels
        if cells.table.rows[name].dtype == pl.String and len(levels := cells.table.levels(name)) > 2
        for level in levels
        if _TOTAL.fullmatch(level)
    ]
    draft.key("where", " AND ".join(tests) or None, "these rows are totals of the others.")
