"""Warns where an analysis's `where` may not mean what its author thinks."""

from collections.abc import Iterator, Sequence

from persontime.cohort.batch import Batch, Where
from persontime.cohort.tallies import Tallies, Totals
from persontime.notes import Note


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
