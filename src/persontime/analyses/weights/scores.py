"""The propensity score of each person who enters, for weighting and for matching."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import polars as pl
from pydantic import model_validator

from persontime.analyses.contributions import PartsJob
from persontime.analyses.models.formula import Factor, Formula, FormulaText
from persontime.analyses.models.terms import Terms, is_category
from persontime.analyses.shared.contrasts import Level, Levels
from persontime.analyses.shared.grouping import grouped
from persontime.analyses.shared.prevalent import prevalent_notes, tally_prevalent
from persontime.analyses.weights.diagnostics import (
    balance_notes,
    balance_table,
    overlap_table,
    spread_notes,
    spread_parts,
    spread_table,
)
from persontime.analyses.weights.section import FittedWeight, WeightSection
from persontime.cohort.band_matching import listing
from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.individuals.listing import levels_at
from persontime.cohort.splits.split import Split
from persontime.cohort.tallies import COPIES, PERSON, Tallies, Tally
from persontime.cohort.weights import PersonWeight, entries, person_keys
from persontime.engine.arrays import Floats, Ints, Mask
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.weighting.propensity import CERTAIN, chances, fitted_logits
from persontime.study.mistakes import KeyMistake

ID = "_row"


@dataclass(frozen=True, eq=False)
class PropensityScores:
    """The persons who enter, in the order of their ids, with their splits as of entry and their fitted log odds."""

    persons: pl.DataFrame
    levels: Levels
    exposed: Mask
    logits: Floats
    notes: list[Note]

    @property
    def keys(self) -> Ints:
        """Their `person_keys`."""
        return self.persons[PERSON].to_numpy()


class OnPropensity(WeightSection):
    """The keys of a model of who is exposed."""

    exposure: str
    """The split whose two levels, as of entry, are to be made alike."""
    formula: FormulaText
    """The terms of the logistic regression, as of entry, such as `"sex + spline(age)"`."""
    reference: Level | None = None
    """The level that counts as unexposed. By default as in `compare`."""

    @model_validator(mode="after")
    def _keep_the_exposure_out(self) -> Self:
        for key, names in self.own_splits().items():
            if key != "exposure" and self.exposure in names:
                raise KeyMistake(key, f'holds the exposure, "{self.exposure}". Name only what is to be balanced.')
        return self

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"exposure": [self.exposure], "formula": Formula.of(self.formula).splits}

    def scores(self, cohort: Cohort, key_path: str) -> PropensityScores:
        """Fits the model."""
        formula, splits = Formula.of(self.formula), cohort.named(self.wanted_splits(key_path))
        totals = cohort.sweep(partial(_gather, splits))
        persons = totals["persons"].sort(ID, PERSON)
        levels = self._levels(persons, cohort, key_path)
        exposed = levels.codes(persons) != levels.reference
        counted = persons.with_columns(pl.lit(1, pl.Int64).alias(COPIES), events=pl.Series(exposed).cast(pl.Int64))
        refuse_empty_numbers(formula, persons, lambda name: persons[name].null_count(), cohort, f"{key_path} formula")
        cells, cell = grouped(counted, formula.splits, ["events", COPIES])
        terms = Terms.of(formula, cells, {}, cohort, key_path)
        try:
            logits = fitted_logits(terms.design.values, *(cells[n].cast(float).to_numpy() for n in ("events", COPIES)))
        except StudyError:
            logits = np.full(cells.height, np.inf)
        if (certain := int((np.abs(logits[cell]) > CERTAIN).sum())) == persons.height:
            raise StudyError(
                f'{key_path} formula: its terms tell the levels of "{self.exposure}" apart completely, so no weight '
                "can make them alike. Remove any term that follows from the exposure."
            )
        notes = levels.doubts(key_path) + [note for note in terms.notes if note.topic in ("spline", "open_band")]
        notes += prevalent_notes(totals["prevalent"], key_path, "in its model")
        if certain:
            said = (
                " persons are of a kind that is found in only one group, so nobody can stand in for them in the "
                "other. Merge sparse levels, or leave them out with [exclude]."
            )
            notes.append(Note.of("no_overlap", f"{key_path}: ", certain, said, warning=True))
        return PropensityScores(persons, levels, exposed, logits[cell], notes)

    def fitted(
        self, scores: PropensityScores, weight: PersonWeight, method: str, cohort: Cohort, key_path: str
    ) -> FittedWeight:
        """The weight that was made from the scores by some method, with its diagnostics."""
        levels, each = scores.levels, weight.weights[np.searchsorted(weight.keys, scores.keys)]
        masks = {1 - levels.reference: scores.exposed, levels.reference: ~scores.exposed}
        groups = {f"{self.exposure} = {levels.name(index)}": own for index, own in masks.items()}
        spread = spread_table({name: each[own] for name, own in groups.items()})
        overlap = overlap_table({name: (chances(scores.logits[own]), each[own]) for name, own in groups.items()})
        tables, notes = {"weights": spread, "overlap": overlap}, scores.notes + spread_notes(spread, key_path)
        factors = [*map(Factor, self.own_splits().get("exact", ())), *Formula.of(self.formula).factors]
        parts: list[PartsJob] = [partial(spread_parts, weight, levels.split)]
        if factors:
            balance, own = balance_table(factors, levels, weight, cohort, key_path)
            tables, parts = {"balance": balance} | tables, parts + own
            notes += balance_notes(balance, key_path)
        model = f"The propensity for {self.exposure} was estimated by logistic regression on {self.formula.strip()}"
        unexposed = str(levels.values[levels.reference]) if getattr(self, "target", "att") == "att" else None
        return FittedWeight(weight, f"{model}, as of entry. {method}", tables, notes, parts, self.exposure, unexposed)

    def _levels(self, persons: pl.DataFrame, cohort: Cohort, key_path: str) -> Levels:
        split = cohort.splits[self.exposure]
        found = split.in_order(persons[self.exposure].unique().to_list())
        if len(found) != 2:
            names = "" if cohort.design.disclosure else listing(split.label(level) or "(empty)" for level in found)
            fix = "Leave the others out with [exclude]." if len(found) > 2 else "Let persons enter as they start it."
            raise StudyError(
                f'{key_path} exposure: a propensity score needs two levels at entry, and "{self.exposure}" has '
                f"{len(found):,}{': ' * bool(names)}{names}. {fix if found else 'Nobody enters the study.'}"
            )
        levels = Levels.of(split, [persons], self.reference, f"{key_path} reference")
        if len(levels.values) > 2:
            raise StudyError(
                f'{key_path} reference: nobody enters at "{levels.name(levels.reference)}". Name a level that they do.'
            )
        return levels


def refuse_empty_numbers(
    formula: Formula, cells: pl.DataFrame, count: Callable[[str], int], cohort: Cohort, key_path: str
) -> None:
    """Dropping those persons would change whom the study is about. `count` counts those of a split."""
    for factor in formula.factors:
        values = cells[factor.split]
        if values.has_nulls() and not is_category(factor, cohort.splits[factor.split], values.unique().to_list()):
            some = "some" if cohort.design.disclosure else f"{count(factor.split):,}"
            raise StudyError(
                f'{key_path}: the number "{factor.split}" is empty for {some} of the persons. Band it with '
                "breaks, so that empty is a level; fill it in with COALESCE; or leave them out with "
                f'[exclude.NAME] where = "{factor.split} IS NULL".'
            )


def _gather(splits: Sequence[Split], batch: Batch) -> Tallies:
    entered = entries(batch)
    ids = pl.Series(PERSON, person_keys(batch)[entered.person]), batch.ids.gather(entered.person).alias(ID)
    persons = pl.DataFrame([*ids, *levels_at(batch, splits, entered.person, entered.start)])
    return {"persons": Tally(None, persons), "prevalent": tally_prevalent(batch)}
