"""Single persons' timelines, as tables and as text."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from typing import Any, Literal

import polars as pl

from persontime.cohort.ledger.booking import AT_RISK
from persontime.text import printable
from persontime.units import Unit

_REASONS = {
    "study_window": "outside the study window",
    "prior_observation": "not yet observed for long enough",
    "where": "not in the population",
    "age": "outside the age limits",
    "require": "outside the required periods",
    "pause": "paused",
    "censor": "censored",
    "competing": "after a competing event",
    "new_user": "not a new user",
    "landmark": "before the landmark",
    "matched": "in no matched set",
    "each_event": "in no follow-up after an event",
    "crossover": "a comparator has become exposed",
    "exclude": "excluded at entry",
    "prevalent": "an earlier record makes this a prevalent case",
    "after_event": "after a counted event",
    "unobserved": "outside the recorded time",
    "duplicate": "another record has the same moment",
    "invalid": "the person has an impossible record",
}

_MOST_LISTED = 8

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Where some persons' time and records went. Print it to read their timelines.

    Where a person can be followed more than once, each table also has `member`: the number of one of their
    memberships, or 0 for what lies outside them all.
    """

    persons: pl.DataFrame
    """`id`, `birth`, `entry` into the population, whether the person is `invalid`, when they became `eligible` before
    any exclusion, and the `exclusion` that applied."""
    stretches: pl.DataFrame
    """`id`, `outcome`, `start`, `end`, `person_time`, `events`, the ledger's `rule`, and the level of each split."""
    records: pl.DataFrame
    """`id`, `outcome`, `at`, whether the record was `counted`, and the ledger's `rule`."""
    splits: tuple[str, ...]
    """The columns of `stretches` that are splits. A band's label is in `NAME_label`."""
    times: Literal["dates", "timestamps", "numbers"]
    counting: Literal["inclusive", "elapsed"]
    """Under `inclusive`, a stretch holds its `end`. Under `elapsed`, it stops there."""
    unit: Unit
    """The unit of `person_time`, and of times that are numbers."""
    exposures: tuple[str, ...]
    """Those of the `splits` that are exposures or states."""
    covariates: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`id`, `covariate` and its `value`, with a row for each record behind it: `at`, and what was `recorded`."""
    definitions: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`id`, `definition` and an event's `at`, with a row for each `record` that made it."""

    def __repr__(self) -> str:
        stretches, records = (table.rows_by_key(self._keys, named=True) for table in (self.stretches, self.records))
        parts = [f"Counting: {self.counting}"]
        for person in self.persons.iter_rows(named=True):
            key = (person["id"], person["member"]) if "member" in person else person["id"]
            parts.append("\n".join(self._person(person, stretches[key], records[key])))
        return printable("\n\n".join(parts))

    @property
    def _keys(self) -> list[str]:
        """The columns that name one timeline."""
        return ["id", "member"] if "member" in self.persons.columns else ["id"]

    def _person(self, person: Row, stretches: list[Row], records: list[Row]) -> Iterator[str]:
        born = "" if person["birth"] is None else f", born {_written(person['birth'])}"
        entry = "never enters" if person["entry"] is None else f"entry {_written(person['entry'])}"
        if person["exclusion"]:
            entry = f"excluded on {_written(person['eligible'])} by exclude.{person['exclusion']}"
        outside, member = person.get("member") == 0, person.get("member")
        if outside:
            memberships = self.persons.filter(id=person["id"]).height - 1
            entry = f"{memberships:,} membership{'s' * (memberships != 1)}"
        yield f"Person {person['id']}{f', membership {member}' if member else born}, {entry}"
        if person["invalid"]:
            yield "  Excluded for an impossible record. To see it, type: persontime check STUDY"
        elif not stretches and not (outside and memberships):
            yield "  No time is recorded."
        steady = [name for name in self.splits if len({self._level(row, name) for row in stretches}) == 1]
        if steady and not outside:
            yield f"  Throughout: {self._cell(stretches[0], steady)}"
        for title, table, lines in (
            ("Covariates at entry", self.covariates, _covariates),
            ("Defined events", self.definitions, _definitions),
        ):
            if rows := table.filter(**{key: person[key] for key in self._keys}).to_dicts() if table.height else []:
                yield f"\n  {title}"
                yield from (f"    {line}" for line in lines(rows))
        changing = [name for name in self.splits if name not in steady]
        for outcome in dict.fromkeys(row["outcome"] for row in [*stretches, *records]):
            time, own = ([row for row in rows if row["outcome"] == outcome] for rows in (stretches, records))
            at_risk = self._amount(sum(row["person_time"] for row in time if row["rule"] == AT_RISK))
            events = sum(row["counted"] for row in own)
            counted = "" if outcome is None else f", {events:,} event{'s' * (events != 1)}"
            amounts = "outside any membership" if outside else f"{at_risk} at risk{counted}"
            yield f"\n  {outcome or 'Population'}: {amounts}"
            yield from _aligned(self._lines(time, own, changing))

    def _lines(self, stretches: list[Row], records: list[Row], splits: list[str]) -> list[tuple[str, str, str]]:
        """When, how long and what. A record comes after the stretch that holds it."""
        lines: list[tuple[Any, tuple[str, str, str]]] = []
        for rows in self._runs(stretches):
            start, end, rule = rows[0]["start"], rows[-1]["end"], rows[0]["rule"]
            what = f"at risk  {self._cell(rows[0], splits)}" if rule == AT_RISK else _reason(rule)
            amount = self._amount(sum(row["person_time"] for row in rows))
            lines.append(((start, self.counting == "elapsed"), (f"{_written(start)} to {_written(end)}", amount, what)))
        undated = []
        for record in records:
            what = "EVENT counted" if record["counted"] else f"record not counted, {_reason(record['rule'])}"
            if record["at"] is None:
                undated.append(("unreadable", "", what))
            else:
                lines.append(((record["at"], self.counting == "inclusive"), (_written(record["at"]), "", what)))
        return [line for _, line in sorted(lines, key=lambda line: line[0])] + undated

    def _runs(self, stretches: list[Row]) -> Iterator[list[Row]]:
        """Time that a rule removed goes to no cell, so its touching stretches read as one."""
        for rule, rows in groupby(stretches, key=lambda row: row["rule"]):
            run: list[Row] = []
            for row in rows:
                if run and (rule == AT_RISK or not self._touch(run[-1]["end"], row["start"])):
                    yield run
                    run = []
                run.append(row)
            yield run

    def _touch(self, end: Any, start: Any) -> bool:
        gap = start - end
        return bool(getattr(gap, "days", gap) == 1 if self.counting == "inclusive" else not gap)

    def _cell(self, row: Row, splits: list[str]) -> str:
        return ", ".join(f"{name} = {self._level(row, name)}" for name in splits)

    def _level(self, row: Row, split: str) -> str:
        labeled = f"{split}_label" in row and f"{split}_label" not in self.splits
        level = row[f"{split}_label" if labeled else split]
        return "(empty)" if level is None else _written(level).replace("\n", " ")

    def _amount(self, time: float) -> str:
        return f"{time:,.10g} {self.unit.removesuffix('s') if time == 1 else self.unit}"


def _covariates(rows: list[Row]) -> Iterator[str]:
    for (name, value), own in groupby(rows, key=lambda row: (row["covariate"], row["value"])):
        records = [
            _written(row["at"]) + (f" ({row['recorded']})" if row["recorded"] else "")
            for row in own
            if row["at"] is not None
        ]
        yield f"{name} = {'(empty)' if value is None else value}" + f", from {_some(records)}" * bool(records)


def _definitions(rows: list[Row]) -> Iterator[str]:
    for name, own in groupby(rows, key=lambda row: row["definition"]):
        events = []
        for at, made in groupby(own, key=lambda row: row["at"]):
            records = [row["record"] for row in made]
            events.append(_written(at) + f" (from {_some(list(map(_written, records)))})" * (records != [at]))
        yield f"{name}: {_some(events)}"


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)


def _reason(rule: str) -> str:
    reason = _REASONS.get(rule.partition(".")[0])
    return f"{rule}: {reason}" if reason else rule


def _written(value: Any) -> str:
    if isinstance(value, datetime):
        return str(value).removesuffix(":00")
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _aligned(lines: list[tuple[str, str, str]]) -> Iterator[str]:
    when, amount = (max(len(line[column]) for line in lines) for column in (0, 1))
    return (f"    {line[0]:<{when}}  {line[1]:>{amount}}  {line[2]}".rstrip() for line in lines)
