"""Adds what follows from a run's ratios alone. That comes after disclosure control, so it can reveal nothing more."""

from dataclasses import replace

from persontime.analyses.registry import Study
from persontime.analyses.runner import Run
from persontime.analyses.shared.ratios import GivesRatios
from persontime.notes import Note
from persontime.tables.ratios import with_effectiveness


def with_derived(run: Run, study: Study) -> Run:
    """The run with the effectiveness that its analyses ask for."""
    tables, notes = dict(run.tables), list(run.notes)
    for name, analysis in study.analyses.items():
        if not (isinstance(analysis, GivesRatios) and analysis.effectiveness):
            continue
        own = [each for each in run.analyses[name][1] if tables[each].shape.ratio]
        tables |= {each: with_effectiveness(tables[each]) for each in own}
        if name in tables and not own:
            said = f"[analyses.{name}] effectiveness: the analysis gives no ratio. Name an exposure to compare."
            notes.append(Note.of("no_ratio", said, warning=True))
    return replace(run, tables=tables, notes=notes)
