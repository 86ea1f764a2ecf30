"""Takes a study in any of its forms."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from persontime.analyses.registry import Study
from persontime.errors import StudyError
from persontime.study.file import StudyFile
from persontime.study.mistakes import explain

StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str]


def as_study(study: StudyLike) -> tuple[Study, Path]:
    """The study, and the folder that its files are relative to."""
    if isinstance(study, Study):
        return study, Path()
    if not isinstance(study, Mapping | str | os.PathLike):
        raise StudyError(
            f"A study is the path of a study file, a dict or a Study, not a {type(study).__name__}. "
            "For rates from one table, call persontime.rates."
        )
    file = None if isinstance(study, Mapping) else StudyFile(Path(study))
    if file:
        file.refuse_blanks()
    keys = file.keys if file else dict(study)  # type: ignore[arg-type]
    try:
        return Study.model_validate(keys), file.path.parent if file else Path()
    except ValidationError as error:
        raise StudyError(explain(error, keys, locate=file.locate) if file else explain(error, keys)) from None
