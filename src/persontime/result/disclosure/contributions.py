"""For each kind of analysis, what each person adds to the cells of its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, singledispatch

import polars as pl

from persontime.analyses import bias, steps
from persontime.analyses.adherence import Adherence
from persontime.analyses.admitted_ages import admitted_ages
from persontime.analyses.analysis import Analysis, ci_methods
from persontime.analyses.compare import Compare
from persontime.analyses.findings import Table
from persontime.analyses.nested_case_control import NestedCaseControl
from persontime.analyses.outbreak import Outbreak
from persontime.analyses.poisson import Poisson
from persontime.analyses.prevalence import Prevalence
from persontime.analyses.rates import Rates
from persontime.analyses.risk import Risk
from persontime.analyses.risk_groups import RiskGroups
from persontime.analyses.smr import Smr
from persontime.analyses.standardize import Standardize
from persontime.analyses.standards import Alignment
from persontime.analyses.transitions import Transitions
from persontime.cohort.batch import Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import PERSON
from persontime.result.disclosure import per_person
from persontime.result.disclosure.per_person import CELLS, COPIES, STRATA, PartsJob
from persontime.result.disclosure.release import Method

_ESTIMATES = ("compare", "compare_risks", "tests")
Tables = Mapping[str, Table]


@dataclass(frozen=True)
class Contributions:
    """An analysis's method, the jobs that give its parts for a batch, and the parts that no batch has."""

    method: Method
    jobs: Sequence[PartsJob]
    others: Sequence[tuple[str, pl.DataFrame]] = ()


@singledispatch
def contributions(analysis: Analysis, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    """What goes into an analysis's tables, which are given by shape. Counts that it does not explain are withheld."""
    return Contributions(Method(), [])


def ledger_contributions(cohort: Cohort) -> Contributions:
    """What goes into the ledger."""
    if cohort.design.cells:
        labels = [{"rule": rule} for rule in ("recorded", "at_risk")]
        return Contributions(
            Method(), [partial(per_person.at_risk, CELLS, cohort.outcomes, (), [], each) for each in labels]
        )
    unknown = [
        (outcome, rule, number, 1, count)
        for number, outcome in enumerate(cohort.outcomes)
        for rule in ("recorded", "unknown_person")
        if (count := cohort.unknown.get(f"outcomes.{outcome}"))
    ]
    frame = pl.DataFrame(unknown, ["outcome", "rule", PERSON, "events", COPIES], orient="row")
    return Contributions(Method(), [per_person.ledger], [(CELLS, frame)] if unknown else [])


@contributions.register
def _(analysis: Rates | Smr, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    return Contributions(_method(analysis, cohort), [_time_at_risk(analysis, cohort, place, analysis.by)])


@contributions.register
def _(analysis: Compare | NestedCaseControl, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    by, count = [*analysis.by, analysis.exposure], partial(_time_at_risk, analysis, cohort, place)
    strata = [*analysis.adjust, *getattr(analysis, "match", ())]
    jobs = [count(by), *([count([*by, *strata], STRATA)] if strata else [])]
    if isinstance(analysis, Compare):
        return Contributions(_method(analysis, cohort, _ESTIMATES if strata else ()), jobs)
    # Controls are drawn at random, so their counts follow from no person's data.
    controls = tables["case_control_counts"].frame.select("outcome", *by, pl.col("controls").alias(COPIES), persons=1)
    return Contributions(Method(("nested_case_control",)), jobs, [("controls", controls.with_row_index(PERSON))])


@contributions.register
def _(analysis: Poisson, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    splits, jobs = analysis.own_splits()["formula"], list[PartsJob]()
    for (outcome,), rows in tables["model_counts"].frame.group_by("outcome", maintain_order=True):
        categories = [name for name in splits if name in rows["term"].to_list()]
        # The model leaves out the time in which a number is missing.
        known = [Where(pl.col(name).is_not_null(), cohort.named([name])) for name in splits if name not in categories]
        count = partial(_time_at_risk, analysis.model_copy(update={"outcome": [outcome]}), cohort, place, only=known)
        jobs += [
            partial(per_person.model_levels, count([*analysis.by, name], "levels"), cohort.splits[name])
            for name in categories
        ]
        jobs += [] if categories else [count(analysis.by, "levels", labels={"term": None, "level_label": None})]
        jobs += [count([*analysis.by, *splits])] if analysis.predict else []
        # Without an interaction, the estimates depend on the events only through the sums of each term.
        crossed = {name for term in tables["poisson"].frame["term"] if ":" in term for name in term.split(":")}
        jobs += [count([*analysis.by, *(name for name in splits if name in crossed)], STRATA)] if crossed else []
    return Contributions(Method(("poisson", "tests", "model_fit", "rates")), jobs)


@contributions.register
def _(analysis: Standardize, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    totals, over = cohort.sweep(analysis.job(cohort, place)), cohort.named(analysis.over)
    tallies = [totals[outcome] for outcome in analysis.outcomes(cohort, place)]
    admitted = admitted_ages(over, analysis.condition(cohort, place), cohort)
    alignment = Alignment.of(analysis.standard, over, tallies, analysis._ages, admitted, cohort, place)
    kept = pl.concat(
        cells.filter(alignment.strata(cells, analysis._measure.summed, place)[1] >= 0) for cells in tallies
    )
    only = [Where(pl.col(s.name).is_in(kept[s.name].unique().implode(), nulls_equal=True), (s,)) for s in over]
    method, by = Method(("standardize", "prevalence", *_ESTIMATES)), analysis._rows
    if analysis.measure == "rate":
        count = partial(_time_at_risk, analysis, cohort, place, only=only)
        return Contributions(method, [count(by), count([*by, *analysis.over], STRATA)])
    coarser = None if "at" in tables["prevalence"].frame else alignment.coarser_splits()
    job = _prevalence(analysis._prevalence(), tables, cohort, place, [*cohort.named(by), *(coarser or over)], only)
    return Contributions(method, [partial(per_person.also_as_strata, job)])


@contributions.register
def _(analysis: Prevalence, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    job = _prevalence(analysis, tables, cohort, place, cohort.named(analysis.by), [])
    return Contributions(Method(ci_method=analysis.ci_method), [job])


@contributions.register
def _(analysis: Risk, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    scale = cohort.timeline.scale_length(analysis.unit)
    times = {
        time: steps.ticks_of(time, analysis.unit, cohort.timeline) if analysis.times else round(time * scale)
        for time in tables["risk"].frame["time"].unique()
    }
    method = Method(() if analysis.method == "proportion" else ("risk",), analysis.ci_method)
    return Contributions(
        method, [partial(per_person.risks, analysis.job(cohort, place), cohort.named(analysis.by), times, CELLS)]
    )


@contributions.register
def _(analysis: RiskGroups, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    def count(names: Sequence[str], part: str) -> PartsJob:
        if cohort.design.cells:
            return _time_at_risk(analysis, cohort, place, names, part)
        time = analysis.time
        times = {time: None if time is None else steps.ticks_of(time, analysis.unit, cohort.timeline)}
        return partial(per_person.risks, analysis.job(cohort, place), cohort.named(names), times, part)

    jobs: list[PartsJob] = []
    for name in analysis.exposures if isinstance(analysis, Outbreak) else analysis.own_splits()["exposure"]:
        own = [count([*analysis.by, name], CELLS)]
        own += [count([*analysis.by, name, *analysis.adjust], STRATA)] if analysis.adjust else []
        if isinstance(analysis, Outbreak):
            own = [partial(per_person.answers, job, cohort.splits[name], analysis.reference == "") for job in own]
        jobs += own
    adjusted = ("outbreak", *_ESTIMATES) if analysis.adjust else () if analysis.closed else ("risk", *_ESTIMATES)
    return Contributions(Method(adjusted), jobs)


@contributions.register
def _(analysis: bias.Bias, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    return Contributions(
        Method(ci_method=analysis.ci_method), [partial(per_person.bias_methods, analysis.job(cohort, place))]
    )


@contributions.register
def _(analysis: Transitions, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    job = analysis.model_copy(update={"times": None}).job(cohort, place)
    return Contributions(Method(ci_method=analysis.ci_method), [partial(per_person.stays, job)])


@contributions.register
def _(analysis: Adherence, tables: Tables, cohort: Cohort, place: str) -> Contributions:
    return Contributions(Method(), [partial(per_person.adherence, analysis.job(cohort, place))])


def _method(analysis: Rates | Smr | Compare, cohort: Cohort, adjusted: tuple[str, ...] = ()) -> Method:
    robust = [outcome for outcome in cohort.outcomes if "robust" in ci_methods(analysis.ci_method, cohort, outcome)]
    return Method(adjusted, analysis.ci_method, tuple(robust))


def _time_at_risk(
    analysis: Analysis,
    cohort: Cohort,
    place: str,
    by: Sequence[str],
    part: str = CELLS,
    only: Sequence[Where] = (),
    labels: Mapping[str, str | None] | None = None,
) -> PartsJob:
    where = [analysis.condition(cohort, place), *only]
    return partial(per_person.at_risk, part, analysis.outcomes(cohort, place), cohort.named(by), where, labels or {})


def _prevalence(
    analysis: Prevalence, tables: Tables, cohort: Cohort, place: str, splits: Sequence[Split], only: Sequence[Where]
) -> PartsJob:
    outcomes, where = analysis.outcomes(cohort, place), [analysis.condition(cohort, place), *only]
    if cohort.design.cells:
        return partial(per_person.at_risk, CELLS, outcomes, splits, where, {})
    frame = tables["prevalence"].frame
    moments = frame["at"].unique() if "at" in frame else None
    return partial(per_person.prevalence, outcomes, splits, where, analysis.when(cohort, place), moments)
