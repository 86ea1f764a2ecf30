"""The command that prints single persons' timelines."""

from typing import Annotated

import typer

from persontime.cli.console import tell_notes
from persontime.cli.options import Cache, Memory, Spark, SpillTo, StudyArgument, Threads, resources


def explain(
    study: StudyArgument,
    person: Annotated[
        list[str],
        typer.Option(metavar="ID", help="The person's id, or row number if there are no ids. Repeat it for several."),
    ],
    threads: Threads = None,
    memory: Memory = None,
    spill_to: SpillTo = None,
    spark: Spark = None,
    cache: Cache = None,
) -> None:
    """Print a person's timeline: where each stretch of time and each record went."""
    from persontime.api.explaining import trace

    with resources(threads, memory, spill_to, spark, cache) as given:
        explanation, notes = trace(study, person, given)
    print(explanation, flush=True)
    tell_notes(notes)
