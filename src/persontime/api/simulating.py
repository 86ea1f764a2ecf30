"""Makes data to learn and test on."""

import os
from pathlib import Path

from persontime.simulation.files import Format, Simulation


def simulate(
    folder: str | os.PathLike[str],
    *,
    persons: int = 10_000,
    rate_ratio: float = 3.0,
    seed: int = 0,
    format: Format = "parquet",
    text_ids: bool = False,
    confounding: bool = False,
    informative_censoring: bool = False,
) -> Path:
    """Writes a claims-like database into a folder, and returns the path of a study that reads it.

    `rate_ratio` is the true effect of `drug_a` on bleeding. The same arguments give the same data.
    `confounding` and `informative_censoring` each bias the crude ratio, and the study then corrects it with weights.
    Raises `StudyError` rather than replace a file.
    """
    simulation = Simulation(
        persons=persons,
        rate_ratio=rate_ratio,
        seed=seed,
        format=format,
        text_ids=text_ids,
        confounding=confounding,
        informative_censoring=informative_censoring,
    )
    return simulation.write(Path(folder))
