"""Warnings on how analyses use the weights of a study."""

from collections.abc import Iterator, Mapping

from persontime.analyses.analysis import Analysis
from persontime.analyses.weights.section import FittedWeight
from persontime.notes import Note


def notes_on_unused(weights: Mapping[str, FittedWeight], analyses: Mapping[str, Analysis]) -> Iterator[Note]:
    """A weight does nothing until an analysis names it."""
    for name in (name for name in weights if not any(name in each.weight_names() for each in analyses.values())):
        said = f'[weights.{name}]: no analysis uses it, so none is adjusted by it. Add weights = "{name}" to one.'
        yield Note.of("unused_weights", said, warning=True)


def notes_on_purpose(weights: Mapping[str, FittedWeight], analysis: Analysis, key_path: str) -> Iterator[Note]:
    """On two weights for one exposure, and on a weight that is made for the other group than the analysis is."""
    balanced: dict[str, str] = {}
    for name in analysis.weight_names():
        exposure, unexposed = weights[name].exposure, weights[name].unexposed
        if exposure is None:
            continue
        if balanced.setdefault(exposure, name) != name:
            said = f'{key_path} weights: {balanced[exposure]} and {name} both make the levels of "{exposure}" alike.'
            yield Note.of("weighted_twice", f"{said} Their product makes them differ again. Keep one.", warning=True)
        given = getattr(analysis, "reference", None) if getattr(analysis, "exposure", exposure) == exposure else None
        given = given.get(exposure) if isinstance(given, dict) else given
        if unexposed is not None and given is not None and str(given).casefold() != unexposed.casefold():
            said = (
                f'{key_path} reference: [weights.{name}] takes "{unexposed}" for the unexposed, so the result is the '
                f'effect in those at "{given}". For the effect in the others, give the weight the same reference.'
            )
            yield Note.of("weight_reference", said, warning=True)
