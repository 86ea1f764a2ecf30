"""The ledger as a journal's flow chart: how many persons were left out for each reason, and how many remained."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import polars as pl

from persontime.cohort.ledger.booking import REPEATED
from persontime.report.members import matching_steps
from persontime.result.contents import Contents
from persontime.tables.view import ages, level, parts
from persontime.wording import capital, counted, words

_MOST_GROUPS = 6
_REASONS = {
    "study_window": "No time in the study window",
    "prior_observation": "Not observed beyond {setting}",
    "where": "Not meeting {setting}",
    "age": "No time while aged {setting}",
    "require": "No time in periods of {name}",
    "pause": "No time outside periods of {name}",
    "censor": "Censored by {name} before entry",
    "competing": "Competing event before entry: {name}",
    "new_user": "Never a new user",
    "landmark": "Not followed beyond the landmark at {setting}",
    "matched": "In no matched set",
    "each_event": "No event that opens a follow-up",
    "exclude": "Excluded for {name}",
    "prevalent": "Had the outcome before",
}


class Step(NamedTuple):
    """Persons who were left out for one reason."""

    reason: str
    left_out: int
    remaining: int
    # What those are who are left out and who remain: "persons" or "members".
    nouns: tuple[str, str] = ("persons", "persons")
    # How the members came about.
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Attrition:
    """From the persons with recorded time to those at risk of one outcome, and the persons in each of its groups."""

    outcome: str | None
    # On the persons who were left out before anything was recorded.
    before: list[str]
    recorded: int
    steps: list[Step]
    groups: dict[str, int]

    @property
    def at_risk(self) -> int:
        """The persons at the end."""
        return self.steps[-1].remaining if self.steps else self.recorded

    @property
    def noun(self) -> str:
        """What they are."""
        return self.steps[-1].nouns[1] if self.steps else "persons"

    @property
    def after(self) -> list[str]:
        """What a reader who adds up the groups needs to know."""
        overlap = sum(self.groups.values()) > self.at_risk
        return ["A person counts in each group in which they had time at risk."] * overlap


def attritions(contents: Contents, most: int | None = None) -> list[Attrition]:
    """A chart for each outcome. There is none for `[cells]`, or where the ledger has no `persons_left`."""
    ledger, found = contents.tables["ledger"].frame, []
    if "persons_left" not in ledger.columns or contents.counting is None:
        return []
    population = contents.about["study"].get("population", {})
    for first, part in parts(ledger.drop_nulls("persons_left"), ["outcome"], most):
        before = [str(note) for note in contents.notes if note.topic == "persons_where"]
        for invalid in part.filter(rule="invalid")["persons"]:
            before.append(f"Left out beforehand for an impossible record: {counted(invalid, 'persons')}.")
        steps = list(_steps(part.select("rule", "persons_left").rows(), population, matching_steps(contents)))
        groups = _groups(contents, first["outcome"]) or _groups_at_entry(contents, part["persons_left"][-1])
        found.append(Attrition(first["outcome"], before, first["persons_left"], steps, groups))
    return found


def _steps(rows: list[tuple[str, int]], population: Mapping[str, Any], details: list[str]) -> Iterator[Step]:
    """Persons become members in one step, although the ledger has two rows for that."""
    noun = "persons"
    for (_, before), (rule, left) in pairwise(rows):
        if rule in ("matched", "each_event"):
            members, noun = dict(rows)[REPEATED], "members"
            yield Step(
                _reason(rule, population),
                before - left,
                members,
                ("persons", noun),
                [f"Distinct persons: {left:,}", *details],
            )
        elif left < before:
            yield Step(_reason(rule, population), before - left, left, (noun, noun))


def _reason(rule: str, population: Mapping[str, Any]) -> str:
    kind, _, name = rule.partition(".")
    setting = ages(population) if rule == "age" else population.get(rule)
    return _REASONS[kind].format(name=name, setting=setting) if kind in _REASONS else capital(words(rule))


def _groups(contents: Contents, outcome: str | None) -> dict[str, int]:
    """From the first table that divides all the time at risk by an exposure, and by nothing else."""
    for name, table in contents.summaries.items():
        view = contents.view(name)
        if len(table.by) != 1 or not {"outcome", "persons", "events", "person_time"} <= set(table.frame.columns):
            continue
        (split,), rows = table.by, table.frame.filter(pl.col("outcome").eq_missing(outcome))
        is_exposure = split == view.keys.get("exposure") or split in (*view.study.get("exposures", {}), "matched")
        whole = not (view.keys.get("where") or view.keys.get("weights"))
        if is_exposure and whole and 0 < rows.height == rows[split].n_unique() <= _MOST_GROUPS:
            return {f"{split}: {level(row, split)}": row["persons"] for row in rows.to_dicts()}
    return {}


def _groups_at_entry(contents: Contents, at_risk: int) -> dict[str, int]:
    """From the first table that describes just those at risk, by their exposure at entry."""
    for name, table in contents.summaries.items():
        exposure = contents.view(name).keys.get("exposure")
        if exposure and not table.by and {"group_label", "total"} <= set(table.frame.columns):
            sizes = dict(table.frame.group_by("group_label", maintain_order=True).agg(pl.max("total")).rows())
            if sum(sizes.values()) == at_risk and len(sizes) <= _MOST_GROUPS:
                return {f"{exposure}: {group}": size for group, size in sizes.items()}
    return {}
