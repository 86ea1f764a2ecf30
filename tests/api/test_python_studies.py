"""Studies as typed objects, and rates from one table."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import persontime as pt

PEOPLE = pd.DataFrame(
    {
        "born": pd.to_datetime(["1970-01-11", "1950-06-01"]),
        "joined": pd.to_datetime(["2020-01-01", "2020-01-01"]),
        "left": pd.to_datetime(["2020-01-31", "2020-01-20"]),
        "sex": pd.Categorical(["f", "m"]),
        "died": [1, 0],
        "status": [2, 1],
    }
)


def rates(data=PEOPLE, **keys):
    return pt.rates(data, **{"entry": "joined", "exit": "left", "event": "died", "unit": "days"} | keys)


def test_typed_objects_make_a_study():
    study = pt.Study(
        time=pt.Time(end=date(2020, 12, 31)),
        persons=pt.Persons(data=PEOPLE, birth="born", entry="joined", exit="left"),
        population=pt.Population(prior_observation=timedelta(days=5)),
        outcomes={"death": pt.Outcome(at="left", where="died = 1")},
        scales={"age": pt.AgeScale(breaks=np.array([50, 60]))},
        analyses={"by_age": pt.Rates(by="age", unit="days")},
    )
    assert pt.run(study)["by_age"]["age", "person_time", "events"].rows() == [(0, 5, 0), (50, 21, 1), (60, 15, 0)]


def test_a_mistake_in_an_object_is_raised_where_it_is_made():
    with pytest.raises(pt.StudyError, match=r'Outcome\(repeats\): unknown key. Did you mean "repeat"'):
        pt.Outcome(at="left", repeats=True)


@pytest.mark.parametrize("data", [PEOPLE, pa.Table.from_pandas(PEOPLE)], ids=["pandas", "arrow"])
def test_one_call_gives_rates_by_age_and_sex(data):
    table = rates(data, birth="born", by=["age", "sex"]).to_pandas()
    assert table[["age_label", "sex", "person_time", "events"]].to_numpy().tolist() == [
        ["40 to 49", "f", 10, 0],
        ["50 to 59", "f", 21, 1],
        ["60 to 69", "m", 20, 0],
    ]


@pytest.mark.parametrize("bands", [50, np.int64(50), [50], range(0, 100, 50), np.array([0, 50])])
def test_bands_are_a_width_or_breaks_in_any_form(bands):
    assert rates(birth="born", age=bands)["age", "person_time"].rows() == [(0, 10), (50, 41)]


def test_times_may_be_numbers_and_the_event_a_condition():
    table = rates(entry=0, exit="status", event="status = 2", time_unit="days")
    assert table["events", "person_time"].rows() == [(1, 3)]


def test_persons_whose_event_is_unknown_are_noted(caplog):
    assert rates(pd.concat([PEOPLE, PEOPLE[:1]], ignore_index=True).assign(died=[1, 0, None]))["events"].item() == 1
    assert 'Persons with an empty "died": 1.' in " ".join(caplog.messages)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"event": None}, "Say who had the event"),
        ({"event": PEOPLE["died"]}, "event takes the name of a column"),
        ({"event": "dead"}, 'event: the data has no column "dead"'),
        ({"event": "status"}, 'a condition such as event="status = 2"'),
        ({"by": "sexx"}, 'by: "sexx" is no scale'),
        ({"age": 10}, 'Add birth="COLUMN"'),
        ({"birth": "born", "age": [5, 1]}, "age: must rise"),
        ({"entry": 0, "exit": "status"}, 'time_unit="days"'),
        ({"time_unit": "days"}, "leave out time_unit"),
        ({"entry": "left", "exit": "joined"}, "the exit is before the entry"),
        ({"data": PEOPLE.assign(left=[None, "2020-01-20"])}, "Fill in the exit"),
        ({"data": "people.csv"}, "Read the file first"),
    ],
)
def test_a_mistake_is_told_in_the_words_of_the_call_and_not_of_a_study_file(keys, message):
    with pytest.raises(pt.StudyError) as error:
        rates(**keys)
    assert message in str(error.value)
    assert "[" not in str(error.value) and "on_invalid" not in str(error.value)
