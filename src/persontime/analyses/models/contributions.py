"""What each person adds to the counts of a model's terms."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import polars as pl

from persontime.analyses.analysis import Analysis
from persontime.analyses.contributions import STRATA, Parts, PartsJob, labeled, level_words
from persontime.cohort.batch import Batch, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.tables.table import EMPTY_LEVEL


def model_jobs(
    analysis: Analysis, splits: Sequence[str], counts: pl.DataFrame, terms: pl.Series, cohort: Cohort, key_path: str
) -> Iterator[PartsJob]:
    """The jobs for a model's table of `counts`, and for any strata that its `terms` cross."""
    # Without an interaction, the estimates depend on the events only through the sums of each term.
    crossed = {name for term in terms if ":" in term for name in term.split(":")}
    for (outcome,), rows in counts.group_by("outcome", maintain_order=True):
        categories = [name for name in splits if name in rows["term"].to_list()]
        own = analysis.model_copy(update={"outcome": [outcome]})
        count = partial(own.time_at_risk, cohort, key_path, only=known_numbers(splits, categories, cohort))
        yield from (partial(_of_term, count([*own.by, name], "levels"), cohort.splits[name]) for name in categories)
        if not categories:
            yield partial(_of_term, count(own.by, "levels"), None)
        if crossed:
            yield count([*own.by, *(name for name in splits if name in crossed)], STRATA)


def known_numbers(splits: Sequence[str], categories: Collection[str], cohort: Cohort) -> list[Where]:
    """A model leaves out the time in which a number is missing."""
    return [Where(pl.col(name).is_not_null(), cohort.named([name])) for name in splits if name not in categories]


def _of_term(job: PartsJob, split: Split | None, batch: Batch) -> Parts:
    for part, frame in job(batch):
        label = level_words(frame[split.name], split).fill_null(EMPTY_LEVEL) if split else pl.lit(None, pl.String)
        yield part, labeled(frame, term=split.name if split else None).with_columns(level_label=label)
