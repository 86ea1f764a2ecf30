"""What the page shows while the user chooses: the flow of persons, the warnings and a few timelines."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from persontime.api.explaining import trace
from persontime.api.plotting import plot
from persontime.api.running import execute
from persontime.cohort.resources import Resources
from persontime.errors import StudyError
from persontime.report.attrition import Attrition, attritions
from persontime.report.flow import Flow, flows
from persontime.report.page import address
from persontime.study.file import StudyFile

_MOST_FLOWS = 2


@dataclass
class Preview:
    """A study's accounts, or the `error` that stops it and its `line`."""

    attritions: list[Attrition] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    timelines: str | None = None
    error: str | None = None
    line: int | None = None

    @classmethod
    def of_error(cls, message: str, study: str) -> Self:
        """An error in a study of this name."""
        line = re.match(rf"{re.escape(study)}, line (\d+)", message)
        return cls(error=message, line=int(line[1]) if line else None)


def preview(study: Path, persons: Sequence[str], resources: Resources) -> Preview:
    """Checks a study, and draws these persons."""
    try:
        contents = execute(study, resources, ledger_only=True)._contents
    except StudyError as error:
        key = re.match(r"\[([^]]+)\] ?(\w*)", str(error))
        line = StudyFile(study).locate((*key[1].split("."), key[2])) if key else ""
        return Preview.of_error(f"{line}{error}", study.name)
    charts = attritions(contents, _MOST_FLOWS), flows(contents, _MOST_FLOWS)
    found = Preview(*charts, contents.remarks(warning=True), contents.remarks(warning=False))
    # Cells have no persons, and [disclosure] forbids showing them.
    with suppress(StudyError):
        explanation = trace(study, persons, resources)[0]
        found.timelines = address(lambda: plot(explanation))
    return found
