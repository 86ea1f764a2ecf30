"""What shows whether a weight can be trusted: balance, overlap, and how unequal the weights are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from persontime.analyses.baseline.description import described
from persontime.analyses.baseline.entrants import Entrants, Variable, entrants_by_person
from persontime.analyses.contributions import CELLS, Parts, PartsJob, labeled, level_words
from persontime.analyses.models.formula import Factor
from persontime.analyses.shared.contrasts import Levels
from persontime.analyses.weights.tables import BALANCE, OVERLAP, SPREAD
from persontime.cohort.band_matching import listing
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.listing import levels_at
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON
from persontime.cohort.weights import PersonWeight, Weight, Weights, entries
from persontime.engine.arrays import Floats
from persontime.notes import Note
from persontime.tables.measure import NEGLIGIBLE
from persontime.tables.table import EMPTY_LEVEL, ResultTable

_BINS = 25
# A few persons carry a group if its effective size is below this share of it, or one person has too much weight:
# so many times the mean, and this share of all.
_LEAST_EFFECTIVE, _MOST_TIMES, _MOST_SHARE = 0.2, 10, 0.05


def balance_table(
    factors: Sequence[Factor], groups: Levels, weight: PersonWeight, cohort: Cohort, key_path: str
) -> tuple[ResultTable, list[PartsJob]]:
    """The mean or share of each variable in the two groups and their difference, with the parts that they rest on."""
    splits = {cohort.splits[factor.split]: factor for factor in factors}
    variables = [
        Variable(split, split.dtype.is_numeric() and not split.banded and factor.form != "category")
        for split, factor in splits.items()
    ]
    plain, columns = Entrants(variables, exposure=groups.split), []
    jobs = {"before": plain, "after": replace(plain, weights=Weights((weight,)))}
    if weight.matched_sets is not None:
        jobs["unmatched"] = replace(plain, weights=Weights((PersonWeight(weight.keys, (weight.weights == 0) * 1.0),)))
    for when, job in jobs.items():
        rows = described(job, cohort.sweep(job), groups, cohort, key_path, quartiles=False)
        reference, exposed = (
            rows.filter((pl.col("group_label") == pl.col("reference")) == own) for own in (True, False)
        )
        named = {"exposed": exposed["mean"], "reference": reference["mean"], "smd": exposed["smd"]}
        columns += [column.alias(f"{name}_{when}") for name, column in named.items()]
    frame = exposed.select("variable", level="level_label").hstack(columns).drop("smd_unmatched", strict=False)
    caption = (
        f"Means and shares at entry by {groups.split.name}: {groups.name(1 - groups.reference)} (exposed) and "
        f"{groups.name(groups.reference)} (reference), before and after weighting"
    )
    is_number = dict(frame.select("variable", pl.col("level").is_null()).rows())
    parts: list[PartsJob] = [
        partial(_balance_parts, when, jobs[when], is_number, exposed["reference"][0]) for when in ("before", "after")
    ]
    return ResultTable(frame, BALANCE, caption), parts


def _balance_parts(when: str, job: Entrants, is_number: Mapping[str, bool], reference: str, batch: Batch) -> Parts:
    for part, rows in entrants_by_person(job, is_number, reference, batch):
        if part == CELLS:
            rows, is_reference = rows.rename({"level_label": "level"}), pl.col("group_label") == reference
            yield f"reference_{when}", rows.filter(is_reference)
            yield f"exposed_{when}", rows.filter(~is_reference)


def spread_parts(weight: Weight, group: Split | str, batch: Batch) -> Parts:
    """Who has a weight at entry and who has none, by the levels of a split or in one group of this name."""
    entered = entries(batch)
    rows = pl.DataFrame({PERSON: entered.person}).with_columns(persons=1)
    if isinstance(group, str):
        rows = labeled(rows, group=group)
    else:
        levels = level_words(levels_at(batch, [group], entered.person, entered.start)[0], group)
        rows = rows.with_columns(group=f"{group.name} = " + levels.fill_null(EMPTY_LEVEL))
    weighs = pl.Series(Weights((weight,)).at_entry(batch)[entered.person] > 0)
    yield CELLS, rows.filter(weighs)
    yield "without_weight", rows.filter(~weighs)


def balance_notes(balance: ResultTable, key_path: str) -> list[Note]:
    """A warning if the groups still differ."""
    names = balance.frame.filter(pl.col("smd_after").abs() > NEGLIGIBLE)["variable"].unique(maintain_order=True)
    said = (
        f"{key_path}: after weighting, the standardized difference is still above {NEGLIGIBLE} for {listing(names)}. "
        'The estimates may be confounded. Add splines or interactions to the formula, or use target = "overlap".'
    )
    return [Note.of("imbalance", said, warning=True)] if len(names) else []


def overlap_table(groups: Mapping[str, tuple[Floats, Floats]]) -> ResultTable:
    """A histogram of the scores of each group, which are given with their weights."""
    everyone = np.concatenate([scores for scores, _ in groups.values()])
    # From 0, in bins of a round width that suits a rare exposure too.
    top = next(top for top in np.outer(10.0 ** np.arange(-9, 1), [0.25, 0.5, 1]).flat if top >= everyone.max())
    edges = np.linspace(0, top, _BINS + 1)
    frames = (
        pl.DataFrame(
            {
                "group": name,
                "score_from": edges[:-1],
                "score_to": edges[1:],
                "persons": np.histogram(scores, edges)[0],
                "weighted_persons": np.histogram(scores, _BINS, (0, top), weights=weights)[0],
            }
        )
        for name, (scores, weights) in groups.items()
    )
    return ResultTable(pl.concat(frames), OVERLAP, "The persons of each group by their propensity score")


def spread_table(groups: Mapping[str, Floats], key: str = "group", what: str = "weight") -> ResultTable:
    """The effective sample size (Kish 1965) and the extremes of each group's weights, among those above zero."""
    rows = []
    for name, everyone in groups.items():
        weights = np.sort(everyone[everyone > 0])
        row = {key: name, "persons": len(weights), "without_weight": len(everyone) - len(weights)}
        if total := weights.sum():
            ranked = np.quantile(weights, [0, 0.99, 1])
            numbers = total**2 / (weights @ weights), total / len(weights), *ranked, weights[-1] / total
            row |= zip(SPREAD.estimates, numbers, strict=True)
        rows.append(row)
    schema = {key: pl.String} | dict.fromkeys(SPREAD.counts, pl.Int64) | dict.fromkeys(SPREAD.estimates, pl.Float64)
    return ResultTable(pl.DataFrame(rows, schema), SPREAD, f"The effective sample size, and each person's {what}")


def spread_notes(spread: ResultTable, key_path: str) -> list[Note]:
    """A warning if a few persons carry a group."""
    one = (pl.col("largest") > _MOST_TIMES * pl.col("mean")) & (pl.col("share_of_largest") > _MOST_SHARE)
    carried = spread.frame.filter(one | (pl.col("effective_persons") < _LEAST_EFFECTIVE * pl.col("persons")))
    after = (
        " persons. Estimates and their limits are then unreliable. Simplify the weight's model, cap the weights, or "
        "leave out those who have few counterparts."
    )
    said = f"{key_path}: a few persons carry much of the weight. A group has an effective size of "
    sizes = carried.select(pl.col("effective_persons").round().cast(pl.Int64), "persons").rows()
    return [
        Note.of("few_carry", said, effective, " for its ", persons, after, warning=True) for effective, persons in sizes
    ]
