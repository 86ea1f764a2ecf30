"""The kinds of analysis, and the whole study: a design with its analyses."""

import re
from functools import reduce
from importlib import import_module
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic.alias_generators import to_pascal

from persontime.analyses.weights.censoring import CensoringWeights
from persontime.analyses.weights.column import ColumnWeights
from persontime.analyses.weights.matching import MatchingWeights
from persontime.analyses.weights.propensity import PropensityWeights
from persontime.analyses.weights.section import WeightSection
from persontime.analyses.weights.sets import SetWeights
from persontime.study.design import Design, check_name
from persontime.study.members import MATCHED
from persontime.study.mistakes import KeyMistake

# The folder of each kind, in the order of the manual. Its `analysis.py` has the class of the same name.
KINDS = (
    *("rates", "compare", "prevalence", "risk", "compare_risks", "outbreak", "transitions", "standardize", "smr"),
    *("trend", "funnel", "poisson", "cox", "self_controlled", "bias", "adherence", "nested_case_control", "baseline"),
)

if TYPE_CHECKING:
    from persontime.analyses.analysis import Analysis as Kinds
else:
    Kinds = reduce(or_, (getattr(import_module(f"{__package__}.{kind}.analysis"), to_pascal(kind)) for kind in KINDS))

# Names become file names, on any system.
_FILE_NAME = re.compile(r"(?!(ledger|con|prn|aux|nul|com\d|lpt\d)$)\w([\w -]{0,98}\w)?", re.IGNORECASE)


def _rates_by_default(keys: Any) -> Any:
    return {"kind": "rates", **keys} if isinstance(keys, dict) else keys


def _propensity_by_default(keys: Any) -> Any:
    return {"kind": "propensity", **keys} if isinstance(keys, dict) else keys


AnyWeights = Annotated[
    PropensityWeights | MatchingWeights | CensoringWeights | ColumnWeights,
    Field(discriminator="kind"),
    BeforeValidator(_propensity_by_default),
]


class Study(Design):
    """A whole study: the same sections and keys as a study file."""

    weights: dict[str, AnyWeights] = {}
    """Weights that make the levels of an exposure comparable, by name."""
    analyses: dict[str, Annotated[Kinds, Field(discriminator="kind"), BeforeValidator(_rates_by_default)]] = {}
    """What to estimate: an analysis, such as `Rates`, for each name. By default, one table of rates."""
    variants: dict[str, dict[str, Any]] = {}
    """Other ways of running the study. Each has keys that replace the study's, such as
    `variants.long_grace.exposures.drug.grace = "60 days"`. `false` removes a key or a section."""

    @property
    def all_weights(self) -> dict[str, WeightSection]:
        """Its `weights`, and that of a matched cohort if an analysis names it."""
        named = self.population.matched and any(MATCHED in each.weight_names() for each in self.analyses.values())
        return {**self.weights, **({MATCHED: SetWeights()} if named else {})}

    @model_validator(mode="after")
    def _name_sections_like_files(self) -> Self:
        for group in ("weights", "analyses"):
            seen: dict[str, str] = {}
            for name in getattr(self, group):
                if not _FILE_NAME.fullmatch(name):
                    fix = 'cannot name a file of results. Use letters, digits, _ and -, and not "ledger".'
                    raise KeyMistake((group, name), fix)
                if seen.setdefault(name.casefold(), name) != name:
                    raise KeyMistake((group, name), f'differs from "{seen[name.casefold()]}" only by case. Rename it.')
        return self

    @model_validator(mode="after")
    def _refer_to_known_weights(self) -> Self:
        if self.population.matched and MATCHED in self.weights:
            raise KeyMistake(("weights", MATCHED), "has the name of the weight of [population.matched]. Rename it.")
        for name, section in self.weights.items():
            section.check(self, ("weights", name))
        for name, analysis in self.analyses.items():
            key, names = ("analyses", name, "weights"), analysis.weight_names()
            for weight in names:
                check_name(key, "weight", weight, self.all_weights)
                if names.count(weight) > 1:
                    raise KeyMistake(key, f'names "{weight}" twice. Remove one.')
            if sum(isinstance(self.all_weights[weight], MatchingWeights) for weight in names) > 1:
                raise KeyMistake(key, "names two matchings, and a person can be in only one set. Remove one.")
        return self
