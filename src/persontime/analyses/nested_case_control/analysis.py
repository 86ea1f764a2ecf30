"""A case-control study nested in the cohort."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import polars as pl
from pydantic import Field

from persontime.analyses.analysis import Analysis, repeats, stacked
from persontime.analyses.compare.analysis import Compare
from persontime.analyses.contributions import STRATA, Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.models.design_matrix import Category, DesignMatrix
from persontime.analyses.nested_case_control.tables import CASES_AND_CONTROLS, ODDS_RATIOS, SAMPLE
from persontime.analyses.rates.tables import RATES
from persontime.analyses.shared.contrasts import Level, Levels, exposure_apart_from
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.tables import TESTS
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.listing import level_columns, written_times
from persontime.cohort.individuals.risk_sets import Caliper, Matching
from persontime.cohort.individuals.sampling import sample_sets
from persontime.cohort.individuals.time_scales import TimeScale
from persontime.cohort.tallies import COPIES, PERSON, START, Tallies, Tally, Totals
from persontime.engine.spans import Spans
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.conditional_logistic import odds_ratios
from persontime.stats.estimate import UNKNOWN, Estimate
from persontime.study.members import Calipers, Seed, splits_measured
from persontime.study.section import Names
from persontime.tables.table import ResultTable

_MOST_TERMS = 100
_ESTIMATE = dict.fromkeys(("estimate", "lower", "upper", "p"), pl.Float64)
_COHORT = {"estimate": "cohort_rate_ratio", "lower": "cohort_lower", "upper": "cohort_upper"}
_CASES = "cases "


@dataclass(frozen=True)
class _OfEvents(Matching):
    """Each counted event of an outcome is a case."""

    outcome: str
    where: Where | None

    def moments(self, batch: Batch) -> Spans:
        spans = self.at_risk(batch)
        assert spans.events is not None
        ending = spans.take(np.repeat(np.arange(len(spans)), spans.events))
        return Spans(batch.size, ending.person, ending.stop - 1, ending.stop)

    def at_risk(self, batch: Batch) -> Spans:
        return batch.select(batch.at_risk(self.outcome), self.where)


class NestedCaseControl(GivesRatios):
    """Controls drawn from each case's risk set, and the odds ratio that estimates the rate ratio."""

    shapes: ClassVar = (ODDS_RATIOS, CASES_AND_CONTROLS, SAMPLE, RATES, TESTS)
    absent_columns: ClassVar = ("term",)

    kind: Literal["nested_case_control"] = "nested_case_control"
    exposure: str
    """The split whose levels are compared. Each person has the level that held when they were sampled."""
    reference: Level | None = None
    """The level that the others are compared with. By default the unexposed, the lowest band, or the first."""
    controls: Annotated[int, Field(ge=1, le=10**9)] = 4
    """How many controls to draw for each case."""
    scale: str = "calendar"
    """The time scale on which a control is at risk at its case's moment: `calendar`, `age`, `since_entry`, or the
    name of a scale."""
    match: Names = []
    """Splits to match on. A control must have the same level as its case when it is sampled."""
    caliper: Calipers = {}
    """The most by which a control may differ from its case: a duration for a time scale, and a number for a column,
    a covariate or a `values` exposure, as in `{ age = "2 years", bmi = 1.5 }`."""
    reuse: bool = True
    """Whether a person can be a control for several cases."""
    adjust: Names = []
    """Splits that enter the model as categories."""
    keep: Names = []
    """Further splits to show in the sample, at the levels that held when each person was sampled."""
    seed: Seed = 1
    """The same seed draws the same sample."""
    ci_method: Literal["wald"] = "wald"
    """The limits of the odds ratio."""

    _keep_the_exposure_apart = exposure_apart_from("by", "match", "adjust")

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        named = {"match": self.match, **splits_measured(self.caliper), "adjust": self.adjust, "keep": self.keep}
        return {"exposure": [self.exposure], **named}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        matchings = [self._matching(outcome, cohort, key_path) for outcome in self.outcomes(cohort, key_path)]
        return partial(_tally, self._in_full(cohort).job(cohort, key_path), matchings)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        full = self._in_full(cohort).estimate(totals, cohort, key_path)
        levels = Levels.of(cohort.splits[self.exposure], [full.extras["rates"].frame], self.reference, key_path)
        ratios = full.table.frame.filter(pl.col("measure") == "rate_ratio")
        measures, counts, samples, notes = [], {}, {}, list(full.notes)
        for outcome in self.outcomes(cohort, key_path):
            matching, cases = self._matching(outcome, cohort, key_path), totals[_CASES + outcome]
            sample = sample_sets(cohort, matching, cases, self.controls, self.seed, reuse=self.reuse)
            names = {"tick": START} | {f"shown{n}": split.name for n, split in enumerate(matching.shown)}
            sample = samples[outcome] = sample.sort("set", -pl.col("case"), "id").rename(names)
            measures.append(
                self._measures(sample, ratios.filter(pl.col("outcome") == outcome), levels, cohort, key_path)
            )
            counts[outcome] = self._counts(sample, cohort)
            notes += [
                *self._notes(outcome, cases, sample, cohort, key_path),
                *_unbounded(measures[-1], levels, key_path),
            ]
        strata = " and ".join(self._in_full(cohort).adjust)
        beside = f"rate ratios adjusted for {strata}" if strata else "crude rate ratios"
        caption = f"Odds ratios by {self.exposure}, beside the full cohort's {beside}, with {self.limits}"
        counted = "Cases and controls, by their level at the index moment"
        extras = {
            "counts": self.table(stacked(counts), CASES_AND_CONTROLS, counted, [*self.by, self.exposure]),
            "sample": self._sample_table(stacked(samples), cohort),
        }
        table = self.table(pl.concat(measures), ODDS_RATIOS, caption)
        return Findings(table, self._method(cohort, key_path), extras, notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        by, strata = [*self.by, self.exposure], [*self.adjust, *self.match]
        jobs = [self.time_at_risk(cohort, key_path, by)]
        jobs += [self.time_at_risk(cohort, key_path, [*by, *strata], STRATA)] if strata else []
        # Controls are drawn at random, so their counts follow from no person's data.
        controls = tables[CASES_AND_CONTROLS].frame.select("outcome", *by, pl.col("controls").alias(COPIES), persons=1)
        return Contributions(jobs, [ODDS_RATIOS], others=[("controls", controls.with_row_index(PERSON))])

    @property
    def _shown(self) -> list[str]:
        return list(dict.fromkeys([*self.by, *(name for names in self.own_splits().values() for name in names)]))

    def _in_full(self, cohort: Cohort) -> Compare:
        """The same comparison in the whole cohort. Only a declared time scale has bands to adjust for."""
        shared = {key: getattr(self, key) for key in (*Analysis.model_fields, "exposure", "reference")}
        strata = [*({self.scale} & cohort.design.scales.keys()), *self.match, *self.adjust]
        adjust = [name for name in dict.fromkeys(strata) if name not in (*self.by, self.exposure)]
        return Compare(**shared, adjust=adjust)

    def _matching(self, outcome: str, cohort: Cohort, key_path: str) -> _OfEvents:
        scale = TimeScale.named(self.scale, cohort, f"{key_path} scale")
        calipers = tuple(
            Caliper.named(name, width, cohort, f"{key_path} caliper") for name, width in self.caliper.items()
        )
        exact, shown = cohort.named([*self.by, *self.match]), cohort.named(self._shown)
        return _OfEvents(scale, exact, calipers, shown, outcome, self.condition(cohort, key_path))

    def _measures(
        self, sample: pl.DataFrame, ratios: pl.DataFrame, levels: Levels, cohort: Cohort, key_path: str
    ) -> pl.DataFrame:
        """The rows of the cohort's rate ratios, each with its odds ratio."""
        groups = sample.partition_by(self.by, as_dict=True) if self.by else {(): sample}
        fits = {key: self._fit(rows, levels, cohort, key_path) for key, rows in groups.items()}
        found = [fits.get(row[:-1], {}).get(row[-1], UNKNOWN) for row in ratios.select(*self.by, "level").iter_rows()]
        estimates = pl.DataFrame([astuple(estimate) for estimate in found], _ESTIMATE, orient="row")
        beside = ratios.select(list(_COHORT)).rename(_COHORT)
        return ratios.with_columns(*estimates, *beside, measure=pl.lit("odds_ratio"))

    def _fit(self, rows: pl.DataFrame, levels: Levels, cohort: Cohort, key_path: str) -> dict[Any, Estimate]:
        terms = {self.exposure: len(levels.values)} | {name: rows[name].n_unique() for name in self.adjust}
        if sum(terms.values()) > _MOST_TERMS:
            finest = max(terms, key=terms.__getitem__)
            raise StudyError(
                f'{key_path}: the model would have more than {_MOST_TERMS} terms, as "{finest}" has '
                f"{terms[finest]:,} levels. Put it in bands, or match on it."
            )
        others = [Levels.of(cohort.splits[name], [rows], None, key_path) for name in dict.fromkeys(self.adjust)]
        design = DesignMatrix.of([[Category(each)] for each in (levels, *others)], rows).values
        estimates = odds_ratios(rows["set"].to_numpy(), design[:, 1:], self.confidence)
        compared = (value for index, value in enumerate(levels.values) if index != levels.reference)
        return dict(zip(compared, estimates, strict=False))

    def _counts(self, sample: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
        keys = [*self.by, self.exposure]
        counts = sample.group_by(keys).agg(cases=pl.col("case").sum(), controls=(1 - pl.col("case")).sum())
        return cohort.arranged(counts, keys)

    def _sample_table(self, sample: pl.DataFrame, cohort: Cohort) -> ResultTable:
        # The tick that an event occupies is its day under `inclusive`, and the one before its time under `elapsed`.
        (at,) = written_times(cohort.timeline, cohort.timeline.recorded_ends(sample[START].to_numpy() + 1))
        frame = sample.select("outcome", "set", "id", "case", at.alias("at"), "controls")
        frame = frame.hstack(level_columns(sample, cohort.named(self._shown)))
        caption = "Each case and its controls, as of the index moment"
        return ResultTable(frame, SAMPLE, caption, tuple(self._shown), individual=True)

    def _notes(
        self, outcome: str, cases: pl.DataFrame, sample: pl.DataFrame, cohort: Cohort, key_path: str
    ) -> Iterator[Note]:
        found = sample.filter(pl.col("case") == 1)["controls"]
        unmatchable = int((~cases["matchable"]).sum())
        of = f'{key_path}: cases of "{outcome}"'
        if short := int(found.is_between(1, self.controls - 1).sum()):
            kept = ". They are analyzed with those that there are."
            yield Note.of("few_controls", f"{of} with fewer than {self.controls} controls: ", short, kept)
        if alone := int((found == 0).sum()) - unmatchable:
            lost = ". They add nothing to the odds ratio. Looser matching would keep more of them."
            yield Note.of("no_controls", f"{of} with no control: ", alone, lost)
        if unmatchable:
            said = f"{of} with no origin on the time scale or no value for a caliper: "
            yield Note.of("unmatched", said, unmatchable, ". They have no controls, and add nothing to the odds ratio.")
        if repeats(cohort, outcome):
            said = (
                f'{key_path}: "{outcome}" can repeat, and the limits of the odds ratio take its events as independent.'
            )
            yield Note.of("repeated_cases", said, " They are too narrow if events cluster in persons.")
        if cohort.design.persons and not cohort.design.persons.id:
            said = f"{key_path}: the study has no ids, so the draw depends on the order of the rows."
            yield Note.of("no_ids", said, " To prevent that, add id under [persons].")

    def _method(self, cohort: Cohort, key_path: str) -> str:
        within = [f"{name} (within {w if isinstance(w, str) else f'{w:g}'})" for name, w in self.caliper.items()]
        matched = ", ".join([*self.by, *self.match, *within])
        strata = " and ".join(self._in_full(cohort).adjust)
        return (
            f"For each case, up to {self.controls} control{'s were' if self.controls > 1 else ' was'} drawn at random "
            f"from those at risk at the same point of {TimeScale.named(self.scale, cohort, key_path).in_words}"
            + (f", matched on {matched}" if matched else "")
            + " (incidence density sampling; Thomas 1977). A control could later become a case, and "
            + ("could serve several cases" if self.reuse else "served one case only")
            + ". Odds ratios are from conditional logistic regression"
            + (f" adjusted for {' and '.join(self.adjust)}" if self.adjust else "")
            + ", with Wald limits (Breslow and Day 1980). The full cohort's rate ratios are "
            + (f"Mantel-Haenszel estimates in strata of {strata}." if strata else "crude.")
        )


def _unbounded(measures: pl.DataFrame, levels: Levels, key_path: str) -> Iterator[Note]:
    for (outcome,), rows in measures.filter(pl.col("lower").is_null()).group_by("outcome"):
        names = ", ".join(dict.fromkeys(levels.name(levels.values.index(level)) for level in rows["level"]))
        said = (
            f'{key_path}: too few sets of "{outcome}" differ in exposure to give limits for the odds ratio of {names}.'
        )
        yield Note.of("no_limits", said)


def _tally(in_full: Job, matchings: Sequence[_OfEvents], batch: Batch) -> Tallies:
    cases = {_CASES + matching.outcome: Tally(None, matching.cases(batch)) for matching in matchings}
    return {**in_full(batch), **cases}
