"""Matching on the propensity score."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from persontime.analyses.shared.grouping import grouped
from persontime.analyses.weights.scores import OnPropensity
from persontime.analyses.weights.section import FittedWeight
from persontime.cohort.cohort import Cohort
from persontime.cohort.weights import PersonWeight
from persontime.engine.matching import matched_sets
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.stats.weighting.propensity import CERTAIN
from persontime.study.section import Names
from persontime.wording import listed

# Past this share left out, the matched may no longer stand for the exposed.
_MANY_UNMATCHED = 0.1


class MatchingWeights(OnPropensity):
    """Each exposed person with the unexposed who are nearest in propensity. Everyone else weighs nothing."""

    kind: Literal["matching"] = "matching"
    caliper: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 0.2
    """The greatest distance within a set, in standard deviations of the logit of the score."""
    ratio: Annotated[int, Field(ge=1, le=100)] = 1
    """The most unexposed persons for each exposed one."""
    exact: Names = []
    """Splits on which the persons of a set must agree, as of entry."""

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {**super().own_splits(), "exact": self.exact}

    def fit(self, cohort: Cohort, key_path: str) -> FittedWeight:
        scores = self.scores(cohort, key_path)
        stratum = grouped(scores.persons, list(dict.fromkeys(self.exact)), [])[1] if self.exact else scores.exposed * 0
        # Those whose group is certain have no true logit, and no counterpart.
        certain = np.abs(scores.logits) > CERTAIN
        caliper = self.caliper * float(np.std(scores.logits[~certain], ddof=1))
        stratum = np.where(certain, stratum.max() + 1 + scores.exposed, stratum)
        sets = matched_sets(scores.logits, scores.exposed, stratum, caliper, self.ratio)
        matched, others = sets >= 0, (sets >= 0) & ~scores.exposed
        if not matched.any():
            raise StudyError(f"{key_path}: nobody has a match. Widen caliper, or name fewer splits in exact.")
        weights = matched.astype(np.float64)
        weights[others] = 1 / np.bincount(sets[others])[sets[others]]
        exactly = f", and exactly on {listed(self.exact)}" if self.exact else ""
        method = (
            f"From the highest score down, each exposed person was matched without replacement to up to {self.ratio} "
            f"of the nearest others, within {self.caliper:g} standard deviations of the logit{exactly}. "
            "Robust limits took each set, in place of each person, as one cluster."
        )
        fitted = self.fitted(scores, PersonWeight.of(scores.keys, weights, sets), method, cohort, key_path)
        notes = _notes(int((scores.exposed & ~matched).sum()), int(scores.exposed.sum()), key_path)
        return replace(fitted, notes=fitted.notes + notes)


def _notes(unmatched: int, exposed: int, key_path: str) -> list[Note]:
    said, after = f"{key_path}: exposed persons with no match: ", ". The estimates describe only the others."
    many = unmatched > _MANY_UNMATCHED * exposed
    return [Note.of("unmatched", said, unmatched, " of ", exposed, after, warning=many)] if unmatched else []
