"""The commands that run and check a study."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from persontime.cli.console import tell, tell_notes
from persontime.cli.options import (
    Cache,
    Markdown,
    Memory,
    Spark,
    SpillTo,
    StudyArgument,
    Threads,
    Word,
    Workbook,
    resources,
)

if TYPE_CHECKING:
    from persontime.api.result import Result


def run(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. By default, results beside STUDY.")
    ] = None,
    report: Annotated[bool, typer.Option("--report/--no-report", help="Whether to write report.html.")] = True,
    workbook: Workbook = False,
    markdown: Markdown = False,
    word: Word = False,
    threads: Threads = None,
    memory: Memory = None,
    spill_to: SpillTo = None,
    spark: Spark = None,
    cache: Cache = None,
) -> None:
    """Run a study, print its tables and write them to a folder."""
    from persontime.api.running import execute

    with resources(threads, memory, spill_to, spark, cache) as given:
        result = execute(study, given)
    folder = result.write(
        out or study.parent / "results", report=report, workbook=workbook, markdown=markdown, word=word
    )
    _show(result)
    tell(f"The results are in {folder}" + (f". Open {folder / 'report.html'} in a browser." if report else ""))


def check(
    study: StudyArgument,
    threads: Threads = None,
    memory: Memory = None,
    spill_to: SpillTo = None,
    spark: Spark = None,
    cache: Cache = None,
) -> None:
    """Check a study and its data, and print the ledger."""
    from persontime.api.running import execute

    with resources(threads, memory, spill_to, spark, cache) as given:
        result = execute(study, given, ledger_only=True)
    _show(result)
    tell("The study and its data passed the checks.")


def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    from persontime.analyses.registry import Study

    print(json.dumps(Study.model_json_schema(), indent=2))


def _show(result: "Result") -> None:
    from persontime.report.terminal import as_text

    print(as_text(result._contents), end="\n\n", flush=True)
    tell_notes(result._contents.notes)
