"""The right rate ratio beside those that immortal time would give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import polars as pl

from persontime.analyses.analysis import stacked
from persontime.analyses.bias import denominators
from persontime.analyses.bias.tables import BIAS, DENOMINATORS
from persontime.analyses.contributions import Contributions, Parts, Tables, labeled, tallies_by_person
from persontime.analyses.findings import Findings
from persontime.analyses.shared.contrasts import exposure_apart_from
from persontime.analyses.shared.ratios import GivesRatios
from persontime.cohort.batch import Batch, Job, Where
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Tallies, Tally, Totals
from persontime.engine.arrays import NEVER
from persontime.engine.spans import Spans
from persontime.errors import StudyError, did_you_mean
from persontime.stats.rate_comparison import compare_rates
from persontime.study.exposures import CumulativeExposure, PeriodsExposure

# The parts of the time at risk that each method takes as exposed, and as unexposed.
_METHODS = {
    "time_varying": ("exposed", "unexposed"),
    "ever_exposed": ("ever", "never"),
    "immortal_time_excluded": ("from_first", "never"),
}
_SUMS = ("exposed_events", "exposed_time", "unexposed_events", "unexposed_time")
_RATIO = ("rate_ratio", "lower", "upper")
_IMMORTAL = ("immortal_time", "immortal_persons")
_LIMITS = {"exact": "exact conditional", "mid_p": "mid-p conditional", "wald": "Wald"}


class Bias(GivesRatios):
    """The rate ratio with and without immortal time, and the rates that other wrong denominators would give."""

    shapes: ClassVar = (BIAS, DENOMINATORS)

    kind: Literal["bias"] = "bias"
    exposure: str
    """The exposure, of kind `periods` or `cumulative`."""
    ci_method: Literal["exact", "mid_p", "wald"] = "exact"
    """The limits of the ratios."""

    _keep_the_exposure_apart = exposure_apart_from("by")

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"exposure": [self.exposure]}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        exposed, unexposed = (Where(test, cohort.named([self.exposure])) for test in self._tests(cohort, key_path))
        outcomes, where = self.outcomes(cohort, key_path), self.condition(cohort, key_path)
        return _Audit(outcomes, cohort.named(self.by), where, exposed, unexposed)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        outcomes = self.outcomes(cohort, key_path)
        ratios = {outcome: self._ratios(_of_outcome(totals, outcome), cohort) for outcome in outcomes}
        rates = {outcome: denominators.rates(_of_outcome(totals, outcome), self, cohort) for outcome in outcomes}
        caption = (
            f"Rate ratios for {self.exposure}, with {self.limits}; time in person-{self.unit}. "
            "Only time_varying is right: the others misplace immortal time and any time after stopping"
        )
        wrong = f"Rates {self.rate_unit} with each mistake in the denominator, and their error in percent"
        method = (
            f"Exposure to {self.exposure} was taken as it varied in time. To show the size of immortal time bias "
            "(Suissa 2008), the rate ratio was also computed with persons taken as exposed for good from their first "
            "exposure, and the time before it either counted as exposed or excluded. "
            f"The ratios have {_LIMITS[self.ci_method]} limits."
        )
        extras = {"denominators": self.table(stacked(rates), DENOMINATORS, wrong)}
        return Findings(self.table(stacked(ratios), BIAS, caption), method, extras)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        return Contributions([partial(_methods_by_person, self.job(cohort, key_path))], ci_method=self.ci_method)

    def _tests(self, cohort: Cohort, key_path: str) -> tuple[pl.Expr, pl.Expr]:
        """Which levels are exposed, and which unexposed. Time that is set aside is neither."""
        exposures, level = cohort.design.exposures, pl.col(self.exposure)
        if isinstance(exposures.get(self.exposure), PeriodsExposure):
            return level.is_in(["exposed", "current"]), level.is_in(["unexposed", "never", "former"])
        if isinstance(exposures.get(self.exposure), CumulativeExposure):
            return level.is_not_null(), level.is_null()
        fit = [name for name, each in exposures.items() if isinstance(each, PeriodsExposure | CumulativeExposure)]
        fix = did_you_mean(self.exposure, fit) if fit else 'Add one: [exposures.NAME] start = "COLUMN".'
        raise StudyError(
            f'{key_path} exposure: "{self.exposure}" does not say when exposure starts. '
            f"It should be an exposure of kind periods or cumulative. {fix}"
        )

    def _ratios(self, totals: Totals, cohort: Cohort) -> pl.DataFrame:
        cells = totals[denominators.AT_RISK]

        def sums(part: str, name: str) -> list[pl.Series]:
            found = self.timed(denominators.aligned(totals[part], cells, self.by), cohort)
            names = {"events": "events", "time": "person_time", "persons": "persons"}
            named = (found[column].alias(f"{name}_{suffix}") for suffix, column in names.items())
            return [column for column in named if column.name in (*_SUMS, *_IMMORTAL)]

        frames = [
            cells.select(
                *self.by,
                pl.repeat(method, pl.len(), dtype=pl.String).alias("method"),
                *sums(exposed, "exposed"),
                *sums(unexposed, "unexposed"),
                *sums("immortal", "immortal"),
            )
            for method, (exposed, unexposed) in _METHODS.items()
        ]
        rows = pl.concat(frames)
        ratios = [self._ratio(*row) for row in rows.select(_SUMS).iter_rows()]
        rows = rows.hstack(pl.DataFrame(ratios, dict.fromkeys(_RATIO, pl.Float64), orient="row"))
        return cohort.arranged(rows.select(*self.by, "method", *_SUMS, *_RATIO, *_IMMORTAL), self.by)

    def _ratio(self, events: int, time: float, other_events: int, other_time: float) -> tuple[float | None, ...]:
        found = compare_rates([[other_events], [events]], [[other_time], [time]], 0, self.ci_method, self.confidence)
        ratio = found[1, "rate_ratio"]
        return ratio.estimate, ratio.lower, ratio.upper


@dataclass(frozen=True, eq=False)
class _Audit:
    outcomes: Sequence[str]
    splits: Sequence[Split]
    where: Where | None
    exposed: Where
    unexposed: Where

    def __call__(self, batch: Batch) -> Tallies:
        tallies: dict[str, Tally] = {}
        for outcome in self.outcomes:
            parts = self._parts(batch, batch.at_risk(outcome))
            own = {name: batch.tally(batch.select(spans, self.where), self.splits) for name, spans in parts.items()}
            own |= denominators.tally(batch, outcome, self.splits, self.where)
            tallies |= {f"{name} {outcome}": tally for name, tally in own.items()}
        return tallies

    def _parts(self, batch: Batch, at_risk: Spans) -> dict[str, Spans]:
        exposed, unexposed = batch.select(at_risk, self.exposed), batch.select(at_risk, self.unexposed)
        first = exposed.first_tick()
        ever = at_risk.where(first[at_risk.person] < NEVER)
        return {
            "exposed": exposed,
            "unexposed": unexposed,
            "ever": ever,
            "never": unexposed.where(first[unexposed.person] == NEVER),
            "from_first": ever.between(start=first),
            "immortal": ever.between(stop=first),
        }


def _of_outcome(totals: Totals, outcome: str) -> Totals:
    return {key.partition(" ")[0]: frame for key, frame in totals.items() if key.partition(" ")[2] == outcome}


def _methods_by_person(job: Job, batch: Batch) -> Parts:
    """The exposed and the unexposed time under each method."""
    for key, frame in tallies_by_person(job, batch).items():
        name, _, outcome = key.partition(" ")
        if name == "immortal":
            yield name, labeled(frame, outcome=outcome)
        for method, sides in _METHODS.items():
            if name in sides:
                yield ("exposed", "unexposed")[sides.index(name)], labeled(frame, outcome=outcome, method=method)
