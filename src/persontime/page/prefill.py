"""The first study for a question and a file, from what `init` guesses."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from persontime.errors import StudyError
from persontime.page.first_rows import FirstRows
from persontime.page.inputs import Changes
from persontime.page.questions import QUESTIONS, UNDATED
from persontime.page.study_text import keys_of, value_at
from persontime.sources.starter import draft_study

_GUESSED = (
    ("time", "unit"),
    *(("persons", key) for key in ("id", "birth", "entry", "exit")),
    *(("cells", key) for key in ("events", "population")),
)


def prefilled(question: str, file: Path, table: FirstRows, sheet: object) -> Changes:
    """The keys to begin with. How dates and numbers are written is never guessed, as the user is asked."""
    guess: dict[str, Any] = {}
    with suppress(StudyError):
        guess = keys_of(draft_study([file], file.parent).text) or {}
    if len(table.sheets) > 1 and sheet not in (
        None,
        *(value_at(guess, (own, "sheet")) for own in ("persons", "cells")),
    ):
        guess = {}
    section, outcomes = QUESTIONS[question].section, guess.get("outcomes") or {}
    name = next(iter(outcomes)) if len(outcomes) == 1 else "outcome"
    keys: Changes = {path: value_at(guess, path) for path in _GUESSED if (path[0] == "cells") == (section == "cells")}
    if section == "persons":
        keys |= {("outcomes", name, key): value_at(outcomes, (name, key)) for key in ("at", "where")}
    if question == "outbreak" or (question == "prevalence" and not table.holding("dates")):
        keys = UNDATED | {("outcomes", name, "where"): keys["outcomes", name, "where"]}
        keys["outcomes", name, "at"] = int(question == "outbreak")
    elif question == "prevalence" and keys["outcomes", name, "at"] == keys["persons", "exit"]:
        # What ends follow-up is not a condition that people live with.
        keys |= {("outcomes", name, "at"): None, ("outcomes", name, "where"): None}
    return {path: value for path, value in keys.items() if value not in (None, "")}


def outcome_renamed(keys: Mapping[str, Any]) -> Changes:
    """Names the outcome after the file or column that now defines it, so that no report bears an earlier guess."""
    for old, own in keys.get("outcomes", {}).items():
        at, marked = own.get("at"), re.match(r'"[^"]+"|\w+', own.get("where", ""))
        is_dated = isinstance(at, str) and at != value_at(keys, ("persons", "exit"))
        source = Path(own["file"]).stem if "file" in own else at if is_dated else marked[0] if marked else ""
        new = re.sub(r"\W+", "_", source).strip("_").lower()
        if (new := new if new[:1].isalpha() else "outcome") != old:
            return {("outcomes", new): own, ("outcomes", old): None}
    return {}


def exposure_labeled(keys: Mapping[str, Any]) -> Changes:
    """Lets the report call a dated exposure by its column."""
    return {("labels", name): own["start"] for name, own in keys.get("exposures", {}).items()}
