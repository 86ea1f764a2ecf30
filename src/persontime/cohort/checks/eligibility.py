"""Covariates, exclusions and required periods that may not do what the study's author thinks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from persontime.cohort.batch import Batch
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.plan import Plan
from persontime.engine.arrays import NEVER, Mask, later
from persontime.engine.spans import Spans
from persontime.notes import Note, Private
from persontime.sources.names import matching
from persontime.wording import listed, percent

Counts = Mapping[str, Mapping[str, int]]

# The share of persons whose follow-up a `length` must end, to be worth a note.
_MANY = 0.2
_MOST_NAMED = 8


def count(batch: Batch) -> Iterator[tuple[str, str, int]]:
    """Named counts for each section, and for each length of look-back."""
    design, rules = batch.plan.design, batch.rules
    for within, sections in _look_backs(batch.plan).items():
        yield within, "entered", int((rules.covariates.entry < NEVER).sum())
        yield within, "short", int(_observed_for_less(batch, batch.timeline.duration(within)).sum())
        start = batch.records.observed.first_tick()
        reads = {
            each.read.section for each in batch.plan.covariates.values() if f"covariates.{each.section}" in sections
        }
        for moments in (batch.records.moments[section] for section in reads if not design.observation):
            yield within, "earlier", int(((moments.at < start[moments.person]) & (start[moments.person] < NEVER)).sum())
    for name, (section, _, _, condition) in batch.plan.covariates.items():
        if condition is not None:
            yield f"covariates.{section}", name, len(rules.covariates.records_behind(name).at)
    for name in design.exclude:
        kept = rules.entry < NEVER
        yield f"exclude.{name}", "unknown", int((rules.covariates.excluded(name).is_null().to_numpy() & kept).sum())
    for rule in batch.plan.rules:
        if rule.kind == "require" and design.require[rule.name.partition(".")[2]].length:
            own = batch.plan.rules_for(min(rule.outcomes) if rule.outcomes else None)
            end, without = (rules.after(each).last_stop() for each in (own, [r for r in own if r != rule]))
            yield rule.name, "followed", int((end > -NEVER).sum())
            yield rule.name, "ended", int(((end > -NEVER) & (end < without)).sum())


def _look_backs(plan: Plan) -> dict[str, list[str]]:
    sections = defaultdict(list)
    for name, covariate in plan.design.covariates.items():
        if covariate.within:
            sections[covariate.within].append(f"covariates.{name}")
    return sections


def _observed_for_less(batch: Batch, within: int) -> Mask:
    """Marks those who enter, and were alive but not observed for some of the time before."""
    entry, birth = batch.rules.covariates.entry, batch.records.people.birth
    start = np.maximum(later(entry, -within), np.where(birth < NEVER, birth, -NEVER))
    unseen = Spans.one_each(batch.size, start, entry).outside(batch.records.observed)
    marked: Mask = (unseen.first_tick() < NEVER) & (entry < NEVER)
    return marked


def warnings(counts: Counts, plan: Plan, inputs: Inputs) -> Iterator[Note]:
    """The warnings and notes that the counts call for."""
    for within, sections in _look_backs(plan).items():
        found = counts[within]
        subject = f"[{sections[0]}]" + f", like {len(sections) - 1} more," * (len(sections) > 1)
        # With no observation periods, records from before a person's time show that the data reach further back.
        if found["short"] and found.get("earlier") and not plan.design.population.prior_observation:
            yield Note.of(
                "look_back",
                f"{subject} looks back {within}, and the records are taken to be complete for that time. If some "
                "persons' records begin later, say when they do under [observation].",
            )
        elif found["short"]:
            yield Note.of(
                "look_back",
                f"{subject} looks back {within}. Persons who were not observed for all of that time: ",
                found["short"],
                ", or ",
                Private(percent(found["short"] / found["entered"])),
                " of those who enter. What happened to them then is missed. To require the whole look-back, "
                f'set prior_observation = "{within}" under [population].',
                warning=True,
            )
    for name, covariate in plan.design.covariates.items():
        if (covariate.has_table or covariate.events) and matching(name, inputs.persons.table.columns):
            said = f'[covariates.{name}] takes the place of the column "{name}" of {inputs.persons.table.name}.'
            yield Note.of("covariate", f"{said} To use both, rename the covariate.")
    for section, found in counts.items():
        if section.startswith("covariates."):
            yield from _on_codes(section, found)
        elif section.startswith("exclude.") and found["unknown"]:
            said = f"[{section}] where is neither true nor false of a person with an empty value. Persons kept so: "
            yield Note.of("exclude", said, found["unknown"], ". To leave them out, test that value with IS NULL too.")
        elif section.startswith("require.") and found["ended"] > _MANY * found["followed"]:
            yield Note.of(
                "require_length",
                f"[{section}] counts only the time within its length of each record. Persons whose follow-up ends "
                "early for that reason: ",
                found["ended"],
                " of ",
                found["followed"],
                ". To ask only for a record before entry, define [covariates.NAME] with within, and leave out those "
                "who have none with [exclude.NAME].",
            )


def _on_codes(section: str, records: Mapping[str, int]) -> Iterator[Note]:
    absent = [name for name, count in records.items() if not count]
    advice = "Check that the data use the same classification. A code that stands for longer ones must end in *."
    if len(absent) == len(records):
        yield Note.of("codes", f"[{section}] codes: no record before entry has any of them. {advice}", warning=True)
    elif absent:
        names = listed(absent[:_MOST_NAMED] + ["more"] * (len(absent) > _MOST_NAMED))
        yield Note.of(
            "codes", f"[{section}] codes: nobody has a record before entry of ", Private(names), f". {advice}"
        )
