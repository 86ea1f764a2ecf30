"""Weights from the propensity score."""

from typing import Annotated, Literal

from pydantic import Field

from persontime.analyses.weights.scores import OnPropensity
from persontime.analyses.weights.section import FittedWeight
from persontime.cohort.cohort import Cohort
from persontime.cohort.weights import PersonWeight
from persontime.stats.weighting.propensity import Target, propensity_weights

_TARGETS = {
    "ate": "stabilized inverse probability weights, for the effect in everyone",
    "att": "weights for the effect in the exposed",
    "overlap": "overlap weights (Li, Morgan and Zaslavsky 2018)",
}


class PropensityWeights(OnPropensity):
    """Weights that make two groups alike in what was known at entry."""

    kind: Literal["propensity"] = "propensity"
    target: Target = "ate"
    """Whom both groups are made to resemble: everyone (`ate`), the exposed (`att`), or those who could have been in
    either group (`overlap`)."""
    truncate: Annotated[float, Field(ge=0, lt=0.5)] = 0
    """A share such as 0.01, which caps the weights at their 1st and 99th percentiles."""

    def fit(self, cohort: Cohort, key_path: str) -> FittedWeight:
        scores = self.scores(cohort, key_path)
        weights = propensity_weights(scores.logits, scores.exposed, self.target, self.truncate)
        capped = f", capped at their quantiles {self.truncate:g} and {1 - self.truncate:g}" if self.truncate else ""
        method = f"It gave {_TARGETS[self.target]}{capped}."
        return self.fitted(scores, PersonWeight.of(scores.keys, weights), method, cohort, key_path)
