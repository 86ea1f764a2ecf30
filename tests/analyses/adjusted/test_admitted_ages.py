"""A standard population and a study that has only some ages."""

import polars as pl
import pytest
from support.studies import wide

import persontime

# One person for each decade from 50 to 79, with an event at the end of the first: rates of 100, 0 and 0.
PEOPLE = pl.DataFrame({"birth": 0, "entry": [50, 60, 70], "exit": [60, 70, 80], "onset": [60, None, None]})
# The weights of the 2013 European standard at 50 to 54, 55 to 59, and so on.
WEIGHTS = [7000, 6500, 6000, 5500, 5000, 4000]


def standardized(ages=None, breaks=(60, 70), **keys):
    analysis = {"kind": "standardize", "over": "age", "standard": "european_2013", **keys}
    sections = {"time": {"unit": "years"}, "scales": {"age": {"kind": "age", "breaks": breaks}}}
    return persontime.run(wide(PEOPLE, **sections, population={"age": ages}, analyses={"a": analysis}))


@pytest.mark.parametrize(
    "keys",
    [{"ages": [50, 79]}, {"ages": [50, 79], "age_range": [50, 79]}, {"where": "age BETWEEN 50 AND 79"}],
    ids=["population", "age_range", "where"],
)
def test_the_standard_is_cut_to_the_ages_admitted(keys):
    result = standardized(**keys)
    assert result["a"]["rate"].item() == pytest.approx(100 * sum(WEIGHTS[:2]) / sum(WEIGHTS))
    assert result.warnings == []
    assert any("cut to the ages that the study admits, 50 to 79" in note for note in result.notes)
    assert "at ages 50 to 79" in result.manifest["analyses"]["a"]["method"]


def test_a_band_of_the_standard_that_is_admitted_in_part_keeps_that_part_of_its_weight():
    young = WEIGHTS[0] * 2 / 5 + WEIGHTS[1]
    assert standardized([53, 79])["a"]["rate"].item() == pytest.approx(1000 / 7 * young / (young + sum(WEIGHTS[2:])))


def test_ages_that_only_the_data_lacks_earn_a_warning():
    (warning,) = standardized().warnings
    assert "nobody at the ages" in warning


def test_a_band_with_weight_and_no_time_earns_a_warning():
    (warning,) = standardized([40, 79], breaks=[50, 60, 70]).warnings
    assert "have weight but no person-time" in warning


@pytest.mark.parametrize("keys", [{}, {"age_range": [50, 79]}])
def test_the_standard_is_cut_for_a_column_of_ages_too(keys):
    analysis = {"kind": "standardize", "over": "band", "standard": "european_2013", **keys}
    people = PEOPLE.with_columns(band=pl.Series(["<60", "60+", "60+"]))
    result = persontime.run(
        wide(people, time={"unit": "years"}, population={"age": [50, 79]}, analyses={"a": analysis})
    )
    assert result["a"]["rate"].item() == pytest.approx(100 * sum(WEIGHTS[:2]) / sum(WEIGHTS))


def test_ages_that_are_taken_out_of_the_middle_earn_a_warning():
    (warning,) = standardized([50, 79], where="age < 52 OR age >= 60").warnings
    assert 'only part of a band of "age"' in warning
