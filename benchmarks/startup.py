"""How long a user waits for help, for a small study, and for the one compilation."""

import shutil
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import polars as pl

from benchmarks.measure import PEERS, PROGRAM, Measured, against_base, command, in_turns, require_agreement

_STUDY = """
persons = { file = "patients.csv", id = "id", entry = "accepted", exit = "last_seen" }
outcomes.death = { where = "died = 1", at = "last_seen" }
exposures.transplant = { start = "transplanted" }
analyses.rates = { kind = "rates", by = ["transplant"] }
"""


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios."""
    runs = in_turns(command(PROGRAM, "--help"), command(sys.executable, "-c", "import polars"), rounds=5)
    against_base("--help, against import polars", runs[0], runs[1], 1)
    with tempfile.TemporaryDirectory(dir=folder) as name:
        here = Path(name)
        shutil.copy(str(files("persontime") / "examples/stanford-heart/patients.csv"), here)
        (here / "study.toml").write_text(_STUDY, encoding="utf-8")
        run = (PROGRAM, "run", here / "study.toml", "--no-report")

        def compiling() -> Measured:
            return command(*run, env={"PERSONTIME_JIT": "always", "PERSONTIME_CACHE": tempfile.mkdtemp(dir=here)})()

        in_r = command("Rscript", PEERS / "stanford.R", here / "patients.csv", here / "r.csv")
        small, peer, cold = in_turns(command(*run), in_r, compiling)
        ours, theirs = pl.read_csv(here / "results/rates.csv"), pl.read_csv(here / "r.csv")
        cells = (table.rows() for table in (ours.select("events", "person_time"), theirs.select("event", "pyears")))
        require_agreement(*({str(n): cell for n, cell in enumerate(rows)} for rows in cells), "R")
        against_base("The Stanford study, against R", small, peer, 2.5)
        against_base("The Stanford study, compiling first, against without", cold, small, 16)
