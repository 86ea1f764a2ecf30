"""The study that is being made: its files, its text, and its run."""

import shutil
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any

import polars as pl

from persontime.cohort.resources import Resources
from persontime.errors import StudyError
from persontime.page.first_rows import FirstRows, first_rows
from persontime.page.folder import Folder
from persontime.page.inputs import Changes, FormInput
from persontime.page.prefill import exposure_labeled, outcome_renamed, prefilled
from persontime.page.questions import QUESTIONS, Form
from persontime.page.runs import BackgroundRun
from persontime.page.study_text import changed, entries, keys_of, value_at
from persontime.result.folder import put_file
from persontime.sources.formats.files import at_home
from persontime.study.file import StudyFile, study_text
from persontime.study.mistakes import KeyPath
from persontime.study.source import Location

_PERSONS_DRAWN = 8


class Workspace:
    """The text is all that is known of the study. The forms read it and change it."""

    def __init__(self, root: Path, given: Path | None) -> None:
        if given and not given.exists():
            raise StudyError(f'There is no file "{given}". To choose one on the page, leave it out.')
        study = given if given and given.suffix.lower() == ".toml" else None
        self.name, self.text = study.name if study else "study.toml", ""
        # A text that the user has written is added to, and never made anew.
        self.is_written = study is not None
        self.run: BackgroundRun | None = None
        self._question: str | None = None
        self._tables: dict[str, FirstRows] = {}
        self.folder = Folder(root, study.parent if study else root)
        try:
            if study:
                self.folder.holding(Path(study.name))
                self.text = study_text(study)
            elif given:
                self.folder.holding(given)
                self.choose_file(given.resolve().relative_to(self.folder.base).as_posix())
        except StudyError:
            self.close()
            raise

    def close(self) -> None:
        """Stops the run, and removes all that was not saved."""
        self.cancel()
        self.folder.close()

    @property
    def keys(self) -> dict[str, Any]:
        """The study's keys. A text that cannot be read has none."""
        return keys_of(self.text) or {}

    @property
    def section(self) -> str:
        """The section of the study's main table."""
        return "cells" if "cells" in self.keys else "persons"

    @property
    def file(self) -> str | None:
        """The file of that table."""
        file = value_at(self.keys, (self.section, "file"))
        return file if isinstance(file, str) else None

    @property
    def question(self) -> str | None:
        """The question that was chosen, or else the first that the study's analyses answer."""
        answered = [name for name in QUESTIONS if self._analysis(name)]
        return self._question if self._question in answered else next(iter(answered), None)

    def table(self, section: KeyPath) -> FirstRows:
        """The first rows of a section's table."""
        keys = value_at(self.keys, section)
        if not isinstance(value_at(keys, ("file",)), str):
            return FirstRows()
        try:
            _refuse_databases(keys)
            folder = self.folder.holding(Path(keys["file"]))
        except StudyError as error:
            return FirstRows(error=str(error))
        file = folder / at_home(Path(keys["file"]))
        mark = repr(
            [file.stat().st_mtime_ns if file.exists() else 0, *(keys.get(key) for key in Location.model_fields)]
        )
        if mark not in self._tables:
            self._tables[mark] = first_rows(folder, keys)
        return self._tables[mark]

    def tables(self) -> dict[KeyPath, FirstRows]:
        """Each table that the forms choose from."""
        sections = [(self.section,), *(each.path[:-1] for each in self.inputs() if each.path[-1] == "file")]
        return {path: self.table(path) for path in sections if value_at(self.keys, (*path, "file"))}

    def inputs(self) -> list[FormInput]:
        """What the question asks, with the answers so far."""
        if self.question is None or self.file is None:
            return []
        keys, others = self.keys, [name for name in self.folder.data_files() if name != self.file]
        form = Form(keys, ("analyses", str(self._analysis(self.question))), others, self.table)
        return [each.filled(keys) for each in QUESTIONS[self.question].inputs(form)]

    def some_persons(self) -> list[str]:
        """The ids of a few persons, spread over the rows that were read, since tables are often sorted."""
        rows, column = self.table(("persons",)).rows, value_at(self.keys, ("persons", "id"))
        ids = rows[column].drop_nulls() if column in rows.columns else pl.Series(range(1, rows.height + 1))
        return ids.gather_every(ceil(max(len(ids), 1) / _PERSONS_DRAWN)).cast(pl.String).to_list()

    def write(self, text: str) -> None:
        """Takes a text that the user has edited."""
        self.cancel()
        self.text, self.is_written = text.replace("\r\n", "\n"), True

    def change(self, changes: Changes) -> None:
        """Sets some keys. Results of the study as it was are dropped."""
        if keys_of(self.text) is None:
            raise StudyError("The text of the study has a mistake. Mend that first.")
        self.cancel()
        self.text = changed(self.text, changes)

    def choose_file(self, name: str) -> None:
        """Takes a file for the main table."""
        self.folder.holding(Path(name))
        question, section = self.question, self.section
        self.text = self.text if self.is_written else ""
        self.change({(section, "file"): name})
        if question and not self.is_written:
            self.choose_question(question)

    def choose_question(self, name: str) -> None:
        """Makes a first study that answers a question, or adds an analysis to the user's own."""
        question, analysis = QUESTIONS[name], self._analysis(name)
        if self.file is None or (self.is_written and question.section != self.section):
            raise StudyError("That question needs another kind of table. Choose a file, in a new study if need be.")
        self._question = name
        if not self.is_written:
            own, table = self.keys[self.section], self.table((self.section,))
            keys: Changes = {(question.section, key): own[key] for key in Location.model_fields if key in own}
            keys |= prefilled(name, self.folder.holding(Path(self.file)) / self.file, table, own.get("sheet"))
            self.text = changed("", dict(sorted(keys.items(), key=lambda pair: pair[0][0] != "time")))
        if not (self.is_written and analysis):
            while value_at(self.keys, ("analyses", name)) is not None:
                name += "_"
            self.change({("analyses", name, key): value for key, value in question.analysis.items()})

    def answer(self, name: str, answers: Sequence[str]) -> None:
        """Takes the answers to one input."""
        for each in self.inputs():
            if each.name == name:
                self.change(each.changes(answers))
                if each.path[-1] == "exposure":
                    self.change({(*each.path[:-1], "reference"): None})
        if not self.is_written:
            self.change(outcome_renamed(self.keys) | exposure_labeled(self.keys))

    def settle(self, section: str, key: str, answer: str) -> None:
        """Takes the sheet of a table, or the answer to what is ambiguous in it."""
        for path, table in self.tables().items():
            answers = table.ambiguities[key].answers if key in table.ambiguities else {}
            answers = {name: name for name in table.sheets} if key == "sheet" else answers
            if ".".join(path) == section and answer in answers:
                self.change({(*path, key): answers[answer]})
                if key == "sheet" and path == (self.section,) and self.question and not self.is_written:
                    self.choose_question(self.question)

    def working_copy(self) -> Path:
        """The study as a file in the temporary folder. It must be run with `resources`."""
        put_file(path := self.folder.temporary / self.name, self.text.encode())
        _refuse_databases(StudyFile(path).keys)
        return path

    @property
    def resources(self) -> Resources:
        """What keeps a run's reading and writing inside the page's folder."""
        return Resources(spill_to=self.folder.temporary, folder_of=self.folder.holding)

    def start(self) -> None:
        """Starts a run."""
        self.cancel()
        self.run = BackgroundRun(self.working_copy(), self.folder.temporary / ".results", self.resources)

    def cancel(self) -> None:
        """Stops any run, and drops its results."""
        if self.run:
            self.run.cancel()
            shutil.rmtree(self.run.results, ignore_errors=True)
        self.run = None

    def save(self, name: str, *, replace: bool) -> list[str]:
        """Saves the study with its uploads. Unless it may `replace` files, it gives those that stand in the way."""
        name = name if name.lower().endswith(".toml") else f"{name}.toml"
        uploads = [each for each in self.folder.uploads if any(each == value for _, value in entries(self.keys))]
        clashes = self.folder.clashes(name, self.text, uploads)
        self.name = name
        if replace or not clashes:
            self.folder.save(name, self.text, uploads)
        return [] if replace else clashes

    def _analysis(self, name: str) -> str | None:
        """The first of the study's analyses that answers a question."""
        question, analyses = QUESTIONS[name], self.keys.get("analyses")
        kinds = (
            {key: value_at(own, ("kind",)) or "rates" for key, own in analyses.items()}
            if isinstance(analyses, dict)
            else {}
        )
        fitting = (key for key, kind in kinds.items() if kind == question.analysis["kind"])
        return next(fitting, None) if question.section == self.section else None


def _refuse_databases(keys: dict[str, Any]) -> None:
    """A query can read any file."""
    for key, _ in entries(keys):
        if key in ("database", "spark_table", "query"):
            raise StudyError(f"The page reads only files in its folder. For a study with {key}, use persontime run.")
