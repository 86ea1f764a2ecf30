"""A vaccine study: 100 persons are unvaccinated for a year and have 40 events; 100 get a dose at once and have 2."""

import polars as pl
import pytest

import persontime

PEOPLE = pl.DataFrame({"n": range(200)}).with_columns(
    shot=pl.when(pl.col("n") >= 100).then(0),
    brand=pl.lit("alpha"),
    doses=1,
    onset=pl.when((pl.col("n") < 40) | (pl.col("n") >= 198)).then(1),
)
BRAND = {"kind": "values", "at": "shot", "value": "brand"}


def run(exposure, **analysis):
    study = {
        "time": {"unit": "years"},
        "persons": {"data": PEOPLE, "entry": 0, "exit": 1},
        "outcomes": {"flu": {"at": "onset"}},
        "exposures": {"vaccine": exposure},
        "analyses": {"a": analysis or {"kind": "compare", "exposure": "vaccine", "effectiveness": True}},
    }
    return persontime.run(study)


@pytest.mark.parametrize(
    "exposure",
    [
        BRAND,
        BRAND | {"at_entry": True},
        BRAND | {"value": "doses"},
        BRAND | {"value": "doses", "breaks": [1, 2]},
        {"kind": "cumulative", "start": "shot", "breaks": [0]},
    ],
)
def test_the_named_empty_level_is_the_reference_and_effectiveness_is_one_minus_the_ratio(exposure):
    result = run(exposure | {"empty": "unvaccinated"})
    ratio, effectiveness = (
        result["a"].filter(measure=name).row(0, named=True) for name in ("rate_ratio", "effectiveness")
    )
    assert (effectiveness["reference"], effectiveness["estimate"]) == ("unvaccinated", pytest.approx(0.95))
    assert (effectiveness["lower"], effectiveness["upper"]) == (1 - ratio["upper"], 1 - ratio["lower"])
    assert "attributable_fraction_exposed" not in result["a"]["measure"]
    assert "unvaccinated" in result["a_rates"].row(0)
    assert "The effectiveness was 95.0%" in repr(result)
    assert "(empty)" not in repr(result)
    assert result.warnings == []


def test_a_model_gives_effectiveness_in_columns():
    table = run(BRAND | {"empty": "none"}, kind="poisson", formula="vaccine", effectiveness=True)["a"]
    # The variance of the log ratio is 1/2 + 1/40.
    assert table.select("^effectiveness.*$").row(0) == pytest.approx((0.95, 0.7931, 0.9879), abs=1e-4)


def test_a_condition_can_name_the_empty_level():
    assert run(BRAND | {"empty": "none"}, where="vaccine = 'none'")["a"]["events"].item() == 40


def test_an_empty_level_without_a_name_earns_a_warning():
    (warning,) = run(BRAND).warnings
    assert 'add empty = "unexposed" under [exposures.vaccine]' in warning
