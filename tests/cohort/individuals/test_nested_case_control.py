import pickle
from collections import Counter

import numpy as np
import polars as pl
import pytest
from scipy.special import chdtrc
from support.studies import events, refusal, wide

import persontime
from persontime.cohort.cohort import Cohort
from persontime.cohort.loading import partition

EVERYONE = 10_000


def nested(study, **keys):
    return study | {"analyses": {"ncc": {"kind": "nested_case_control", "exposure": "drug", **keys}}}


def crowd(size=120, counting="inclusive"):
    """People on a few whole days, so that moments often tie, with late entry, a pause and a drug."""
    draw = np.random.default_rng(1).integers
    entry = draw(20, 40, size)
    columns = {"id": [f"p{n}" for n in range(size)], "birth": draw(0, 20, size), "entry": entry}
    columns |= {"exit": entry + draw(1, 30, size), "onset": entry + draw(0, 60, size), "away": draw(20, 70, size)}
    columns |= {"treated": draw(20, 70, size), "moved": draw(20, 70, size), "bmi": draw(200, 215, size) / 10}
    return wide(
        pl.DataFrame(columns).with_columns(sex=pl.Series(["F", "M", None]).gather(draw(0, 3, size))),
        time={"unit": "days", "counting": counting},
        pause={"away": {"start": "away", "length": "4 days"}},
        exposures={"drug": {"start": "treated"}, "town": {"start": "moved"}},
    )


def sets_of(sample):
    """Each case's row, with its controls' rows."""
    return [(case, controls) for case, *controls in sample.rows_by_key("set", named=True).values()]


def risk_set(people, case, scale, inclusive):
    """Straight from the rules: each other person at risk at the case's moment, with that moment in their time."""
    origin = {"calendar": lambda _: 0, "age": lambda person: person["birth"], "since_entry": entered}[scale]
    members = {}
    for person in people.values():
        at = case["onset"] - origin(case) + origin(person)
        day, last = at - (not inclusive), min(person["exit"], person["onset"])
        if person is not case and person["entry"] <= day and at <= last and not 0 <= day - person["away"] < 4:
            members[person["id"]] = at, "exposed" if day >= person["treated"] else "unexposed", day >= person["moved"]
    return members


def entered(person):
    return person["away"] + 4 if 0 <= person["entry"] - person["away"] < 4 else person["entry"]


def people_of(study):
    return {person["id"]: person for person in study["persons"]["data"].iter_rows(named=True)}


@pytest.mark.parametrize("counting", ["inclusive", "elapsed"])
@pytest.mark.parametrize("scale", ["calendar", "age", "since_entry"])
def test_asking_for_everyone_gives_each_risk_set_with_exposure_at_the_index_moment(scale, counting):
    study = crowd(counting=counting)
    result, people = persontime.run(nested(study, controls=EVERYONE, scale=scale)), people_of(study)
    sets = sets_of(result["ncc_sample"])
    assert len(sets) == result.ledger.filter(rule="at_risk")["events"].item() > 15
    for case, controls in sets:
        expected = risk_set(people, people[case["id"]], scale, counting == "inclusive")
        assert {row["id"]: (row["at"], row["drug"]) for row in controls} == {k: v[:2] for k, v in expected.items()}
        assert (case["case"], case["at"], case["controls"]) == (1, people[case["id"]]["onset"], len(controls))


@pytest.mark.parametrize("controls", [2, EVERYONE])
def test_controls_match_exactly_and_within_the_calipers(controls):
    study = crowd(600)
    keys = {"match": ["sex", "town"], "caliper": {"age": "3 days", "bmi": 0.3}, "controls": controls}
    people = people_of(study)
    for row, drawn in sets_of(persontime.run(nested(study, **keys))["ncc_sample"]):
        case = people[row["id"]]
        alike = {
            other
            for other, (_, _, in_town) in risk_set(people, case, "calendar", True).items()
            if (people[other]["sex"], in_town) == (case["sex"], case["onset"] >= case["moved"])
            and abs(people[other]["birth"] - case["birth"]) <= 3
            and round(abs(people[other]["bmi"] - case["bmi"]), 1) <= 0.3
        }
        assert len({control["id"] for control in drawn} & alike) == len(drawn) == min(controls, len(alike))


def test_a_rare_match_among_many_near_misses_is_still_found():
    rare = [0.0] * 40 + [1.5] * 3000
    people = pl.DataFrame({"entry": 0, "exit": 9, "bmi": rare, "drug": 0}).with_row_index("id")
    people = people.with_columns(onset=pl.when(pl.col("id") < 30).then(5))
    study = nested(wide(people, time={"unit": "days"}), caliper={"bmi": 1}, controls=5)
    sample = persontime.run(study)["ncc_sample"]
    assert (sample.height, sample["bmi"].max()) == (30 * 6, 0)
    assert not sample.select("set", "id").is_duplicated().any()


def test_someone_who_enters_at_the_event_time_is_not_in_the_risk_set_under_elapsed():
    people = "id,entry,exit,onset,drug\n1,0,9,5,1\n2,5,9,,0\n3,0,5,,0\n4,0,9,7,0"
    sample = persontime.run(nested(wide(people, time={"unit": "years"})))["ncc_sample"]
    assert sample.select("set", "id", "case").rows() == [(1, 1, 1), (1, 3, 0), (1, 4, 0), (2, 4, 1), (2, 2, 0)]


def test_a_person_in_a_clean_window_is_no_control():
    attacks = {"data": pl.DataFrame({"id": [2, 1, 1], "at": [1, 2, 8]}), "at": "at", "repeat": True}
    study = wide("id,entry,exit,drug\n1,0,9,1\n2,0,9,0", time={"unit": "days"})
    result = persontime.run(nested(study | {"outcomes": {"flu": attacks | {"clean_window": "3 days"}}}))
    assert result["ncc_sample"].filter(case=0).select("at", "id").rows() == [(1, 1), (8, 2)]
    assert any("take its events as independent" in note for note in result.notes)


@pytest.mark.parametrize("as_id", [pl.Int64, pl.String])
def test_every_member_of_a_risk_set_is_equally_likely_and_sets_are_independent(as_id):
    # One person has 4,000 events. Of the others, every second one is there for half of them, and in many pieces.
    people = pl.DataFrame({"id": np.arange(1, 202), "entry": 0, "drug": 0})
    people = people.with_columns(exit=pl.when(pl.col("id") % 2 == 0).then(2000).otherwise(4000))
    study = wide(people.with_columns(birth=-pl.col("id")).cast({"id": as_id}), time={"unit": "days"})
    study["outcomes"] = {"flu": events(*range(1, 4001), repeat=True)}
    study["scales"] = {"age": {"kind": "age", "every": 37, "unit": "days"}}
    sample = persontime.run(nested(study, controls=5, where="age IS NOT NULL"))["ncc_sample"].filter(case=0)
    for half, members in ((pl.col("at") <= 2000, 200), (pl.col("at") > 2000, 100)):
        counts = sample.filter(half)["id"].value_counts()["count"].to_numpy()
        assert (len(counts), counts.sum()) == (members, 10_000)
        # Drawing 5 different persons at a time shrinks the variance a little.
        statistic = ((counts - counts.mean()) ** 2).sum() / counts.mean() * (members - 1) / (members - 5)
        assert 0.001 < chdtrc(members - 1, statistic) < 0.999
    again = sample.join(sample.with_columns(pl.col("set") + 1), on=["set", "id"]).height
    expected = 2000 * 25 / 200 + 2000 * 25 / 100
    assert abs(again - expected) < 4 * expected**0.5


@pytest.mark.parametrize("controls", [1, 12])
def test_without_reuse_nobody_serves_twice_and_a_case_is_short_only_if_nobody_is_left(controls):
    study = crowd(1000)
    sample, people = persontime.run(nested(study, controls=controls, reuse=False))["ncc_sample"], people_of(study)
    used = Counter(sample.filter(case=0)["id"])
    assert max(used.values()) == 1
    short = 0
    for case, drawn in sets_of(sample):
        members = risk_set(people, people[case["id"]], "calendar", True).keys()
        assert {control["id"] for control in drawn} <= members
        assert len(drawn) == controls or (len(drawn) < controls and members <= used.keys())
        short += len(drawn) < controls
    assert controls == 1 or short > 50


@pytest.mark.parametrize("keys", [{}, {"reuse": False, "controls": 6}, {"match": "town", "caliper": {"bmi": 0.5}}])
def test_a_seed_gives_one_sample_whatever_the_row_order_batches_or_threads(keys, monkeypatch):
    def tables(study, seed=7, **resources):
        result = persontime.run(nested(study, seed=seed, **keys), **resources)
        return {name: frame.write_csv() for name, frame in result.items()}

    study = crowd(500)
    first = tables(study, threads=1)
    assert tables(study, seed=8)["ncc_sample"] != first["ncc_sample"]
    monkeypatch.setattr(partition, "BATCH_PERSONS", 130)
    stream = Cohort.stream
    monkeypatch.setattr(Cohort, "stream", lambda cohort, job: stream(cohort, pickle.loads(pickle.dumps(job))))
    study["persons"]["data"] = study["persons"]["data"].sample(fraction=1, shuffle=True, seed=1)
    assert tables(study, threads=3) == first


def test_whole_risk_sets_give_the_cox_model_of_r(stanford, from_r):
    study = nested(stanford, exposure="transplant", adjust="surgery", scale="followed", controls=EVERYONE)
    found = persontime.run(study)["ncc"].select("estimate", "lower", "upper", "p").row(0)
    assert found == pytest.approx(from_r("breslow")[0], rel=1e-8)


def test_the_odds_ratio_recovers_the_rate_ratio_of_a_common_outcome_and_a_changing_exposure():
    # Thirty cohorts side by side. Most people become cases, and the rate triples when the drug starts.
    random, size = np.random.default_rng(1), 30 * 500
    treated, spent = random.uniform(0, 8, size), random.exponential(1 / 0.1, size)
    onset = np.where(spent < treated, spent, treated + (spent - treated) / 3)
    columns = {"id": np.arange(size), "entry": 0, "exit": 10, "onset": onset, "treated": treated}
    study = wide(pl.DataFrame(columns).with_columns(trial=pl.col("id") % 30), time={"unit": "years"})
    found = persontime.run(nested(study | {"exposures": {"drug": {"start": "treated"}}}, by="trial"))["ncc"]
    assert (onset < 10).mean() > 0.8
    assert np.exp(found["estimate"].log().mean()) == pytest.approx(3, rel=0.08)
    assert np.exp(found["cohort_rate_ratio"].log().mean()) == pytest.approx(3, rel=0.08)
    assert found.filter(pl.col("lower") < 3, pl.col("upper") > 3).height >= 25


def test_beside_the_odds_ratio_stand_the_cohorts_rate_ratio_and_the_counts():
    study = nested(crowd(300), match="sex", reference="exposed", keep="bmi")
    study["analyses"]["full"] = {"kind": "compare", "exposure": "drug", "adjust": "sex", "reference": "exposed"}
    result = persontime.run(study)
    full, sample = result["full"].filter(measure="rate_ratio"), result["ncc_sample"]
    assert result["ncc"].select("level", "measure", "cohort_rate_ratio", "cohort_lower", "cohort_upper").rows() == [
        ("unexposed", "odds_ratio", *full.select("estimate", "lower", "upper").row(0))
    ]
    assert result["ncc_counts"].select("drug", "cases", "controls").rows() == [
        (level, cases, sample.filter(drug=level, case=0).height)
        for level, cases in result["full_rates"].select("drug", "events").rows()
    ]
    assert sample.columns == ["outcome", "set", "id", "case", "at", "controls", "drug", "sex", "bmi"]
    assert "ncc_sample" not in str(result)


def test_cases_with_too_few_controls_are_reported():
    people = "id,birth,entry,exit,onset,drug\n1,0,0,9,5,1\n2,0,0,9,7,0\n3,,0,9,1,0"
    result = persontime.run(nested(wide(people, time={"unit": "years"}), scale="age"))
    assert result["ncc_sample"].filter(case=1).select("id", "controls").rows() == [(1, 1), (2, 0), (3, 0)]
    for said in ("fewer than 4 controls: 1.", "with no control: 1.", "no value for a caliper: 1.", "to give limits"):
        assert any(said in note for note in result.notes)
    assert result["ncc"].select("estimate", "lower", "upper").rows() == [(float("inf"), None, None)]


@pytest.mark.parametrize("sections", [{"population": {"where": "entry < 0"}}, {"outcomes": {"flu": {"at": "999"}}}])
def test_no_cases_give_an_empty_sample_and_no_estimate(sections):
    result = persontime.run(nested(crowd() | sections, match="sex", by="town", caliper={"bmi": 1}))
    assert result["ncc_sample"].is_empty()
    assert result["ncc"]["estimate"].is_null().all()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"controls": 0}, "controls"),
        ({"scale": "calender"}, 'Did you mean "calendar"'),
        ({"match": "drug"}, "leaves nothing to compare"),
        ({"caliper": {"sex": 1}}, "Name it in match"),
        ({"caliper": {"bmi": -1}}, "0 or more"),
        ({"caliper": {"bmi": "2 years"}}, '"bmi" is no time scale'),
        ({"caliper": {"age": "2 yaers"}}, 'Did you mean "years"'),
        ({"caliper": {"age": 2}}, '"2 years"'),
        ({"adjust": ["bmi", "away", "moved"]}, "more than 100 terms"),
    ],
)
def test_a_mistake_in_the_design_is_named(keys, said):
    assert said in refusal(nested(crowd(300), **keys))
