"""What the functions that show single persons share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from persontime.analyses.runner import open_cohort
from persontime.api.studies import StudyLike, as_study
from persontime.cohort.cohort import Cohort
from persontime.cohort.persons import PersonCohort
from persontime.cohort.resources import Resources
from persontime.cohort.tallies import WORKING_COLUMNS
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.study.disclosure import refuse_individuals


@contextmanager
def open_persons(
    given: StudyLike, resources: Resources, what: str, columns: Mapping[str, str] | None = None
) -> Iterator[PersonCohort]:
    """The cohort of a study that has single persons, and allows `what` to show them."""
    study, folder = as_study(given)
    refuse_individuals(study.disclosure, what)
    if study.cells:
        raise StudyError(f"{what} needs single persons, but [cells] is already tabulated. Use a study with [persons].")
    with open_cohort(study, folder, resources, columns, hashing=False) as cohort:
        assert isinstance(cohort, PersonCohort)
        for name in ("events", *WORKING_COLUMNS):
            if name in cohort.splits:
                raise StudyError(
                    f'The name "{name}" is reserved. Rename that split; for a column, in [persons.derive].'
                )
        yield cohort


def closing_notes(cohort: Cohort, notes: list[Note]) -> list[Note]:
    """The notes on the data, once it has all been read and is known not to have changed meanwhile."""
    cohort.reader.check_unchanged()
    return list(dict.fromkeys([*cohort.reader.notes, *notes]))
