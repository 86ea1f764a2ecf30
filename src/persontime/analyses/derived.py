"""Adds what follows from a run's ratios alone. That comes after disclosure control, so it can reveal nothing more."""

from dataclasses import replace

from persontime.analyses.registry import Study
from persontime.analyses.runner import Run, free_name
from persontime.analyses.shared.ratios import GivesRatios
from persontime.notes import Note
from persontime.tables.ratios import adjusted_for, e_values, of_exposure, with_effectiveness

_E_VALUES = "E-values (VanderWeele and Ding 2017) took each adjusted ratio as a risk ratio."


def with_derived(run: Run, study: Study) -> Run:
    """The run with the effectiveness that its analyses ask for, and the E-values of those that adjust."""
    tables, notes = dict(run.tables), list(run.notes)
    for name, analysis in study.analyses.items():
        if not (isinstance(analysis, GivesRatios) and analysis.effectiveness):
            continue
        own = [each for each in run.analyses[name][1] if tables[each].shape.ratio]
        tables |= {each: with_effectiveness(tables[each]) for each in own}
        if name in tables and not own:
            said = f"[analyses.{name}] effectiveness: the analysis gives no ratio. Name an exposure to compare."
            notes.append(Note.of("no_ratio", said, warning=True))
    analyses = dict(run.analyses)
    for name, analysis in study.analyses.items():
        keys = analysis.model_dump()
        ratios = [tables[each] for each in run.analyses[name][1] if tables[each].shape.ratio]
        if ratios and adjusted_for(keys, ratios[0], [*study.exposures]) and not analysis.within_persons:
            new = free_name(f"{name}_e_values", list(tables))
            tables[new] = e_values(of_exposure(ratios[0], [*study.exposures]))
            analyses[name] = f"{analyses[name][0]} {_E_VALUES}", [*analyses[name][1], new]
    return replace(run, tables=tables, analyses=analyses, notes=notes)
