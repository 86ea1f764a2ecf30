"""The command that exports the rows behind the tallies."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from persontime.cli.console import tell, tell_notes
from persontime.cli.options import Cache, Memory, Spark, SpillTo, StudyArgument, Threads, resources
from persontime.units import Unit


def export(
    study: StudyArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write, ending in .csv or .parquet.")],
    rows: Annotated[
        Literal["start-stop", "numerator"],
        typer.Option(help="The time at risk, cut by every split; or the counted events."),
    ] = "start-stop",
    outcome: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An outcome. Repeat it for several. By default, all.")
    ] = None,
    scale: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The time scale: since_entry (default), age, calendar or a scale's name."),
    ] = None,
    unit: Annotated[Unit | None, typer.Option(help="The unit of time. By default days, or the study's unit.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A further column of the persons table. Repeat it for several."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace FILE if it exists.")] = False,
    threads: Threads = None,
    memory: Memory = None,
    spill_to: SpillTo = None,
    spark: Spark = None,
    cache: Cache = None,
) -> None:
    """Write start-stop rows for a Cox model, or the persons behind the numerator."""
    from persontime.api.exporting import Request, write_export

    request = Request(rows, outcome or (), scale, unit, column or ())
    with resources(threads, memory, spill_to, spark, cache) as given:
        written = write_export(study, out, request, given, replace=replace)
    tell_notes(written.notes)
    tell(f"The export is in {out}. Rows: {written.rows:,}. Events: {written.events:,}. It shows single persons.")
