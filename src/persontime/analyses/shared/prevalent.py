"""Counts the persons who enter a study although they already have an outcome."""

import polars as pl

from persontime.cohort.batch import Batch, Where
from persontime.cohort.tallies import Tally
from persontime.cohort.weights import entries
from persontime.engine.arrays import NEVER
from persontime.notes import Note


def tally_prevalent(batch: Batch, where: Where | None = None) -> Tally:
    """For each outcome, the `persons` who are in its population and never at risk of it."""
    enters, rows = batch.select(entries(batch), where).first_tick() < NEVER, []
    for name in batch.plan.design.outcomes:
        lost = (batch.rules.population(name).first_tick() < NEVER) & (batch.at_risk(name).first_tick() == NEVER)
        rows.append((name, int((enters & lost).sum())))
    return Tally(("outcome",), pl.DataFrame(rows, {"outcome": pl.String, "persons": pl.Int64}, orient="row"))


def prevalent_notes(tally: pl.DataFrame, key_path: str, treated: str) -> list[Note]:
    """Says that they are still `treated` like everyone else, as in "described"."""
    fix = "To leave them out, add [exclude.NAME] on a covariate of the outcome's records."
    return [
        Note.of(
            "prevalent_entrants",
            f'{key_path}: persons who are prevalent for "{name}" are still {treated}: ',
            persons,
            f". {fix}",
        )
        for name, persons in tally.rows()
        if persons
    ]
