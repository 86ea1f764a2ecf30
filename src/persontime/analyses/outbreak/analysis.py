"""The outbreak table: attack rates and their ratios, for many exposures at once."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import polars as pl
from pydantic import Field, model_validator

from persontime.analyses.analysis import stacked
from persontime.analyses.contributions import Contributions, Parts, PartsJob, Tables, labeled, level_words
from persontime.analyses.findings import Findings
from persontime.analyses.follow_up.risk_groups import PERSONS, RiskGroups
from persontime.analyses.outbreak.tables import OUTBREAK
from persontime.analyses.risk.tables import RISK
from persontime.analyses.shared.contrasts import Group, Level, Levels, find_level, groups
from persontime.analyses.shared.ratios import GivesRatios
from persontime.analyses.shared.shares import share_table
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import Totals
from persontime.notes import Note
from persontime.stats import risk_comparison as stats
from persontime.study.mistakes import KeyMistake
from persontime.study.section import Names

_NO, _YES = {"0", "false", "no", "n"}, {"1", "true", "yes", "y"}
_SIDES = {
    f"{side}_{name}": dtype
    for side in ("exposed", "unexposed")
    for name, dtype in (("cases", pl.Int64()), ("persons", pl.Int64()), ("risk", pl.Float64()))
}
_SCHEMA = {
    **dict.fromkeys(("exposure", "level", "reference"), pl.String()),
    **_SIDES,
    **dict.fromkeys(("risk_ratio", "lower", "upper", "p", "case_share"), pl.Float64()),
}


class Outbreak(RiskGroups, GivesRatios):
    """Attack rates among the exposed and the unexposed, and their ratio, for each of many exposures."""

    shapes: ClassVar = (OUTBREAK, RISK)
    runs_on_cells: ClassVar = True

    kind: Literal["outbreak"] = "outbreak"
    exposures: Annotated[Names, Field(min_length=1)]
    """The columns that say who was exposed, such as one for each dish. An empty answer leaves the person out of
    that exposure's row."""
    reference: Level | None = None
    """The answer that means unexposed; `""` if that is an empty cell. By default 0, false, no or n, or else the
    first level."""

    @model_validator(mode="after")
    def _keep_the_exposures_apart(self) -> Self:
        for name in self.by:
            if name in self.exposures:
                raise KeyMistake("by", f'holds "{name}", one of the exposures. Remove it from one of the two.')
        return self

    @property
    def groupings(self) -> Mapping[str, Sequence[str]]:
        return {name: list(dict.fromkeys([*self.by, name, *self.adjust])) for name in self.exposures}

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"exposures": self.exposures, "adjust": self.adjust}

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        frames, notes = {}, []
        for outcome in self.outcomes(cohort, key_path):
            parts = []
            for name in self.groupings:
                cells, split = self.risks(totals, cohort, name, outcome), cohort.splits[name]
                levels = self._levels(split, cells, key_path)
                answered = cells if self.reference == "" else cells.drop_nulls(name)
                parts.append(self._rows(answered, levels))
                if unknown := int(cells[PERSONS].sum()) - int(answered[PERSONS].sum()):
                    said = f'{key_path}: persons with no answer for "{name}", who are left out of its row: '
                    notes.append(Note.of("no_answer", said, unknown, "."))
            # The strongest association first.
            rows = pl.concat(parts).sort("risk_ratio", descending=True, nulls_last=True, maintain_order=True)
            frames[outcome] = cohort.arranged(rows, self.by)
            advice = 'Follow everyone to the end, with start and end under [time], or use kind = "compare_risks".'
            notes += self.follow_up_notes(totals, cohort, outcome, key_path, advice)
        caption = f"Attack rates, as proportions, and their ratios{self.conditions(cohort)}"
        method = "Attack rates were compared with the limits of Katz et al. (1978) and Fisher's exact test."
        if self.adjust:
            method = (
                f"Attack rates were compared by the Mantel-Haenszel method, in strata of {' and '.join(self.adjust)}, "
                "with the limits of Greenland and Robins (1985)."
            )
        return Findings(share_table(self, stacked(frames), OUTBREAK, caption), method, notes=notes)

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        jobs = [
            partial(_answers, job, cohort.splits[name], self.reference == "")
            for name in self.exposures
            for job in self.each_person(name, cohort, key_path)
        ]
        return Contributions(jobs, [OUTBREAK] if self.adjust else ())

    def _levels(self, split: Split, cells: pl.DataFrame, key_path: str) -> Levels:
        """The reference, then the other answers. Where everyone was exposed, the reference has nobody."""
        given = split.in_order(cells[split.name].drop_nulls().unique().to_list())
        words = {str(split.label(level)).strip().casefold().removesuffix(".0"): level for level in given}
        if self.reference is not None and (len(given) > 1 or self.reference == ""):
            reference = find_level(split, [*given, None], self.reference, f"{key_path} reference")
        elif self.reference is not None:
            reference = next((level for level in given if str(self.reference) == split.label(level)), None)
        elif no := [level for word, level in words.items() if word in _NO]:
            reference = no[0]
        else:
            reference = None if set(words) <= _YES else split.default_reference(given)
        return Levels(split, [reference, *(level for level in given if level != reference)], 0)

    def _rows(self, cells: pl.DataFrame, levels: Levels) -> pl.DataFrame:
        strata = [name for name in self.adjust if name != levels.split.name]
        rows = [
            (*(part.cells[key][0] for key in self.by), *row)
            for part in groups(cells, self.by, levels, strata)
            for row in self._compared(part, levels, pooled=bool(strata))
        ]
        return pl.DataFrame(rows, {key: cells.schema[key] for key in self.by} | _SCHEMA, orient="row")

    def _compared(self, part: Group, levels: Levels, *, pooled: bool) -> Iterator[tuple[Any, ...]]:
        cases, persons = part.table("events"), part.table(PERSONS)
        estimates = stats.compare_risks(cases, persons, 0, self.confidence)
        ill, everyone = cases.sum(axis=1), persons.sum(axis=1)
        sides = [(round(a), round(n), a / n if n else None) for a, n in zip(ill, everyone, strict=True)]
        for level in sorted(set(part.level.tolist()) - {0}):
            ratio, pair = estimates[level, "risk_ratio"], [level, 0]
            p = ratio.p if pooled or ratio.estimate is None else min(stats.fisher_p(ill[pair], everyone[pair]), 1.0)
            share = ill[level] / ill.sum() if ill.any() else None
            names = levels.split.name, levels.name(level), levels.split.label(levels.values[0])
            yield (*names, *sides[level], *sides[0], ratio.estimate, ratio.lower, ratio.upper, p, share)


def _answers(job: PartsJob, split: Split, empty_counts: bool, batch: Batch) -> Parts:
    """A part by one exposure, as the rows of an outbreak table."""
    for part, frame in job(batch):
        answered = frame if empty_counts else frame.drop_nulls(split.name)
        words = level_words(answered[split.name], split)
        yield part, labeled(answered, exposure=split.name).with_columns(level=words, reference=words)
