"""The ledger: where every recorded day and every outcome record went."""

from collections.abc import Iterator, Mapping

import polars as pl

from persontime.cohort.batch import Batch
from persontime.cohort.ledger.booking import AT_RISK, REPEATED, booked_records, booked_time
from persontime.cohort.plan import Plan
from persontime.cohort.tallies import TICKS, Tally, summed

_SCHEMA = pl.Schema(
    {
        "outcome": pl.String,
        "rule": pl.String,
        "persons": pl.Int64,
        TICKS: pl.Int128,
        "events": pl.Int64,
        "persons_left": pl.Int64,
    }
)
# Rows that appear only when something is booked to them.
_OCCASIONAL = ("unknown_person", "invalid", "duplicate", "unobserved")
_OF_RECORDS = ("unknown_person", "duplicate", "unobserved")


def tally_ledger(batch: Batch) -> Tally:
    """The ledger of a batch."""
    rows = [(outcome, *entry) for outcome in batch.plan.ledgers for entry in _entries(batch, outcome)]
    return Tally(("outcome", "rule"), summed(pl.DataFrame(rows, _SCHEMA, orient="row"), ("outcome", "rule")))


def _entries(batch: Batch, outcome: str | None) -> Iterator[tuple[str, int, int, int, int]]:
    records = batch.source.records
    yield "invalid", int(records.faults.invalid.sum()), 0, 0, records.recorded.amount.persons
    for rule, _, spans, left in booked_time(batch, outcome):
        # The events that the analyses see, so that the sums fail if the engine loses one.
        counted = int(spans.events.sum()) if rule == AT_RISK and spans.events is not None else 0
        yield rule, spans.amount.persons, _sign(rule) * spans.amount.ticks, counted, left.amount.persons
    for rule, _, booked in booked_records(batch, outcome) if outcome else ():
        yield rule, 0, 0, 0 if rule == AT_RISK else _sign(rule) * int(booked.count.sum()), 0


def _sign(rule: str) -> int:
    return -1 if rule == REPEATED else 1


def ledger_table(totals: pl.DataFrame, unknown_persons: Mapping[str, int], plan: Plan) -> pl.DataFrame:
    """The ledger as users read it, once its sums are checked. Each section has so many records of unknown persons."""
    booked = {(outcome, rule): sums for outcome, rule, *sums in totals.iter_rows()}
    rows = []
    for outcome in plan.ledgers:
        unknown = unknown_persons.get(f"outcomes.{outcome}", 0)
        booked[outcome, "unknown_person"] = [0, 0, unknown, 0]
        booked[outcome, "recorded"][2] += unknown
        rules = [rule for rule in _OCCASIONAL if any(booked.get((outcome, rule), ())[:3])]
        for rule in plan.rules_for(outcome):
            rules += [rule.name, REPEATED] if rule.name == plan.design.population.membership else [rule.name]
        rules += ["prevalent", "after_event"] if outcome is not None else []
        own = [(outcome, rule, *booked[outcome, rule]) for rule in ["recorded", *rules, "at_risk"]]
        _check_sums(own)
        rows += own
    time = plan.timeline.person_time(pl.col(TICKS), plan.timeline.unit).alias("person_time")
    left = pl.when(~pl.col("rule").is_in(_OF_RECORDS)).then("persons_left")
    return pl.DataFrame(rows, _SCHEMA, orient="row").select("outcome", "rule", "persons", time, "events", left)


def _check_sums(rows: list[tuple[object, ...]]) -> None:
    """Each row is measured on its own, not found by subtraction, so this fails if the engine loses anything."""
    for column, noun in ((3, "time"), (4, "events")):
        recorded, *parts = (row[column] for row in rows)
        if recorded != sum(parts):  # type: ignore[arg-type]
            raise RuntimeError(
                f'The ledger of "{rows[0][0]}" does not add up in {noun}, so no result is given. '
                "This is a fault in persontime, not in the study. Please report it."
            )
