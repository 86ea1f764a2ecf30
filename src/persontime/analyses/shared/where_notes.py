"""Warns where an analysis's `where` may not mean what its author thinks."""

from collections.abc import Iterator, Sequence
from functools import partial

from persontime.cohort.band_matching import listing
from persontime.cohort.batch import Batch, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Tallies, Totals
from persontime.notes import Note, Private
from persontime.tables.table import EMPTY_LEVEL


def tally_lost(outcomes: Sequence[str], where: Where | None, batch: Batch) -> Tallies:
    """The time at risk that a negation loses to an empty level."""
    return {name: batch.tally_outcome(name, (), where.lost) for name in outcomes} if where and where.lost else {}


def where_notes(where: Where | None, lost: Totals) -> Iterator[Note]:
    """The warnings on a condition, given the totals of `tally_lost`."""
    if where is None:
        return
    yield from where.notes
    name = where.named[0].name if len(where.named) == 1 else "NAME"
    for outcome, sums in lost.items():
        if sums.height:
            said = (
                f"{where.key_path}: time at risk was dropped only because {name if name != 'NAME' else 'a split'} is "
                f'empty. In SQL, NOT, <> and NOT IN are not true of an empty level. Events of "{outcome}" in it: '
            )
            fix = f". To keep it, add OR {name} IS NULL. To drop it without this warning, add AND {name} IS NOT NULL."
            yield Note.of("where", said, sums["events"].item(), fix, warning=True)


def unmet_where(where: Where | None, outcomes: Sequence[str], cohort: Cohort) -> Iterator[Note]:
    """For an analysis that came out empty: a warning if its condition is the cause, with the levels that there are."""
    if where is None or where.notes or not outcomes:
        return
    totals = cohort.sweep(partial(_tally_levels, outcomes[0], where))
    if totals[""].is_empty() and any(levels.height for levels in totals.values()):
        parts: list[str | Private] = [f"{where.key_path} is true of no time at risk."]
        for split in where.named:
            levels = [
                split.label(level) or EMPTY_LEVEL for level in split.in_order(totals[split.name][split.name].to_list())
            ]
            parts += [f' The levels of "{split.name}" are ', Private(listing(levels)), "."]
        yield Note.of("where", *parts, warning=True)


def _tally_levels(outcome: str, where: Where, batch: Batch) -> Tallies:
    levels = {split.name: batch.tally_outcome(outcome, [split]) for split in where.named}
    return {"": batch.tally_outcome(outcome, (), where), **levels}
