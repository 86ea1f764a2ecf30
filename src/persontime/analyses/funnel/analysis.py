"""Many areas or hospitals, compared with what chance alone would give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import polars as pl
from pydantic import model_validator

from persontime.analyses.analysis import Analysis, repeats
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.funnel.tables import FUNNELS, OUTLIERS, PERCENTILES, UNIT_PERCENTILES
from persontime.analyses.rates.analysis import Rates
from persontime.analyses.shared.funnels import against_center, outside
from persontime.analyses.smr.analysis import Smr
from persontime.analyses.smr.reference_rates import ReferenceTable
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.tallies import Totals
from persontime.notes import Note
from persontime.stats.surveillance.funnel import OUTER_LIMITS
from persontime.study.mistakes import KeyMistake


class Funnel(Analysis):
    """The rates or SMRs of many areas or hospitals, within the limits of chance."""

    shapes: ClassVar = (*FUNNELS.values(), UNIT_PERCENTILES, OUTLIERS)
    runs_on_cells: ClassVar = True

    kind: Literal["funnel"] = "funnel"
    among: str
    """The split whose levels are the units, such as the hospital."""
    reference: ReferenceTable | None = None
    """Reference rates, as in `smr`, to compare the units' SMRs. Without it, their crude rates are compared."""

    @model_validator(mode="after")
    def _name_the_units_once(self) -> Self:
        if self.among in self.by:
            raise KeyMistake("among", f'"{self.among}" is also in by. Remove it there.')
        return self

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"among": [self.among], **self._of_each().own_splits()}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        return self._of_each().job(cohort, key_path)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        found = self._of_each().estimate(totals, cohort, key_path)
        rows, groups = found.table.frame, ["outcome", *self.by]
        keys = rows.columns[: rows.columns.index(self.among)]
        column, what = ("smr", "ratios") if self.reference else ("rate", f"rates {self.rate_unit}")
        quantiles = pl.concat_list(pl.col(column).quantile(each / 100, "linear") for each in PERCENTILES)
        percentiles = (
            rows.group_by(keys, maintain_order=True)
            .agg(quantiles.alias("estimate"))
            .select(*keys, percentile=pl.lit(list(PERCENTILES)), estimate="estimate")
            .explode("percentile", "estimate")
        )
        named = [name for name in (*keys, self.among, f"{self.among}_label") if name in rows.columns]
        outliers = outside(against_center(rows, groups), OUTER_LIMITS).select(
            *named, "side", "observed", "expected", "p"
        )
        extras = {
            "percentiles": self.table(percentiles.fill_nan(None), UNIT_PERCENTILES, f"Percentiles of the {what}"),
            "outliers": self.table(outliers, OUTLIERS, f"Units outside the {OUTER_LIMITS:.1%} limits", found.table.by),
        }
        said = "can repeat, but control limits assume independent events. Too many units may lie outside them."
        notes = [
            Note.of("repeats", f'{key_path}: "{name}" {said}', warning=True)
            for name in self.outcomes(cohort, key_path)
            if repeats(cohort, name)
        ]
        method = (
            f"{found.method} Units were compared in a funnel plot (Spiegelhalter 2005), with exact Poisson control "
            "limits and no allowance for overdispersion."
        )
        return Findings(replace(found.table, shape=FUNNELS[found.table.shape]), method, extras, found.notes + notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        return self._of_each().contributions(tables, cohort, key_path)

    def _of_each(self) -> Rates | Smr:
        """The analysis that gives the estimate of each unit."""
        keys = {key: getattr(self, key) for key in Analysis.model_fields} | {"by": [*self.by, self.among]}
        return (
            Smr.model_validate(keys | {"reference": self.reference}) if self.reference else Rates.model_validate(keys)
        )
