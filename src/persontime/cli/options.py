"""The arguments that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from persontime.cli.console import progress

if TYPE_CHECKING:
    from persontime.cohort.resources import Resources

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
Threads = Annotated[int | None, typer.Option(min=1, metavar="N", help="How many threads to use. By default, all.")]
Memory = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="The most memory to use, such as 4GB. By default, most of what is free."),
]
SpillTo = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for rows that do not fit in memory. By default, the temporary one."),
]
Spark = Annotated[
    str | None, typer.Option(metavar="MASTER", help="Run on this Spark master, such as yarn or local[4].")
]
Cache = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Keep the files' rows here, so that later runs are faster. It holds patient data."
    ),
]
Workbook = Annotated[bool, typer.Option("--workbook", help="Also write tables.xlsx, for Excel.")]
Word = Annotated[bool, typer.Option("--word", help="Also write report.docx, for Word.")]
Markdown = Annotated[bool, typer.Option("--markdown", help="Also write tables.md.")]


@contextmanager
def resources(
    threads: int | None, memory: str | None, spill_to: Path | None, spark: str | None, cache: Path | None
) -> Iterator["Resources"]:
    """The resources that the options ask for, with progress on the terminal."""
    from persontime.cohort.resources import Resources

    with progress() as shown:
        yield Resources(threads, shown, memory, spill_to, spark, cache)
