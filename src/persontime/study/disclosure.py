"""The `[disclosure]` section: what must not be shown."""

from typing import Annotated

from pydantic import Field

from persontime.errors import StudyError
from persontime.study.section import Section


class Disclosure(Section):
    """Protects small cells in every output."""

    min_events: Annotated[int, Field(ge=1, strict=True)] = 5
    """The fewest events or cases that may be shown. A count from 1 to one less than this is suppressed."""
    min_persons: Annotated[int, Field(ge=1, strict=True)] = 5
    """The fewest persons whose number, time and events may be shown."""
    suppress_zeros: bool = False
    """Whether a cell with no events is suppressed too."""
    round_to: Annotated[int, Field(ge=2, strict=True)] | None = None
    """Counts are rounded to the nearest multiple of this, and rates are computed again from the rounded counts."""
    allow_individuals: bool = False
    """Whether output that shows single persons, such as an export or a timeline, is allowed. It is not protected."""


def refuse_individuals(rules: Disclosure | None, what: str) -> None:
    """Raises if the study forbids person-level output. `what` is the subject of a sentence, such as "An export"."""
    if rules and not rules.allow_individuals:
        raise StudyError(
            f"{what[:1].upper()}{what[1:]} would show single persons, which [disclosure] forbids. "
            "If that output stays where the data is, add allow_individuals = true under [disclosure]."
        )
