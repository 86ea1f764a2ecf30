"""The command that simulates a database."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from persontime.cli.console import progress, tell


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("simulated"),
    persons: Annotated[int, typer.Option(metavar="N", help="How many persons.")] = 10_000,
    rate_ratio: Annotated[float, typer.Option(metavar="X", help="The true effect of drug_a on bleeding.")] = 3.0,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same data.")] = 0,
    format: Annotated[Literal["parquet", "csv"], typer.Option(help="The format of the tables.")] = "parquet",
    text_ids: Annotated[bool, typer.Option("--text-ids", help="Write ids such as P0000000001.")] = False,
    confounding: Annotated[bool, typer.Option("--confounding", help="Give drug_b to those who bleed more.")] = False,
    informative_censoring: Annotated[
        bool, typer.Option("--informative-censoring", help="Let those on drug_a leave when they are likely to bleed.")
    ] = False,
) -> None:
    """Write a claims-like database with a known rate ratio, and a study that reads it."""
    from persontime.simulation.files import Simulation

    simulation = Simulation(
        persons=persons,
        rate_ratio=rate_ratio,
        seed=seed,
        format=format,
        text_ids=text_ids,
        confounding=confounding,
        informative_censoring=informative_censoring,
    )
    with progress() as report:
        study = simulation.write(out, report)
    tell(f"The data are in {out}. To analyze them, type: persontime run {study}")
