"""Programs written against a release keep working, and what it stored keeps opening."""

import polars as pl
import pytest
from compatibility.surface import ADDITIONS, STUDY, is_eased, recorded, surface

import persontime

RESULTS = [STUDY.with_name("results"), *(each.with_name("results") / each.stem for each in ADDITIONS)]


@pytest.fixture(scope="module")
def now():
    return surface()


def test_nothing_public_is_removed_or_changed(now):
    assert sorted(line for line in recorded() - now if not is_eased(line, now)) == []


def test_whatever_is_public_is_recorded(now):
    assert sorted(now - recorded()) == [], (
        "If these are meant to be kept for good: python tests/compatibility/surface.py"
    )


def test_the_stored_studies_use_every_kind_of_analysis():
    text = "".join(each.read_text(encoding="utf-8") for each in (STUDY, *ADDITIONS))
    kinds = {line.rpartition(" ")[2] for line in recorded() if ".kind can be " in line}
    assert {kind for kind in kinds if f'"{kind}"' not in text} == set()


@pytest.mark.parametrize("folder", RESULTS, ids=lambda folder: folder.name)
def test_a_result_folder_of_format_1_opens_whole(folder, tmp_path):
    result = persontime.load(folder)
    assert set(result) == {file.stem for file in folder.glob("*.csv")}
    for name, table in result.items():
        stored = pl.read_csv(folder / f"{name}.csv", schema=table.schema)
        assert table.equals(stored), name
    assert result.manifest["study"]["title"] in result.report(tmp_path / "report.html").read_text(encoding="utf-8")
