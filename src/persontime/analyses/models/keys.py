"""What the keys of every model must meet."""

from typing import Any

from pydantic import model_validator

from persontime.analyses.models.formula import Formula
from persontime.errors import did_you_mean
from persontime.study.mistakes import KeyMistake


def terms_apart_from_by(*, at_least_one: bool = False) -> Any:
    """A validator for an analysis with `formula` and `reference`."""

    def check(analysis: Any) -> Any:
        if not (splits := Formula.of(analysis.formula).splits) and at_least_one:
            raise KeyMistake("formula", 'has no terms, and so no ratio. Name one, such as "drug".')
        for name in analysis.reference:
            if name not in splits:
                raise KeyMistake("reference", f'"{name}" is not in the formula. {did_you_mean(name, splits)}')
        for name in analysis.by:
            if name in splits:
                raise KeyMistake("by", f'fits a model for each level of "{name}", so the formula cannot hold it too.')
        return analysis

    return model_validator(mode="after")(check)
