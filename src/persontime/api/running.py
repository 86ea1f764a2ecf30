"""Runs a study."""

from dataclasses import replace
from typing import Unpack

from persontime.analyses.derived import with_derived
from persontime.analyses.runner import open_cohort, run_study
from persontime.analyses.shared.label_notes import notes_on_labels
from persontime.analyses.variants import variants_of, with_variants
from persontime.api.logs import log_warnings
from persontime.api.result import Result
from persontime.api.studies import StudyLike, as_study
from persontime.cohort.resources import ResourceOptions, Resources, resources_of
from persontime.result.contents import Contents


def run(study: StudyLike, **resources: Unpack[ResourceOptions]) -> Result:
    """Runs a study: the path of a study file, a dict of the same structure, or a `Study`.

    Raises `StudyError` for a mistake in the study or its data. Warnings are also logged, to the `persontime` logger.
    """
    result = execute(study, resources_of(resources))
    log_warnings(result.warnings)
    return result


def check(study: StudyLike, **resources: Unpack[ResourceOptions]) -> Result:
    """Checks a study and its data as `run` would. The result has only the ledger and the notes."""
    return execute(study, resources_of(resources), ledger_only=True)


def execute(study: StudyLike, resources: Resources, *, ledger_only: bool = False) -> Result:
    """What `run`, `check` and the command line share."""
    checked, folder = as_study(study)
    variants = variants_of(checked)
    with open_cohort(checked, folder, resources) as cohort:
        found = run_study(checked, cohort)
        if checked.disclosure:
            from persontime.disclosure.protection import protected

            # Before there is a result, so that nothing can show what is hidden.
            found = protected(found, checked.disclosure)
        found = with_variants(with_derived(found, checked), variants, resources)
        found = replace(found, notes=[*found.notes, *notes_on_labels(cohort, found.tables)])
    contents = Contents.of(found)
    return Result(contents.without_analyses() if ledger_only else contents)
