"""Counts what deserves a look in a study's data, and words the notes."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.checks import dates_as_numbers, eligibility, partial_dates, periodic_rows
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.plan import Plan
from persontime.cohort.tallies import Tally
from persontime.engine.arrays import NEVER, Mask
from persontime.engine.spans import Spans
from persontime.notes import Note
from persontime.study.exposures import PeriodsExposure

_SCHEMA = pl.Schema({"topic": pl.String, "subject": pl.String, "name": pl.String, "count": pl.Int64})
# Each of these modules has `count`, which gives named counts on its subjects, and `warnings`, which takes their sums.
_CHECKS = {
    "periodic_rows": periodic_rows,
    "dates_as_numbers": dates_as_numbers,
    "partial_dates": partial_dates,
    "eligibility": eligibility,
}

# What comes before the count, and what after.
_WORDS = {
    "entry_day": (
        'Events of "{outcome}" on the day of entry: ',
        ". They count, with one day at risk. If they were present at entry, start follow-up a day later.",
    ),
    "entry_moment": (
        'Records of "{outcome}" at the very moment of entry: ',
        '. Under "elapsed" counting they are history, not events.',
    ),
    "pause_first_day": (
        'Records of "{outcome}" on the first day of [pause.{name}]: ',
        '. They are lost with the pause. To count them, add skip = "1 {unit}" there.',
    ),
    "exposure_first_day": (
        'Events of "{outcome}" on the very day that "{name}" starts: ',
        '. They count as exposed. If the event may have come first, add lag = "1 {unit}" under [exposures.{name}].',
    ),
    "no_birth": ("Persons with no birth date: ", ". They have an empty age, and an age rule removes them."),
    "birth_moved": (
        "Imputed births that fell after the person's first record: ",
        ". They were moved back to it, within their year or month.",
    ),
    "no_entry": ("Persons with an empty entry: ", ". They are followed from the start of their observation."),
    "paused_at_entry": (
        "Persons who are in a pause when their follow-up would begin: ",
        ". Their time since entry runs from the end of that pause.",
    ),
    "never_unpaused": (
        "Persons who are in a pause when their follow-up would begin, and never come out of it: ",
        ". They are in no risk or state, even if they died in it. To follow them, let the pause start after entry, "
        'as with skip = "1 day".',
    ),
    "future": (
        "Persons whose time runs into the future: ",
        ". If a far date stands for an open end, set end under [time].",
    ),
}


def tally_remarks(batch: Batch) -> Tally:
    """The count behind each note."""
    rows: list[tuple[str, str | None, str | None, int]]
    rows = [(topic, None, None, int(marked.sum())) for topic, marked in _on_persons(batch.source)]
    rows.append(("birth_moved", None, None, batch.source.records.people.births_moved))
    for topic, check in _CHECKS.items():
        # Only eligibility is judged at a member's entry.
        counts = check.count(batch if check is eligibility else batch.source)
        rows += [(topic, subject, name, count) for subject, name, count in counts]
    for outcome in batch.plan.design.outcomes:
        rows += [(topic, outcome, name, int(marked.sum())) for topic, name, marked in _on_records(batch, outcome)]
    return Tally(("topic", "subject", "name"), pl.DataFrame(rows, _SCHEMA, orient="row"))


def _on_persons(batch: Batch) -> Iterator[tuple[str, Mask]]:
    design, people, valid = batch.plan.design, batch.records.people, ~batch.records.faults.invalid
    assert design.persons
    if design.persons.birth is not None:
        yield "no_birth", (people.birth == NEVER) & valid
    if design.persons.entry and design.observation:
        yield "no_entry", (people.start == -NEVER) & valid
    if design.pause:
        unpaused = batch.rules.after([rule for rule in batch.plan.rules_for(None) if rule.kind != "pause"]).first_tick()
        if not (design.population.new_users or design.population.landmark):
            yield "paused_at_entry", (unpaused < batch.rules.entry) & (batch.rules.entry < NEVER)
            yield "never_unpaused", (unpaused < NEVER) & (batch.rules.entry == NEVER)
    if batch.timeline.kind != "numbers":
        # A day's leeway, as the data may come from another time zone.
        future = batch.timeline.tick(date.today() + timedelta(days=2), "today")
        followed = batch.rules.population()
        if followed.stop.max(initial=0) > future:
            yield "future", followed.last_stop() > future


def _on_records(batch: Batch, outcome: str) -> Iterator[tuple[str, str | None, Mask]]:
    follow_up, design, entry = batch.rules.follow_up(outcome), batch.plan.design, batch.rules.entry
    records, counted = follow_up.records, follow_up.counted
    if not batch.timeline.step:
        # Someone who enters and leaves at one moment has no time, and so no entry into the population.
        entered = np.where(
            entry[records.person] < NEVER, entry[records.person], batch.records.people.start[records.person]
        )
        yield "entry_moment", None, records.start == entered
        return
    yield "entry_day", None, counted.start - 1 == entry[counted.person]
    rules, duration = batch.plan.rules_for(outcome), batch.timeline.duration
    for n, rule in enumerate(rules):
        if rule.kind == "pause":
            reached = records.where(batch.rules.after(rules[:n]).holds(records.person, records.start - 1))
            pauses = batch.records.period_sources[rule.name]
            if not duration(pauses.section.skip):
                yield "pause_first_day", rule.name.partition(".")[2], _on_first_tick(reached, pauses.periods)
    for name, exposure in design.exposures.items():
        if isinstance(exposure, PeriodsExposure) and not any(map(duration, (exposure.lag, exposure.skip))):
            periods = batch.records.period_sources[f"exposures.{name}"].periods
            yield "exposure_first_day", name, _on_first_tick(counted, periods)


def _on_first_tick(records: Spans, periods: Spans) -> Mask:
    """Marks the records that fall on the first tick of a period."""
    tick = records.start - 1
    return periods.holds(records.person, tick) & ~periods.holds(records.person, tick - 1)


def remarks(counts: pl.DataFrame, ledger: pl.DataFrame, plan: Plan, inputs: Inputs) -> list[Note]:
    """The notes that the counts and the ledger call for."""
    notes = []
    for topic, check in _CHECKS.items():
        found: dict[str, dict[str, int]] = defaultdict(dict)
        for _, subject, name, count in counts.filter(topic=topic).iter_rows():
            found[subject][name] = count
        notes += check.warnings(found, plan, inputs)
    for topic, outcome, name, count in counts.filter(pl.col("count") > 0, pl.col("topic").is_in(_WORDS)).iter_rows():
        unit = plan.timeline.unit.removesuffix("s")
        before, after = (words.format(outcome=outcome, name=name, unit=unit) for words in _WORDS[topic])
        notes.append(Note.of(topic, before, count, after, warning=topic == "never_unpaused"))
    for outcome in ledger.filter(rule="at_risk", persons=0)["outcome"]:
        what = "" if outcome is None else f' for "{outcome}"'
        notes.append(
            Note.of("nobody_at_risk", f"Nobody is at risk{what}. The ledger shows which rules removed the time.")
        )
    return notes
