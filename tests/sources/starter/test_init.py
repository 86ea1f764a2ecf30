import tomllib

import pytest
import xlsxwriter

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


@pytest.fixture
def files(tmp_path):
    for name, rows in (("patients", PATIENTS), ("fills", FILLS)):
        (tmp_path / f"{name}.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return [tmp_path / "fills.csv", tmp_path / "patients.csv"]


def test_a_first_study_runs_and_says_what_was_guessed(files, tmp_path, capsys):
    drafted(files, tmp_path / "analysis")
    rates = persontime.run(tmp_path / "analysis" / "study.toml")["by_fills"]
    days = {
        level: (events, round(years * 365.25))
        for level, events, years in rates["fills", "events", "person_time"].rows()
    }
    assert days == {"exposed": (0, 2), "unexposed": (1, 8 + 5)}
    assert 'date_format = "%d/%m/%Y": the data does not show' in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        "id,dob,entry,exit,died\n1,1/2/50,1/13/20,2/14/20,yes\n2,1/2/50,1/13/20,2/14/20,no\n",
        "id,entry,exit,event\n1,2020-01-01,9999-12-31,0\n2,2020-01-01,2021-01-01,1\n",
        "id,entry,exit,event\n1,soon,2021-01-01,1\n2,2020-01-01,2021-01-01,1\n3,2020-01-02,2021-01-01,0\n",
        "id,entry,exit,onset\n1,2020-01-01 10:00,2020-02-01,\n2,2020-01-01 10:00,,2020-03-01 11:00\n",
        "time,status\n5.5,1\n7.1,0\n",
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
    rates = persontime.run(tmp_path / "study.toml")["rates"]
    assert rates["events"].sum() > 0
    assert rates["person_time"].sum() > 0
