"""The result that users hold."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from persontime.errors import did_you_mean
from persontime.report.documents import chosen, document, documents
from persontime.report.notebook import as_html
from persontime.report.terminal import as_text
from persontime.result import storage
from persontime.result.contents import Contents
from persontime.result.folder import put_file
from persontime.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(Mapping[str, pl.DataFrame]):
    """The tables of a study by name, as Polars DataFrames: one or more for each analysis, and `ledger`."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._contents.tables:
            raise KeyError(f'There is no table "{name}". {did_you_mean(str(name), self)}')
        return self._contents.tables[name].frame.clone()

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents.tables)

    def __len__(self) -> int:
        return len(self._contents.tables)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        return self.keys() == other.keys() and all(self[name].equals(other[name]) for name in self)

    def __repr__(self) -> str:
        return "\n\n".join([as_text(self._contents), *map(printable, self.notes)])

    def _repr_html_(self) -> str:
        return as_html(self._contents)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    @property
    def ledger(self) -> pl.DataFrame:
        """Where every recorded day and every outcome record went."""
        return self["ledger"]

    @property
    def notes(self) -> list[str]:
        """All that deserves a look, the warnings first."""
        return [*self.warnings, *self._contents.remarks(warning=False)]

    @property
    def warnings(self) -> list[str]:
        """The notes that say that a result may be wrong."""
        return self._contents.remarks(warning=True)

    @property
    def manifest(self) -> dict[str, Any]:
        """How the result was made: the product's version, the way of counting, the study and its inputs."""
        return deepcopy(self._contents.about)

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        report: bool = False,
        workbook: bool = False,
        markdown: bool = False,
        word: bool = False,
    ) -> Path:
        """Writes a CSV file for each table, and a manifest. An earlier result there is replaced.

        `report`, `word`, `workbook` and `markdown` add `report.html`, `report.docx`, `tables.xlsx` and `tables.md`.
        """
        names = chosen(report=report, workbook=workbook, markdown=markdown, word=word)
        storage.write(self._contents, Path(folder), documents(self._contents, names))
        return Path(folder)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes the report to a `.html` or Word `.docx` file, or all tables to an Excel `.xlsx` or a `.md` file."""
        put_file(Path(path), document(self._contents, Path(path).name))
        return Path(path)

    def plot(self, name: str, kind: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """A Matplotlib figure of a table, drawn on `ax` if that is given. By default `kind` suits the table."""
        from persontime.report.plots import plot

        return plot(self._contents, name, kind, ax=ax)
