"""Warnings on an analysis of members, several of whom can be one person."""

from collections.abc import Iterator

from persontime.analyses.analysis import Analysis
from persontime.cohort.cohort import Cohort
from persontime.notes import Note
from persontime.study.members import MATCHED, SET

# With k comparators, a variance by person within sets is too small by about one part in k + 1.
_MANY_COMPARATORS = 10


def notes_on_members(analysis: Analysis, cohort: Cohort, key_path: str) -> Iterator[Note]:
    """On limits that take members as independent, and on comparisons that undo the matching."""
    if not cohort.has_members:
        return
    used, matched = analysis.wanted_splits(key_path), cohort.design.population.matched
    sizes, within_sets = cohort.set_sizes, bool(matched) and used.get(SET, "").endswith(("strata", "adjust"))
    small = sum(size * count for size, count in sizes.items()) < _MANY_COMPARATORS * sum(sizes.values())
    if analysis.within_persons:
        said = f"{key_path}: a case series counts an event again in each membership that holds it, which biases it."
        yield Note.of("repeated_members", f"{said} Run it in a study of its own.", warning=True)
    elif within_sets and small:
        if analysis.is_robust_for_members:
            said = (
                f"{key_path}: within sets this small, robust limits by person are too narrow. Set ci_method = "
                f'"wald", or in place of the sets use weights = "{MATCHED}".'
            )
            yield Note.of("small_sets", said, warning=True)
    elif not analysis.is_robust_for_members:
        said = (
            f"{key_path}: one person can be several members, and these limits take the members as independent, so they "
            "may be too narrow. The default limits of rates, compare, risk, poisson and cox allow for it."
        )
        yield Note.of("repeated_members", said, warning=True)
    if len(sizes) > 1 and MATCHED not in analysis.weight_names() and SET not in used:
        keys = type(analysis).model_fields
        fixes = [f'weights = "{MATCHED}"'] * ("weights" in keys) + [f'strata = ["{SET}"]'] * ("strata" in keys)
        fix = f"Add {' or '.join(fixes)}." if fixes else "Draw so few comparators that every set has them all."
        said = f"{key_path}: the sets differ in size, so the exposed and the comparators are not alike when pooled."
        yield Note.of("unequal_sets", f"{said} {fix}", warning=True)
    if matched and used.get(SET, "").endswith("formula"):
        said = f'{key_path} formula: "{SET}" is only the number of a matched set. In a Cox model, name it in strata.'
        yield Note.of("set_as_number", said, warning=True)
