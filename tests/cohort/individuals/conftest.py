import tomllib
from pathlib import Path

import polars as pl
import pytest

import persontime

STANFORD = Path(persontime.__file__).parent / "examples" / "stanford-heart"


@pytest.fixture
def stanford():
    """The Stanford heart study as a dict."""
    study = tomllib.loads((STANFORD / "study.toml").read_text(encoding="utf-8"))
    study["persons"]["file"] = STANFORD / "patients.csv"
    return study


@pytest.fixture(scope="session")
def from_r():
    """The estimate, limits and p of each term of a model in answers.R."""
    answers = pl.read_csv(Path(__file__).with_name("answers.csv"))
    return lambda model: answers.filter(model=model).select("estimate", "lower", "upper", "p").rows()
