"""The claims study with 100 covariates from its two files of records."""

from itertools import product
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks import claims, data, ours
from benchmarks.measure import against_base, function, in_turns, require_agreement

_LOOK_BACKS = (90, 180, 365, 730)
_OF_FILLS = ("count", "last", "mean", "min", "max")


def covariates(folder: Path, as_table: bool) -> tuple[dict[str, Any], list[str]]:
    """The sections and the covariates' names: 20 codes and 5 measures of the fills, each over four look-backs."""
    sections, names = {}, []
    pl.DataFrame({"name": data.CODES, "code": data.CODES}).write_csv(folder / "conditions.csv")
    for days in _LOOK_BACKS:
        diagnoses = {"file": folder / "diagnoses.parquet", "at": "day", "within": f"{days} days"}
        each = {f"in_{days}_{code.lower()}": diagnoses | {"where": f"code = '{code}'"} for code in data.CODES}
        sections |= (
            {f"in_{days}": diagnoses | {"code": "code", "codes": folder / "conditions.csv"}} if as_table else each
        )
        names += each
    for days, measure in product(_LOOK_BACKS, _OF_FILLS):
        keys = {"file": folder / "fills.parquet", "at": "day", "within": f"{days} days", "measure": measure}
        sections[f"{measure}_{days}"] = keys | ({} if measure == "count" else {"value": "supply"})
        names.append(f"{measure}_{days}")
    return sections, names


def with_covariates(folder: str, as_table: bool) -> tuple[float, list[Any]]:
    """A covariate is computed only if it is used, so all of them go into an exclusion that is true of nobody."""
    sections, names = covariates(Path(folder), as_table)
    exclude = {"nobody": {"where": " OR ".join(f"{name} < 0" for name in names)}}
    return ours.run(claims.study(Path(folder)) | {"covariates": sections, "exclude": exclude})


def measure(folder: Path, scale: float) -> None:
    """Prints the ratios."""
    persons = int(5_000_000 * scale)
    files = str(data.claims(folder, persons))
    none, *others = in_turns(
        function(claims.with_persontime, files), *(function(with_covariates, files, table) for table in (True, False))
    )
    for how, found in zip(("with a table of codes", "a section for each"), others, strict=True):
        require_agreement(found[0].answer, none[0].answer, "The study without covariates")
        against_base(f"Claims, {persons:,} persons, 100 covariates, {how}, against none", found, none, 2)
