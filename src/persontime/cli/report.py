"""The command that makes reports from a result folder."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from persontime.cli.console import tell
from persontime.cli.options import Markdown, Word, Workbook


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.", show_default=False)],
    workbook: Workbook = False,
    markdown: Markdown = False,
    word: Word = False,
) -> None:
    """Rebuild report.html in a folder of results. The study's data is not needed."""
    from persontime.report.documents import chosen, documents
    from persontime.result import storage

    names = chosen(report=True, workbook=workbook, markdown=markdown, word=word)
    storage.add(folder, partial(documents, names=names))
    for name in names:
        tell(f"Wrote {folder / name}")
