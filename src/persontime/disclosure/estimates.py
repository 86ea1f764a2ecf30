"""Finds the estimates from which a hidden or small count could be worked out."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from persontime.disclosure.release import EVENTS, PERSONS, SUMS, ReleasedTable, Row

# The events, persons and time of cells.
Sums = Collection[tuple[float, ...]]


def comparable(sums: Iterable[float]) -> tuple[float, ...]:
    """Sums without their last digits, which depend on the order of addition where they are huge."""
    return tuple(float(f"{each:.11g}") for each in sums)


def revealing_rows(
    tables: Sequence[ReleasedTable],
    hidden: set[Row],
    strata: Mapping[str, pl.DataFrame],
    shown_cells: Sums,
    hidden_cells: Sums,
    least: Mapping[str, int],
) -> Iterator[Row]:
    """The rows computed from a hidden count, and the adjusted ones that could be solved for a small stratum."""
    for table in tables:
        counts = table.counts_among(tables)
        if counts is None:
            yield from ((table.name, row) for row in range(table.table.frame.height))
        elif table is not counts and (table.is_adjusted or not table.protection.counts):
            yield from _resting_on_hidden(table, counts, hidden, _terms(table, tables) > 1)
        if counts and table.is_adjusted and table.analysis in strata:
            main = table if table is counts else next(other for other in tables if other.analysis == table.analysis)
            keys, groups = _solvable(main, counts, strata[table.analysis], shown_cells, hidden_cells, least)
            keys = [key if key in table.table.frame else None for key in keys]
            groups = {tuple(level for key, level in zip(keys, group, strict=True) if key) for group in groups}
            rows = table.table.frame.select(filter(None, keys)).rows()
            yield from ((table.name, row) for row, group in enumerate(rows) if group in groups)


def _terms(table: ReleasedTable, tables: Sequence[ReleasedTable]) -> int:
    models = [other for other in tables if other.analysis == table.analysis and other.protection.term]
    return max((model.table.frame[str(model.protection.term)].n_unique() for model in models), default=0)


def _resting_on_hidden(
    estimates: ReleasedTable, counts: ReleasedTable, hidden: set[Row], of_all_levels: bool
) -> Iterator[Row]:
    keys = [key for key in estimates.key_columns() if key in counts.key_columns()]
    lost: dict[tuple[Any, ...], list[str | None]] = {}
    for number, row in enumerate(counts.table.frame.iter_rows(named=True)):
        of_group = lost.setdefault(tuple(row[key] for key in keys), [])
        if (counts.name, number) in hidden:
            of_group.append(counts.level_among(row, estimates))
    protection = estimates.protection
    for number, row in enumerate(estimates.table.frame.iter_rows(named=True)):
        pair = estimates.level(row), row.get(protection.reference or "")
        uses_all = (
            of_all_levels
            or None in pair
            or (protection.measure and row[protection.measure].startswith(protection.of_all_levels))
        )
        # A group with no counts cannot be judged.
        for level in lost.get(tuple(row[key] for key in keys), [None]):
            if uses_all or level is None or any(_same_level(level, each) for each in pair):
                yield estimates.name, number


def _same_level(one: Any, other: Any) -> bool:
    try:
        return float(one) == float(other)
    except ValueError:
        return str(one).casefold() == str(other).casefold()


def _solvable(
    main: ReleasedTable,
    counts: ReleasedTable,
    strata: pl.DataFrame,
    shown: Sums,
    hidden: Sums,
    least: Mapping[str, int],
) -> tuple[list[Any], set[tuple[Any, ...]]]:
    """The keys of the groups of estimates, and the groups that show as many figures as their strata keep back.

    A row of estimates shows a value and its variance, and a stratum keeps back its events and its size.
    """
    keys = main.key_columns(*(main.protection.counts[-1].keys if main.protection.counts else ()))
    rows = Counter(main.table.frame.select(keys).rows()) + Counter(counts.table.frame.select(keys).rows())
    unknown, sensitive = Counter[tuple[Any, ...]](), set()
    for group, sums in zip(strata.select(keys).rows(), strata.select(SUMS.values()).rows(), strict=True):
        if (sums := comparable(sums)) not in shown:
            unknown[group] += 1
            if sums in hidden or 0 < sums[0] < least[EVENTS] or 0 < sums[1] < least[PERSONS]:
                sensitive.add(group)
    return keys, {group for group in sensitive if unknown[group] <= rows[group]}
