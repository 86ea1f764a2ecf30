import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date

import duckdb
import polars as pl
import pytest

import persontime
from persontime.errors import StudyError

TABLES = {
    "person": """person_id,gender_concept_id,year_of_birth,month_of_birth,day_of_birth,race_concept_id
1,8507,1960,1,11,8527
2,8532,1970,,,8516
3,8532,1980,6,,8527
""",
    "observation_period": """person_id,observation_period_start_date,observation_period_end_date
1,2020-01-01,2020-01-31
2,2020-01-01,2020-01-31
3,2020-01-01,2020-01-31
""",
    "death": "person_id,death_date\n3,2020-01-20\n",
    "concept_ancestor": "ancestor_concept_id,descendant_concept_id\n10,10\n10,11\n10,12\n20,20\n",
    "condition_occurrence": """person_id,condition_concept_id,condition_start_date,condition_end_date
1,11,2020-01-05,
1,99,2020-01-02,
""",
    "procedure_occurrence": "person_id,procedure_concept_id,procedure_date\n2,12,2020-01-10\n",
    "drug_exposure": """person_id,drug_concept_id,drug_exposure_start_date,drug_exposure_end_date,days_supply
1,20,2020-01-01,2020-01-02,7
2,20,2020-01-01,,3
3,20,2020-01-01,,
""",
    "cohort": """cohort_definition_id,subject_id,cohort_start_date,cohort_end_date
7,1,2020-01-11,2020-01-15
8,1,2020-01-01,2020-01-20
""",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "cdm").mkdir()
    for name, text in TABLES.items():
        (tmp_path / "cdm" / f"{name.upper()}.csv").write_text(text)
    return {"folder": tmp_path / "cdm"}


@pytest.fixture(params=["folder", "duckdb", "sqlite", "postgresql"])
def omop(request, tmp_path, folder, monkeypatch):
    tables = {name: pl.read_csv(text.encode(), try_parse_dates=True) for name, text in TABLES.items()}
    if request.param == "duckdb":
        with duckdb.connect(tmp_path / "cdm.duckdb") as database:
            database.execute("CREATE SCHEMA cdm")
            for name, table in tables.items():
                database.from_arrow(table.to_arrow()).create(f"cdm.cdm.{name}")
        return {"file": tmp_path / "cdm.duckdb", "cdm_schema": "cdm"}
    if request.param == "sqlite":
        with closing(sqlite3.connect(tmp_path / "cdm.sqlite")) as database:
            for name, table in tables.items():
                table.cast({pl.Date: pl.String}).to_pandas().to_sql(name.upper(), database, index=False)
        return {"file": tmp_path / "cdm.sqlite"}
    if request.param == "postgresql":
        server = request.getfixturevalue("postgres")
        schemas = {"concept_ancestor": "vocabulary", "cohort": "results"}
        server.execute(*(f"CREATE SCHEMA IF NOT EXISTS {name}" for name in ("cdm", *schemas.values())))
        for name, table in tables.items():
            server.load(name, table, schemas.get(name, "cdm"))
        monkeypatch.setenv("CDM", server.with_password())
        return {
            "database": "$CDM",
            "cdm_schema": "cdm",
            "vocabulary_schema": "vocabulary",
            "cohort_table": "results.cohort",
        }
    return folder


def run(omop, outcome, by=(), **sections):
    rates = {"kind": "rates", "unit": "days", "by": list(by)}
    return persontime.run({"omop": omop, "outcomes": {"x": outcome}, "analyses": {"rates": rates}, **sections})


def tallies(omop, outcome, by=(), **sections):
    return set(run(omop, outcome, by, **sections)["rates"].select(*by, "events", "person_time").rows())


def test_concepts_and_their_descendants_are_found_in_every_domain(omop):
    # The man falls ill on the 5th. One woman does on the 10th, and the other dies on the 20th.
    assert tallies(omop, {"concepts": [10]}, ["sex"]) == {("Male", 1, 5), ("Female", 1, 10 + 20)}
    assert tallies(omop, {"concepts": 10}, ["race_concept_id"]) == {(8527, 1, 5 + 20), (8516, 1, 10)}


def test_a_cohort_is_an_outcome_that_lasts_or_a_period(omop):
    # Of 20 days in cohort 8, the 4 after the onset on the 11th are illness.
    assert tallies(omop, {"cohort": 7, "repeat": True}, require={"target": {"cohort": 8}}) == {(1, 16)}


def test_concepts_can_be_narrowed(folder):
    assert tallies(folder, {"concepts": [10], "descendants": False}) == {(0, 31 + 31 + 20)}
    assert tallies(folder, {"concepts": [10], "domain": "condition"}) == {(1, 5 + 31 + 20)}
    assert tallies(folder, {"concepts": [10], "where": "start_date > '2020-01-07'"}) == {(1, 31 + 10 + 20)}


def test_a_drug_lasts_to_its_end_date_or_else_its_supply_or_else_one_day(folder):
    found = tallies(folder, {"concepts": 10}, ["drug"], exposures={"drug": {"concepts": 20}})
    assert found == {("exposed", 0, 2 + 3 + 1), ("unexposed", 2, 35 - 6)}


def test_death_competes_unless_it_is_ignored(folder):
    assert "competing.death" in run(folder, {"concepts": 10})["ledger"]["rule"]
    assert tallies(folder | {"death": "ignore"}, {"concepts": 10}) == {(2, 5 + 10 + 31)}
    assert tallies(folder, {"at": "death_date"}) == {(1, 31 + 31 + 20)}


@pytest.mark.parametrize(
    ("rule", "births"),
    [("start", [date(1970, 1, 1), date(1980, 6, 1)]), ("middle", [date(1970, 7, 1), date(1980, 6, 15)])],
)
def test_a_partial_birth_is_completed_and_noted(folder, rule, births):
    result = run(folder | {"partial_birth": rule}, {"concepts": 10}, ["birth_date"])
    assert result["rates"]["birth_date"].sort().to_list() == [date(1960, 1, 11), *births]
    assert any("no month or day: 2" in str(note) for note in result.notes)


@pytest.mark.parametrize("rule", ["start", "middle", "end"])
def test_a_partial_birth_does_not_fall_after_observation_begins(folder, rule):
    persons = TABLES["person"].replace("1970,,", "2020,,").replace("1980,6,", "2020,1,")
    (folder["folder"] / "PERSON.csv").write_text(persons)
    result = run(folder | {"partial_birth": rule}, {"concepts": 10})
    assert result.ledger.filter(rule="recorded")["person_time"].to_list() == [3 * 31]


def test_concepts_that_match_nothing_earn_warnings(folder):
    notes = " ".join(map(str, run(folder, {"concepts": 404}).notes))
    assert "concept_ancestor lacks 404" in notes
    assert "no record has any of these ids" in notes


def test_what_is_missing_is_named(folder):
    with pytest.raises(StudyError, match=r"need an \[omop\] section"):
        persontime.run({"persons": {"data": {"id": [1]}}, "outcomes": {"x": {"concepts": 10}}})
    (folder["folder"] / "OBSERVATION_PERIOD.csv").unlink()
    with pytest.raises(StudyError, match='no table "observation_period"'):
        run(folder, {"concepts": 10})


DAY_BY_DAY = """
WITH days AS (
    SELECT person_id, unnest(
        generate_series(observation_period_start_date, observation_period_end_date, INTERVAL 1 DAY)
    )::DATE AS day
    FROM '{0}/OBSERVATION_PERIOD.csv'
), ill AS (
    SELECT person_id, condition_start_date AS onset FROM '{0}/CONDITION_OCCURRENCE.csv'
    WHERE condition_concept_id IN (40481087, 4112343)
)
SELECT
    CASE gender_concept_id WHEN 8507 THEN 'Male' ELSE 'Female' END,
    CASE WHEN EXISTS (
        FROM '{0}/DRUG_EXPOSURE.csv' d WHERE d.person_id = days.person_id AND drug_concept_id = 19078106
        AND day BETWEEN drug_exposure_start_date AND drug_exposure_end_date
    ) THEN 'exposed' ELSE 'unexposed' END,
    count(*) FILTER (EXISTS (FROM ill WHERE ill.person_id = days.person_id AND onset = day)),
    count(*)
FROM days JOIN '{0}/PERSON.csv' USING (person_id) LEFT JOIN '{0}/DEATH.csv' USING (person_id)
WHERE day <= coalesce(death_date, day) AND day >= make_date(year_of_birth, month_of_birth, day_of_birth)
AND NOT EXISTS (FROM ill WHERE ill.person_id = days.person_id AND day - onset BETWEEN 1 AND 30)
GROUP BY ALL
"""


def test_synthea_agrees_with_counting_day_by_day_in_sql(shared, tmp_path):
    cdm = shutil.copytree(shared / "data" / "omop-synthea27", tmp_path / "synthea")
    # The sample has no vocabulary, so viral sinusitis and pharyngitis get an ancestor here.
    (cdm / "CONCEPT_ANCESTOR.csv").write_text("ancestor_concept_id,descendant_concept_id\n1,40481087\n1,4112343\n")
    outcome = {"concepts": 1, "repeat": True, "clean_window": "30 days"}
    found = tallies({"folder": cdm}, outcome, ["sex", "drug"], exposures={"drug": {"concepts": 19078106}})
    expected = set(duckdb.sql(DAY_BY_DAY.format(cdm.as_posix())).fetchall())
    assert len(expected) == 4
    assert found == expected


def save_conditions(folder, *names):
    """In place of the table, files in which person 1, then 2, then 3 falls ill on the 5th."""
    (folder["folder"] / "CONDITION_OCCURRENCE.csv").unlink()
    for person, name in enumerate(names, 1):
        path = folder["folder"] / f"CONDITION_OCCURRENCE{name}"
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{TABLES['condition_occurrence'].splitlines()[0]}\n{person},30,2020-01-05,\n")


@pytest.mark.parametrize(
    ("names", "events"),
    [
        ([".0.csv", ".1.csv", ".2.csv"], 3),
        (["_001.csv", "_002.csv"], 2),
        ([".csv.0", ".csv.1"], 2),
        (["/part-0-ab.csv", "/part-1-cd.csv", "/_SUCCESS"], 2),
        ([".csv", ".csv.bak", ".csv~"], 1),
    ],
)
def test_parts_are_one_table_and_backups_are_none(folder, names, events):
    save_conditions(folder, *names)
    assert run(folder, {"concepts": 30})["rates"]["events"].item() == events


@pytest.mark.parametrize(
    "names",
    [[".0.csv", ".2.csv"], [".csv", ".1.csv"], [".csv", ".old.csv"], [".csv", ".tsv"], ["_2023.csv", "_2024.csv"]],
)
def test_files_that_may_or_may_not_be_parts_are_refused(folder, names):
    save_conditions(folder, *names)
    with pytest.raises(StudyError, match="the table condition_occurrence could be in any of"):
        run(folder, {"concepts": 30})


def test_parquet_is_read_before_another_format_with_a_warning(folder):
    pl.DataFrame({"person_id": [3], "death_date": date(2020, 1, 2)}).write_parquet(folder["folder"] / "death.parquet")
    result = run(folder, {"at": "death_date"})
    assert result["rates"]["person_time"].item() == 31 + 31 + 2
    assert any("only death.parquet was read" in warning for warning in result.warnings)


def test_a_concept_set_from_atlas_includes_and_excludes(folder, tmp_path):
    items = [
        {"concept": {"CONCEPT_ID": 10}, "includeDescendants": True},
        {"concept": {"CONCEPT_ID": 11}, "isExcluded": True, "includeDescendants": False, "includeMapped": False},
    ]
    files = {
        "set.json": json.dumps({"items": items}),
        "expression.csv": "Name,Concept ID,Exclude,Descendants,Mapped\nA,10,false,true,false\nA,11,true,false,false",
        "included.csv": "Concept Set ID,Concept ID,Concept Name\n5,10,Illness\n5,12,Its treatment\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        result = run(folder, {"concepts": tmp_path / name})
        # Only the procedure on the 10th is left.
        assert result["rates"].select("events", "person_time").row(0) == (1, 31 + 10 + 20)
        assert any(each["name"].endswith(name) and each["sha256"] for each in result.manifest["inputs"])


def test_mapped_concepts_come_from_the_vocabulary(folder, tmp_path):
    (tmp_path / "set.json").write_text('{"items": [{"concept": {"CONCEPT_ID": 12}, "includeMapped": true}]}')
    assert any(
        "no table concept_relationship" in each for each in run(folder, {"concepts": tmp_path / "set.json"}).warnings
    )
    links = "concept_id_1,concept_id_2,relationship_id,invalid_reason\n11,12,Maps to,\n99,12,Maps to,D\n99,12,Is a,\n"
    (folder["folder"] / "CONCEPT_RELATIONSHIP.csv").write_text(links)
    assert tallies(folder, {"concepts": tmp_path / "set.json"}) == {(2, 5 + 10 + 20)}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("set.json", '{"ConceptSets": []}', "is not a concept set"),
        ("set.json", '{"items": []}', "includes no concept"),
        ("set.csv", "code,name\nI21,infarction\n", 'no column "Concept ID"'),
        ("set.csv", "Concept Set ID,Concept ID\n1,10\n2,20\n", "holds 2 concept sets"),
    ],
)
def test_a_file_that_is_not_one_concept_set_is_refused(folder, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(StudyError, match=message):
        run(folder, {"concepts": tmp_path / name})
