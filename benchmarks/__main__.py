"""Runs the benchmarks and prints a Markdown table."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import claims, commands, covariates, cox, designs, lexis, nested_case_control, reading, startup

BENCHMARKS = {
    "lexis": lexis.measure,
    "claims": claims.measure,
    "commands": commands.measure,
    "covariates": covariates.measure,
    "variants": claims.measure_variants,
    "cox": cox.measure,
    "designs": designs.measure,
    "startup": startup.measure,
    "memory": claims.measure_memory,
    "reading": reading.measure,
    "sampling": nested_case_control.measure,
}


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default, all")
    parser.add_argument("--scale", type=float, default=1, help="the share of the full size to run, such as 0.1")
    parser.add_argument("--data", type=Path, help="a folder in which to keep the generated data for next time")
    given = parser.parse_args()
    if unknown := set(given.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Task | persontime | Compared with | Result | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.data or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in given.names or BENCHMARKS:
            BENCHMARKS[name](folder, given.scale)


main()
