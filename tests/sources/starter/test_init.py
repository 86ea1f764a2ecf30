import re
import tomllib

import pytest
import xlsxwriter
from support import extracts

import persontime
from persontime.cli.init import init
from persontime.errors import StudyError

PATIENTS = [
    ["Patient ID", "Date of birth", "Sex", "Enrolled", "Last seen", "Died"],
    [1, "02/03/1950", "F", "01/01/2020", "10/01/2020", 1],
    [2, "04/05/1960", "M", "01/01/2020", "05/01/2020", 0],
]
FILLS = [["patient", "filled", "days_supply"], [1, "2020-01-03", 2]]


def drafted(files, folder):
    init(files, folder / "study.toml")
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))


def blanks(folder):
    """The question beside each key that was left empty."""
    return dict(re.findall(r'^(\S+) = ""  # FILL IN: (.*)', (folder / "study.toml").read_text("utf-8"), re.MULTILINE))


def run(folder, **answers):
    """Runs the draft, whose blanks must be exactly these."""
    assert set(blanks(folder)) == set(answers)
    text = (folder / "study.toml").read_text("utf-8")
    for key, value in answers.items():
        text = text.replace(f'{key} = ""', f'{key} = "{value}"')
    (folder / "study.toml").write_text(text, "utf-8")
    return persontime.run(folder / "study.toml")


def events(result):
    return dict(result["rates"]["outcome", "events"].group_by("outcome").sum().rows())


def of_text(tmp_path, **tables):
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return drafted([tmp_path], tmp_path)


@pytest.fixture
def files(tmp_path):
    for name, rows in (("patients", PATIENTS), ("fills", FILLS)):
        (tmp_path / f"{name}.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return [tmp_path / "fills.csv", tmp_path / "patients.csv"]


def test_a_first_study_runs_and_says_what_was_guessed(files, tmp_path, capsys):
    drafted(files, tmp_path / "analysis")
    rates = run(tmp_path / "analysis", date_format="%d/%m/%Y")["by_fills"]
    days = {
        level: (events, round(years * 365.25))
        for level, events, years in rates["fills", "events", "person_time"].rows()
    }
    assert days == {"exposed": (0, 2), "unexposed": (1, 8 + 5)}
    told = capsys.readouterr().out
    assert '[persons] entry = "Enrolled": follow-up starts here.' in told
    assert 'date_format: In which order are the day and the month? Candidates: "%d/%m/%Y", "%m/%d/%Y"' in told


def test_a_study_with_a_blank_does_not_run(files, tmp_path):
    drafted(files, tmp_path)
    with pytest.raises(StudyError, match=r"study.toml, line \d+: fill in date_format. In which order"):
        persontime.run(tmp_path / "study.toml")


@pytest.mark.parametrize(
    "text",
    [
        "id,dob,entry,exit,died\n1,1/2/50,1/13/20,2/14/20,yes\n2,1/2/50,1/13/20,2/14/20,no\n",
        "id,entry,exit,event\n1,2020-01-01,9999-12-31,0\n2,2020-01-01,2021-01-01,1\n",
        "id,entry,exit,event\n1,soon,2021-01-01,1\n2,2020-01-01,2021-01-01,1\n3,2020-01-02,2021-01-01,0\n",
        "id,entry,exit,onset\n1,2020-01-01 10:00,2020-02-01,\n2,2020-01-01 10:00,,2020-03-01 11:00\n",
        "years,status\n5.5,1\n7.1,0\n",
        "days,vital_status,smoking_status\n5,Dead,1\n7,Alive,1\n9,Alive,0\n",
        "id,entry,exit,died,death_date\n1,2020-01-01,2021-01-01,1,2021-01-01\n2,2020-01-01,2021-01-01,0,\n",
        "id,age_at_entry,age_at_exit,event\n1,40.5,50,1\n2,61,70.2,0\n",
    ],
)
def test_a_first_study_of_an_awkward_file_finds_its_one_event(tmp_path, text):
    (tmp_path / "people.csv").write_text(text)
    drafted([tmp_path / "people.csv"], tmp_path)
    assert persontime.run(tmp_path / "study.toml")["rates"]["events"].sum() == 1


def test_each_sheet_of_a_workbook_is_a_table(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "trial.xlsx") as book:
        for name, rows in (("Fills", FILLS), ("Patients", PATIENTS)):
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    keys = drafted([tmp_path / "trial.xlsx"], tmp_path)
    assert (keys["persons"]["file"], keys["persons"]["sheet"]) == ("trial.xlsx", "Patients")
    assert keys["exposures"]["fills"]["supply"] == "days_supply"


def test_a_study_is_replaced_only_on_request(files, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(StudyError, match="--replace"):
        init(files, tmp_path / "study.toml")
    assert (tmp_path / "study.toml").read_text() == "mine"
    init(files, tmp_path / "study.toml", replace=True)
    assert "[persons]" in (tmp_path / "study.toml").read_text()


def test_data_without_times_is_refused(tmp_path):
    (tmp_path / "people.csv").write_text("id,sex\n1,F\n")
    with pytest.raises(StudyError, match="looks like a date"):
        drafted([tmp_path / "people.csv"], tmp_path)


@pytest.mark.parametrize(
    "data_set",
    [
        *("data/synthea-csv", "data/omop-synthea27", "cases/british-doctors", "cases/claims-exposures"),
        *("cases/danish-diabetes", "cases/darwin-35", "cases/diet", "cases/down-syndrome", "cases/flu-class"),
        *("cases/mgus", "cases/nickel", "cases/rhdnase", "cases/stanford-heart", "cases/ten-people"),
    ],
)
def test_a_first_study_of_public_data_finds_events_and_time(shared, tmp_path, data_set):
    drafted([shared / data_set], tmp_path)
    rates = run(tmp_path, **{"unit": "months"} if data_set == "cases/mgus" else {})["rates"]
    assert rates["events"].sum() > 0
    assert rates["person_time"].sum() > 0


def test_mimic_is_tied_by_the_subject_and_not_by_the_number_of_the_row(tmp_path):
    extracts.mimic(tmp_path)
    keys = drafted([tmp_path], tmp_path)
    sections = (keys["persons"], keys["outcomes"]["admissions"], keys["exposures"]["prescriptions"])
    assert [section["id"] for section in sections] == ["subject_id"] * 3
    assert (keys["outcomes"]["death"]["at"], keys["outcomes"]["admissions"]["at"]) == ("dod", "admittime")
    # Every fifth of the 40 dies, and all but every fourth have sepsis.
    assert events(run(tmp_path, start="2140-01-01")) == {"death": 8, "admissions": 30}


def test_the_numbered_parts_of_cprd_are_one_table(tmp_path):
    extracts.cprd_aurum(tmp_path / "data")
    keys = drafted([tmp_path / "data"], tmp_path / "not" / "yet")
    assert (keys["persons"]["entry"], keys["persons"]["exit"]) == ("regstartdate", "regenddate")
    assert (keys["outcomes"]["observation"]["at"], keys["exposures"]["drugissue"]["supply"]) == ("obsdate", "duration")
    # Person 39 left the practice before dying.
    assert events(run(tmp_path / "not" / "yet")) == {"observation": 29, "death": 1}


def test_a_pattern_never_takes_in_a_file_that_was_not_named(tmp_path):
    extracts.cprd_aurum(tmp_path)
    keys = drafted([*tmp_path.glob("*Patient*"), *tmp_path.glob("*Observation_00[12].txt")], tmp_path)
    assert not any("*" in outcome.get("file", "") for outcome in keys["outcomes"].values())


def test_two_dates_of_registration_are_left_to_the_user(tmp_path):
    extracts.cprd_gold(tmp_path)
    keys = drafted([tmp_path], tmp_path)
    assert blanks(tmp_path)["entry"].endswith('Candidates: "frd", "crd"')
    assert (keys["persons"]["birth"], keys["exposures"]["therapy"]["supply"]) == ("yob + 1800", "numdays")
    assert events(run(tmp_path, entry="crd")) == {"clinical": 30, "death": 5}


def test_cms_has_a_supply_a_group_of_codes_and_one_file_of_persons(tmp_path):
    extracts.cms(tmp_path)
    keys = drafted([tmp_path], tmp_path)
    assert "2008_Beneficiary" in keys["persons"]["file"]
    assert keys["exposures"]["prescription_drug_events"]["supply"] == "DAYS_SUPLY_NUM"
    assert events(run(tmp_path, start="2008-01-01")) == {"inpatient_claims": 30, "death": 2}


def test_a_line_list_has_one_outcome(tmp_path):
    extracts.line_list(tmp_path)
    assert drafted([tmp_path], tmp_path)["outcomes"] == {"onset": {"at": "date_onset"}}
    assert run(tmp_path)["epidemic_curve"]["events"].sum() == 38


def test_the_onset_is_left_open_where_no_name_tells(tmp_path):
    extracts.line_list(tmp_path, "nr dato1 dato2 dato3 dato4 utfall kjonn alder")
    drafted([tmp_path], tmp_path)
    assert blanks(tmp_path)["at"].endswith('"dato1", "dato2", "dato3", "dato4"')
    assert events(run(tmp_path, at="dato3")) == {"event": 40}


def test_the_order_of_dates_tells_birth_entry_and_exit(tmp_path):
    text = "ut,fodt,inn,event\n2021-03-01,1950-01-01,2020-01-01,1\n2022-01-01,1961-05-05,2020-02-01,0\n"
    persons = of_text(tmp_path, kohort=text)["persons"]
    assert (persons["birth"], persons["entry"], persons["exit"]) == ("fodt", "inn", "ut")


def test_a_status_of_one_and_two_and_a_time_without_a_unit_are_left_open(tmp_path):
    of_text(tmp_path, lung="time,status\n306,2\n455,2\n1010,1\n")
    assert blanks(tmp_path)["where"].endswith('"status = 1", "status = 2"')
    assert events(run(tmp_path, unit="days", where="status = 2")) == {"status": 2}


def test_rows_of_one_person_are_not_taken_for_several_persons(tmp_path):
    rows = "".join(f"{row},{row // 2},2020-01-01,2020-02-01,0\n" for row in range(8))
    of_text(tmp_path, stays=f"row_id,subject_id,start,end,died\n{rows}")
    assert '"subject_id" is repeated' in blanks(tmp_path)["id"]


def test_the_id_of_a_visit_is_not_that_of_a_person(tmp_path):
    keys = of_text(
        tmp_path,
        people="id,entry,exit\n1,2020-01-01,2021-01-01\n2,2020-01-01,2021-01-01\n3,2020-01-01,2021-01-01\n",
        visits="id,patient_id,seen\n1,3,2020-05-01\n2,3,2020-06-01\n",
    )
    assert keys["outcomes"]["visits"]["id"] == "patient_id"


def test_fills_with_no_supply_do_not_last_for_ever(tmp_path):
    people = "id,entry,exit,event\n1,2020-01-01,2021-01-01,1\n"
    of_text(tmp_path, people=people, fills="id,filled,tablets\n1,2020-02-01,28\n1,2020-03-01,56\n")
    assert blanks(tmp_path)["supply"].endswith('Candidates: "tablets"')


def test_a_file_that_cannot_be_read_is_left_out_and_named(files, tmp_path, capsys):
    (tmp_path / "broken.parquet").write_bytes(b"PAR1 and no more")
    assert drafted([tmp_path], tmp_path)["persons"]["file"] == "patients.csv"
    assert "A file was left out: broken.parquet" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("header", "denominator", "years"),
    [
        ("county_id,sex,deaths,population,death_rate", "population", 3000),
        ("id,sex,cases,pop,upper", "population", 3000),
        ("area,sex,n,person_days,rate", "person_time", 3000 / 365.25),
        ("fylke,kjonn,tilfeller,befolkning,rate", "population", 3000),
    ],
)
def test_a_table_of_counts_is_read_as_cells_without_its_totals(tmp_path, header, denominator, years):
    keys = of_text(tmp_path, table=f"{header}\n7,F,5,1000,5\n7,M,20,2000,10\n7,Total,25,3000,8.3\n")
    assert keys["cells"][denominator] == header.split(",")[3]
    rates = run(tmp_path)["rates"]
    assert (rates["events"].sum(), rates["person_time"].sum()) == (25, pytest.approx(years))


def test_two_counts_and_the_length_of_a_period_are_left_open(tmp_path):
    of_text(tmp_path, table="period,cases,deaths,population\n2010-2014,50,4,1000\n2015-2019,60,3,1200\n")
    assert blanks(tmp_path)["events"].endswith('"cases", "deaths"')
    assert run(tmp_path, events="cases", length="5 years")["rates"]["rate"].to_list() == pytest.approx([10, 10])


@pytest.mark.parametrize("names", [("{}.0.csv", "{}.1.csv"), ("{}/part-0-a.csv", "{}/part-1-b.csv")])
def test_an_omop_folder_is_recognized_in_parts(tmp_path, names):
    for person, name in enumerate(names):
        for table, header, row in (
            ("person", "person_id gender_concept_id year_of_birth", [8507, 1950]),
            ("death", "person_id death_date", ["2020-06-01"]),
            (
                "observation_period",
                "person_id observation_period_start_date observation_period_end_date",
                ["2020-01-01", "2020-12-31"],
            ),
        ):
            extracts.save(tmp_path / "cdm" / name.format(table), header, [[person, *row]])
    assert drafted([tmp_path / "cdm"], tmp_path)["omop"] == {"folder": "cdm"}
    assert events(run(tmp_path)) == {"death": 2}
