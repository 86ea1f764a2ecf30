"""Warnings on an analysis of members, several of whom can be one person."""

from collections.abc import Iterator

from persontime.analyses.analysis import Analysis
from persontime.cohort.cohort import Cohort
from persontime.notes import Note
from persontime.study.members import MATCHED, SET


def notes_on_members(analysis: Analysis, cohort: Cohort, key_path: str) -> Iterator[Note]:
    """On limits that take members as independent, and on comparisons that undo the matching."""
    if not cohort.has_members:
        return
    if not analysis.is_robust_for_members:
        said = (
            f"{key_path}: one person can be several members, and these limits take the members as independent, so they "
            "may be too narrow. The default limits of rates, compare, risk, poisson and cox allow for it."
        )
        yield Note.of("repeated_members", said, warning=True)
    used, matched = analysis.wanted_splits(key_path), cohort.design.population.matched
    if cohort.has_unequal_sets and MATCHED not in analysis.weight_names() and SET not in used:
        keys = type(analysis).model_fields
        fixes = [f'weights = "{MATCHED}"'] * ("weights" in keys) + [f'strata = ["{SET}"]'] * ("strata" in keys)
        fix = f"Add {' or '.join(fixes)}." if fixes else "Draw so few comparators that every set has them all."
        said = f"{key_path}: the sets differ in size, so the exposed and the comparators are not alike when pooled."
        yield Note.of("unequal_sets", f"{said} {fix}", warning=True)
    if matched and used.get(SET, "").endswith("formula"):
        said = f'{key_path} formula: "{SET}" is only the number of a matched set. In a Cox model, name it in strata.'
        yield Note.of("set_as_number", said, warning=True)
