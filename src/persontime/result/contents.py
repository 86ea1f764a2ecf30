"""What a result holds, apart from the data that it came from."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

from persontime.analyses.runner import Run
from persontime.cohort.splits.split import ColumnSplit
from persontime.notes import Note
from persontime.sources.names import matching
from persontime.tables.layout import Layout
from persontime.tables.table import ResultTable
from persontime.tables.view import TableView, other_comparisons
from persontime.units import DAYS_IN
from persontime.version import __version__


@dataclass(frozen=True)
class Contents:
    """Tables and notes, and `about`: plain values that say how they were made."""

    tables: dict[str, ResultTable]
    notes: list[Note]
    about: dict[str, Any]

    @classmethod
    def of(cls, run: Run) -> Self:
        """The contents of a run."""
        cohort = run.cohort
        study = cohort.as_written.model_dump(mode="json", exclude_none=True, fallback=lambda _: "data")
        columns = [name for name, split in cohort.splits.items() if isinstance(split, ColumnSplit)]
        known = cohort.table.column_labels
        # An analysis of the same name is not what the column's label describes.
        columns = [name for name in columns if name not in run.analyses]
        from_files = {name: known[found[0]] for name in columns if (found := matching(name, known))}
        study["labels"] = from_files | study["labels"]
        about = {
            "product_version": __version__,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "times": cohort.timeline.kind,
            "counting": cohort.timeline.counting,
            "study": study,
            "inputs": run.inputs,
            "code_lists": cohort.reader.code_lists,
            "analyses": {name: {"method": method, "tables": names} for name, (method, names) in run.analyses.items()},
        }
        return cls(run.tables, run.notes, about)

    def without_analyses(self) -> Self:
        """The ledger and the notes alone."""
        return type(self)({"ledger": self.tables["ledger"]}, self.notes, self.about | {"analyses": {}})

    @property
    def title(self) -> str:
        """The study's title, or nothing."""
        return str(self.about["study"].get("title") or "")

    @property
    def counting(self) -> str | None:
        """The way of counting time. None for `[cells]`, whose time was counted elsewhere."""
        return None if "cells" in self.about["study"] else str(self.about["counting"])

    @property
    def summaries(self) -> dict[str, ResultTable]:
        """The tables that show no single persons."""
        return {name: table for name, table in self.tables.items() if not table.individual}

    def label(self, name: str) -> str:
        """The label of a section, such as an analysis, or else its name."""
        return str(self.about["study"].get("labels", {}).get(name.removeprefix("weights."), name))

    def view(self, name: str) -> TableView:
        """A table with the study, and with the keys of the analysis that made it."""
        study, table = self.about["study"], self.tables[name]
        maker = next((key for key, made in self.about["analyses"].items() if name in made["tables"]), None)
        step = DAYS_IN[study["time"].get("unit", "days")] / DAYS_IN[table.unit or "days"]
        inclusive = self.about["counting"] == "inclusive"
        keys, others = study.get("analyses", {}).get(maker, {}), other_comparisons(study.get("variants", {}), maker)
        return TableView(table, study, keys, float(step) * inclusive, others)

    def layout(self, name: str) -> Layout | None:
        """A table as it is arranged for people, if its shape says how and it has rows."""
        table = self.tables[name]
        return table.shape.layout(self.view(name)) if table.shape.layout and table.frame.height else None

    def remarks(self, *, warning: bool) -> list[str]:
        """The warnings, or the other notes."""
        return [str(note) for note in self.notes if note.warning == warning]
