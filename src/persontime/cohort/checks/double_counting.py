"""Warns where adding the rows of `[cells]` counts events or person-time more than once."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from persontime.cohort.checks.dimensions import Dimensions
from persontime.cohort.checks.totals import Crosstab, named_totals
from persontime.cohort.loading.fields import column_field
from persontime.notes import Note

_MOST_NAMED = 8
_BY_CHANCE = 0.001
_CAUSES = re.compile(r"cause|diagnos|disease|icd|cancer|tumou?r|outcome|condition|pathogen|organism|injur", re.I)
# One population may rightly serve for each of several periods.
_PERIODS = re.compile(r"year|quarter|month|week|(?<![a-z])(day|date|time|yr|wave)|period|season|phase", re.I)
_MONTH = "(jan|febr?)(uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sept?|nov|dec)(ember)?|oct(ober)?"
_PERIOD = rf"(?i)\b(19|20)\d\d|^(q[1-4]|w\d+|before|after|pre|post|{_MONTH})\b"
# And different people may by design be as many.
_PEOPLE = re.compile(r"(?<![a-z])(sex|gender|age|arm|expos|treat)|tile", re.I)


@dataclass(frozen=True, eq=False)
class SharedPopulation:
    """Sets of rows, one for each `stratum`, that repeat one population for each level of a column."""

    rows: pl.DataFrame
    notes: Sequence[Note]

    def is_added(self, cells: pl.DataFrame) -> bool:
        """Whether any set has two rows in one cell. The cells have each `row`, and the levels that it is added at."""
        return bool(cells.join(self.rows, on="row").drop("row").is_duplicated().any())


def double_counting(table: str, dimensions: Dimensions) -> tuple[list[Note], list[SharedPopulation]]:
    """The warnings on totals, and the populations that earn one if an analysis adds them."""
    notes, shared, rows = [], [], dimensions.rows
    for column in dimensions.columns if rows.height else ():
        levels, position = rows[column_field(column)], f'{table}, column "{column}"'
        named = [] if levels.dtype.is_numeric() else named_totals(levels, rows["events"])
        strata = dimensions.strata(column) if column in dimensions.keys else None
        totals = sorted({*named, *(() if strata is None else Crosstab.of(strata).totals())})
        on_totals = list(_on_totals(position, levels, totals))
        if strata is not None and (repeats := _repeats(column, strata)).height:
            # All causes beside each cause is an ordinary table, as long as they are kept apart.
            warnings = [*on_totals, _on_repeats(position, column, repeats.height)]
            shared.append(SharedPopulation(repeats.select("row", _stratum="stratum"), warnings))
        else:
            notes += on_totals
    return notes or list(_on_a_grand_total(table, dimensions, shared)), shared


def _on_totals(key_path: str, levels: pl.Series, totals: Sequence[str]) -> Iterator[Note]:
    if totals:
        names = [f'"{total}"' if total else "an empty cell" for total in totals]
        listed = ", ".join(names[:_MOST_NAMED]) + (" and more" if len(names) > _MOST_NAMED else "")
        rows = levels.cast(pl.String).fill_null("").is_in(totals).sum()
        yield _leave_out(f"{key_path}: rows with {listed} look like totals of other rows ({rows:,} of {len(levels):,})")


def _on_a_grand_total(table: str, dimensions: Dimensions, shared: Sequence[SharedPopulation]) -> Iterator[Note]:
    """A last line that sums all the others shares no stratum with them."""
    rows = dimensions.rows.sort("time", "events")
    if len(dimensions.keys) != 1 and rows.height > 2 and not shared:
        events, time = (rows[name].to_numpy() for name in ("events", "time"))
        if Crosstab([""] * rows.height, events[None], time[None]).sums_the_others(rows.height - 1):
            yield _leave_out(f"{table}: the row with the largest denominator looks like the total of all others")


def _leave_out(said: str) -> Note:
    return Note.of("totals", f"{said}. Leave totals out with where under [cells], or they count twice.", warning=True)


def _repeats(column: str, strata: pl.DataFrame) -> pl.DataFrame:
    """The rows whose denominator is that of every level in their stratum, if that is the rule and no chance."""
    levels = strata["level"].drop_nulls().unique()
    is_period = _PERIODS.search(column) or _are_periods(levels)
    if not _CAUSES.search(column) and (is_period or _PEOPLE.search(column)):
        return strata.clear()
    sets = strata.group_by("stratum").agg(
        size=pl.col("level").n_unique(), same=pl.col("denominator").n_unique() == 1, value=pl.min("denominator")
    )
    same = sets.filter("same", pl.col("size") > 1)
    values, sizes = same.group_by("value").agg(pl.max("size")).sort("value").to_numpy().T
    # A round number, such as 1,000, is more likely to come twice.
    steps = 10.0 ** sum(values % 10**zeros == 0 for zeros in range(1, 10))
    chance = np.prod(np.minimum(steps / values, 1) ** (sizes - 1))
    if same.height < 0.8 * len(sets.filter(pl.col("size") > 1)) or (chance > _BY_CHANCE and not _CAUSES.search(column)):
        return strata.clear()
    return strata.join(same, on="stratum", how="semi")


def _are_periods(levels: pl.Series) -> bool:
    return 2 * levels.cast(pl.String).str.contains(_PERIOD).sum() > len(levels)


def _on_repeats(key_path: str, column: str, rows: int) -> Note:
    return Note.of(
        "shared_population",
        f"{key_path}: the same denominator is repeated for each level ({rows:,} rows), and an "
        "analysis adds those rows, "
        f'so person-time counts several times and rates are too low. Add "{column}" to by, or keep one level with '
        "where. For all levels together, add up their events in the table, and give each denominator once.",
        warning=True,
    )
