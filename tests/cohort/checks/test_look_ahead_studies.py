"""Biased and sound studies of one simulated cohort. Whether a study is biased follows from how it is written."""

# ruff: noqa: E501
import random
import re
import tomllib
from datetime import date

import polars as pl
import pytest

import persontime
from persontime.errors import StudyError

DATES = ("born", "consent", "entered", "stroke", "treated", "last_fill", "dod", "last_seen", "planned_end")


def simulate(size, seed=1):
    """Persons and their fills, in days. Nothing changes the rate of death."""
    draw, persons, fills = random.Random(seed), [], []
    for person in range(1, size + 1):
        entered = draw.randint(0, 365)
        planned, death = entered + draw.randint(730, 1460), entered + 1 + int(draw.expovariate(1 / 900))
        last, own = min(planned, death), []
        filled = entered + 1 + int(draw.expovariate(1 / 400)) if draw.random() < 0.8 else last
        while filled < last and (not own or draw.random() < 0.8):
            own.append(filled)
            filled += draw.randint(20, 75)
        persons.append(
            {
                **{"id": person, "sex": draw.choice("FM"), "arm": draw.randint(1, 3), "score": draw.randint(0, 50)},
                **{"born": -draw.randint(15_000, 30_000), "consent": entered - draw.randint(1, 30)},
                **{"entered": entered, "stroke": draw.choice([None, None, entered - draw.randint(1, 900)])},
                **{"last_seen": last, "fu": last - entered, "planned_end": planned, "died": int(death < planned)},
                **{"dod": death if death < planned else None, "treated": min(own, default=None), "nfills": len(own)},
                **{"last_fill": max(own, default=None), "wait": own[0] - entered if own else None},
            }
        )
        for k, (filled, following) in enumerate(zip(own, [*own[1:], None], strict=False), start=1):
            row = {"id": person, "days": draw.choice([30, 30, 60]), "k": k, "entered": entered}
            fills.append(row | {"filled": filled, "next_fill": following})
    return pl.DataFrame(persons), pl.DataFrame(fills)


def as_dates(frame):
    times = [name for name in (*DATES, "filled", "next_fill") if name in frame.columns]
    return frame.with_columns((pl.col(times) + (date(2015, 1, 1) - date(1970, 1, 1)).days).cast(pl.Date))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for name, frame in zip(("persons", "fills"), simulate(120), strict=True):
        as_dates(frame).write_csv(folder / f"{name}.csv")
        frame.write_csv(folder / f"{name}_in_days.csv")
    return folder


def study_of(text, folder, suffix=""):
    """The study that these lines of TOML, joined by `;`, make of a plain one."""
    files = {name.upper(): (folder / f"{name}{suffix}.csv").as_posix() for name in ("persons", "fills")}
    keys = tomllib.loads(text.replace("; ", "\n").replace("FILLS", f'file="{files["FILLS"]}"'))
    persons = {"file": files["PERSONS"], "id": "id", "birth": "born", "entry": "entered", "exit": "last_seen"}
    persons = {key: value for key, value in (persons | keys.pop("persons", {})).items() if value != ""}
    if x := keys.pop("x", None):
        persons["derive"] = {"x": x}
    named = x or any("x" in keys.get(group, ()) for group in ("exposures", "states", "scales"))
    analysis = {"by": ["x", "sex"] if named else "sex"} | keys.pop("analysis", {})
    time = keys.pop("time", {}) | ({"unit": "days"} if suffix else {})
    outcomes = {"death": {"where": "died = 1", "at": "last_seen"}}
    return {"time": time, "persons": persons, "outcomes": outcomes, "analyses": {"a": analysis}} | keys


def warnings_of(study, **options):
    notes = persontime.run(study, **options).notes
    assert not any("could not be tested" in note for note in notes)
    return [note for note in notes if "by their future" in note or "immortal" in note]


def table(text):
    return [tuple(part.strip() for part in line.split(" | ")) for line in text.strip().splitlines()]


DRUG = 'exposures.drug={FILLS, start="filled", supply="days"}'
TIMED = 'exposures.t.start="treated"'
NEW_USERS = f'{DRUG}; population.new_users={{drug="drug", washout="10 days"}}'
BY_DEATH_DATE = 'outcomes.death.at="dod"'
# The place and the column that the warning names, and the study.
BIASED = table(f"""
[persons] entry | treated | persons.entry=["entered", "treated"]; {TIMED}
[persons] entry | treated | persons.entry="COALESCE(treated, entered)"; {TIMED}
[persons] entry | treated | on_invalid="exclude"; persons.entry="CASE WHEN treated IS NOT NULL THEN entered END"; {TIMED}
[persons] entry | treated | on_invalid="exclude"; persons.entry="treated - 30"; {TIMED}
[persons] exit | last_seen | persons.exit="GREATEST(entered, last_seen - 30)"
[persons] exit | treated | persons.exit="CASE WHEN treated IS NULL THEN last_seen ELSE entered END"; {TIMED}
[persons] exit | last_fill | persons.exit="LEAST(last_seen, COALESCE(last_fill, entered + 9))"; censor.c.at="last_fill"
[persons] where | treated | persons.where="treated IS NOT NULL"; {TIMED}
[persons] where | treated | persons.where="treated IS NULL"; {TIMED}
[persons] where | died | persons.where="died = 1"
[persons] where | fu | persons={{exit="entered + fu", where="fu > 365"}}
[population] where | died | population.where="died = 0"
[population] where | died | population.where="died = 0"; {BY_DEATH_DATE}
[population] where | dod | population.where="dod IS NULL OR dod > entered + 365"; {BY_DEATH_DATE}
[population] where | last_seen | population={{where="last_seen - entered > 365", landmark="90 days"}}
[population] where | wait | population.where="wait < 90"; exposures.x.start="entered + wait"
[observation] where | treated | observation={{start="entered", end="last_seen", where="treated IS NULL"}}; {TIMED}
[observation] start | filled | observation={{FILLS, start="filled - 90", length="200 days"}}
[require.r] | filled | require.r={{FILLS, start="entered"}}; {DRUG}
[require.r] start | treated | require.r.start="treated - 365"
[require.r] bridge | filled | require.r={{FILLS, start="filled", supply="days", bridge="30 days"}}
[pause.p] where | treated | pause.p={{start="entered", end="treated", where="treated IS NOT NULL"}}
[pause.p] start | dod | pause.p.start="dod - 30"
[censor.c] at | treated | censor.c.at="treated - 30"
[censor.c] where | died | censor.c={{at="treated", where="died = 0"}}
[censor.c] where | next_fill | censor.c={{FILLS, at="filled + days", where="next_fill IS NULL"}}; pause.p={{FILLS, start="next_fill", length="1 days"}}
[competing.c] at | last_fill | competing.c.at="last_fill - 10"
[exposures.x] start | treated | exposures.x.start="CASE WHEN treated IS NOT NULL THEN entered END"; {TIMED}
[exposures.x] start | treated | exposures.x.start="treated - 180"
[exposures.x] start | treated | exposures.x={{start="treated - 180", lag="90 days"}}
[exposures.x] start | treated | exposures.x={{start="treated - 60", at_entry=true}}
[exposures.x] start | filled | exposures.x={{FILLS, start="filled - 14", supply="days"}}
[exposures.x] | filled | exposures.x={{FILLS, start="entered"}}; {DRUG}
[exposures.x] where | died | exposures.x={{start="treated", where="died = 0"}}
[exposures.x] where | last_seen | exposures.x={{start="treated", where="last_seen - treated > 90"}}
[exposures.x] where | last_fill | exposures.x={{start="treated", where="last_fill - treated > 90"}}; censor.c.at="last_fill"
[exposures.x] where | next_fill | exposures.x={{FILLS, start="filled", end="next_fill", where="next_fill IS NOT NULL"}}
[exposures.x] bridge | filled | exposures.x={{FILLS, start="filled", supply="days", bridge="60 days", former=true}}
[exposures.x] value | treated | exposures.x={{kind="values", at="entered", value="treated IS NULL"}}; {TIMED}
[exposures.x] start | treated | exposures.x={{kind="cumulative", start="treated - 90", breaks=[0, 1]}}
[states.x.to.yes] where | treated | states.x={{initial="no", to.yes={{at="entered", where="treated > 0 + entered"}}}}; {TIMED}
[states.x.to.ill] at | dod | states.x={{initial="well", to.ill.at="dod - 90"}}
[scales.x] at | treated | scales.x={{kind="since", at="treated - 100", every=1}}
[analyses.a] by: "x" | treated | x="treated IS NOT NULL"; {TIMED}
[analyses.a] by: "x" | treated | x="treated <= entered + 90"; population.landmark="90 days"; {TIMED}
[analyses.a] by: "x" | treated | x="COALESCE(treated <= entered + 180, FALSE)"; population.landmark="90 days"; {TIMED}
[analyses.a] by: "x" | fu | x="fu > 365"; persons.exit="entered + fu"
[analyses.a] by: "x" | last_seen | x="last_seen - entered > 365"
[analyses.a] by: "x" | last_fill | x="last_fill > treated"; {NEW_USERS}; censor.c.at="last_fill + 0"; pause.p.start="last_fill"
[analyses.a] by: "x" | planned_end | x="planned_end - entered > 1000"; censor.c.at="planned_end"
[analyses.a] by | died | analysis.by="died"
[analyses.a] where | died | analysis.where="died = 1"
[persons] where | last_seen | persons.where="last_seen - entered >= 365"
[persons] exit | died | persons.exit="CASE WHEN died = 1 THEN last_seen ELSE entered + 365 END"
[require.r] start | last_seen | require.r.start="last_seen - 365"
[censor.c] at | filled | censor.c={{FILLS, at="filled - 30"}}
[exposures.x] end | died | exposures.x={{start="treated", end="CASE WHEN died = 1 THEN last_seen ELSE treated + 30 END"}}
[exposures.x] value | died | exposures.x={{kind="values", at="entered", value="died"}}
""")
# These tell a date by its cells, which a number does not allow.
BIASED_IN_DATES = table("""
[exposures.x] | filled | exposures.x={FILLS, start="entered"}
[exposures.x] start | treated | exposures.x.start="CASE WHEN treated IS NOT NULL THEN entered END"
[exposures.x] where | filled | exposures.x={FILLS, start="entered", where="filled <= entered + 90"}
[exposures.x] where | next_fill | exposures.x={FILLS, start="filled", supply="days", where="next_fill IS NOT NULL"}
[exposures.x] value | next_fill | exposures.x={FILLS, kind="values", at="filled", value="next_fill IS NULL"}
[persons] entry | wait | persons.entry="entered + COALESCE(wait, 0)"
[exposures.x] end | next_fill | exposures.x={FILLS, start="filled", end="COALESCE(next_fill, filled + days)"}
[analyses.a] by: "x" | dod | x="dod IS NULL"
[analyses.a] by: "x" | last_fill | x="YEAR(last_fill)"
""")
SOUND = table(f"""
persons={{entry="treated", where="treated IS NOT NULL"}}
persons.entry="treated"; on_invalid="exclude"
persons={{entry="entered + 180", where="last_seen - entered >= 180"}}; x="treated IS NOT NULL AND treated <= entered + 180"
persons.exit="CASE WHEN died = 1 THEN dod ELSE planned_end END"
persons.where="died IN (0, 1) AND (treated IS NULL OR treated <= last_seen)"
exposures.x={{start="entered", end="COALESCE(treated, last_seen)"}}
persons={{entry="entered + wait", where="wait IS NOT NULL"}}; x="wait > 180"
persons={{entry="treated + 30", where="treated + 30 < last_seen + 1"}}
persons.entry=["entered", "consent", "stroke"]
persons.entry=["consent", "entered + 30"]; on_invalid="exclude"
persons={{entry="consent", exit=["dod", "planned_end"]}}
persons.exit="COALESCE(dod, planned_end)"
persons.exit=["last_seen", "treated"]
persons.exit=["last_seen", "entered + 365"]
persons.exit="entered + fu"; exposures.x.start="entered + wait"
persons.exit="LEAST(entered + fu, planned_end)"; competing.c={{at="entered + fu", where="died = 1"}}
persons.where="last_seen > entered AND fu < 5000"
persons.where="last_seen IS NOT NULL AND (stroke IS NULL OR stroke < entered)"
persons={{entry="", exit=""}}; observation={{start="entered", end="last_seen"}}; population.prior_observation="60 days"
persons.entry="stroke"; observation={{start="entered", end="last_seen"}}
observation={{FILLS, start="filled", supply="days", bridge="30 days"}}
population={{where="treated IS NULL OR treated > entered + 90", landmark="90 days"}}; {TIMED}
population={{where="last_seen - entered >= 365", landmark="365 days"}}
population={{where="dod IS NULL OR dod > entered + 180", landmark="180 days"}}; {BY_DEATH_DATE}
population.age=[50, 70]; scales.x={{kind="age", every=5}}; scales.y={{kind="calendar", every=1}}
x="COALESCE(treated <= entered + 90, FALSE)"; population.prior_observation="90 days"; {TIMED}
x="COALESCE(wait <= 90, FALSE)"; population.landmark="90 days"; exposures.t.start="entered + wait"
x="stroke IS NULL"; scales.s={{kind="since", at="stroke", every=1}}
x="entered - consent > 14"
x="entered - born > 20000"
x="treated - entered > 180"; require.r.start="treated"
x="treated - entered > 180"; {TIMED}; analysis.where="t = 'exposed'"
x="treated - entered > 180"; {TIMED}; analysis={{by="sex", where="t = 'exposed' AND x"}}
x="planned_end - entered > 1000"; persons.known_in_advance="planned_end"; censor.c.at="planned_end"
require.r={{start="planned_end - 365"}}; censor.c={{at="planned_end", known_in_advance=["Planned End"]}}
require.r={{FILLS, start="filled", supply="days", grace="30 days", first=true}}
pause.p={{start="entered", end="treated"}}
pause.p={{FILLS, start="filled", length="7 days", skip="1 days"}}
censor.c={{at="entered + 365", where="sex = 'M'"}}
censor.c={{at="planned_end", where="sex = 'M'"}}
censor.c={{FILLS, at="filled", where="k = 3"}}
censor.c={{at="last_seen", where="died = 0"}}; competing.d.at=["dod", "treated"]
outcomes={{death={{where="died = 1 AND sex = 'F' AND score > 20", at="last_seen"}}}}; x="score > 20"
outcomes={{early={{at="treated", where="last_fill > treated", fatal=true}}, death={{at="dod"}}}}
outcomes={{refill={{FILLS, at="filled - 7", where="next_fill IS NOT NULL", repeat=true}}}}
exposures.x={{start="treated", where="sex = 'F'"}}
exposures.x={{start="treated", where="sex = 'F' AND treated IS NOT NULL"}}
exposures.x={{start="CASE WHEN sex = 'F' THEN entered + 30 END"}}
exposures.x={{start="CASE WHEN score > 25 THEN treated END"}}; analysis.by=["x", "score"]
exposures.x={{start="entered + 30", where="arm = 1"}}; analysis.by=["x", "arm"]
exposures.x={{start="treated", end="last_seen"}}
exposures.x={{start="treated", end="planned_end", known_in_advance="planned_end"}}
exposures.x={{start="treated + 30", length="90 days", former=true}}
exposures.x={{start="treated - 30", lag="30 days"}}
exposures.x={{start="treated", where="treated <= entered + 90", at_entry=true}}; population.landmark="90 days"
exposures.x={{start="stroke", at_entry=true}}
exposures.x={{start="treated"}}; time.counting="elapsed"
exposures.x={{FILLS, start="filled", supply="days", stockpile="10 days", grace="14 days", lag="7 days"}}
exposures.x={{FILLS, start="filled", supply="days", stockpile=false, first=true, skip="7 days", former=true}}
exposures.x={{FILLS, start="filled", end="filled + days", where="days >= 60"}}
exposures.x={{FILLS, start="filled", end="next_fill"}}
exposures.x={{FILLS, start="filled", end="LEAST(next_fill, filled + days)"}}
exposures.x={{FILLS, start="filled", where="k = 2 AND filled > entered + 30"}}
exposures.x={{FILLS, start="filled + days", length="30 days"}}; {DRUG}
exposures.x={{FILLS, kind="values", at="filled", value="k", breaks=[2, 4], valid_for="90 days"}}
exposures.x={{FILLS, kind="cumulative", start="filled", supply="days", rate="k", breaks=[0, 100]}}
states.x={{initial="no", absorbing="dead", to.yes.at="treated", to.dead={{at="last_seen", where="died = 1"}}}}
states.x={{FILLS, initial=0, at="filled", value="k"}}
scales.x={{kind="since", stopped="drug", breaks=[0, 30], unit="days"}}; {DRUG}
{NEW_USERS}; exposures.x={{kind="treatment", follow="on_treatment"}}; scales.s={{kind="since", every=1}}
{NEW_USERS}; x="treated - entered > 180"; {TIMED}
""")


@pytest.mark.parametrize(
    ("place", "column", "text", "suffix"),
    [(*case, suffix) for case in BIASED for suffix in ("", "_in_days")] + [(*case, "") for case in BIASED_IN_DATES],
)
def test_a_biased_study_is_told_where_and_by_which_column(folder, place, column, text, suffix):
    [warning] = warnings_of(study_of(text, folder, suffix))
    assert warning.removeprefix("Warning: ").startswith(f"{place} ")
    assert f'"{column}"' in warning


@pytest.mark.parametrize("suffix", ["", "_in_days"])
@pytest.mark.parametrize("text", [text for (text,) in SOUND])
def test_a_sound_study_earns_no_warning(folder, text, suffix):
    assert warnings_of(study_of(text, folder, suffix)) == []


@pytest.mark.parametrize("kind", ["biased", "sound"])
def test_the_shared_studies(shared, kind):
    studies = sorted((shared / "look-ahead" / kind).glob("*.toml"))
    assert studies
    assert [study.name for study in studies if bool(persontime.check(study).warnings) != (kind == "biased")] == []


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """More persons than are sampled, in days, and the same rows in another order."""
    folder = tmp_path_factory.mktemp("large")
    for name, frame in zip(("persons", "fills"), simulate(12_000), strict=True):
        frame.write_csv(folder / f"{name}_in_days.csv")
        frame.sample(fraction=1, shuffle=True, seed=1).write_csv(folder / f"{name}_shuffled.csv")
    return folder


EVER = 'x="treated IS NOT NULL"'


def test_a_number_that_never_follows_the_exit_is_a_time_though_no_section_says_so(large):
    [warning] = warnings_of(study_of(EVER, large, "_in_days"))
    assert 'uses "treated"' in warning
    assert warnings_of(study_of('x="score * arm > 50"', large, "_in_days")) == []


def test_a_rounded_age_at_entry_is_no_later_time():
    ages = simulate(1000)[0].select(
        start=(pl.col("entered") - pl.col("born")) / 365, stop=(pl.col("entered") - pl.col("born")) / 365 + 2
    )
    persons = {"data": ages.with_columns(age=pl.col("start").round()), "entry": "start", "exit": "stop"}
    study = {"time": {"unit": "years"}, "persons": persons, "outcomes": {"end": {"at": "stop"}}}
    assert warnings_of(study | {"analyses": {"a": {"by": "age"}}}) == []


def test_the_shares_of_a_sample_are_near_those_of_everyone(large):
    persons = pl.read_csv(large / "persons_in_days.csv")
    [warning] = warnings_of(study_of(EVER, large, "_in_days"))
    shares = [float(share) / 100 for share in re.findall(r"([\d.]+)%", warning)]
    assert shares == pytest.approx(
        [persons["wait"].count() / 12_000, persons["wait"].sum() / persons["fu"].sum()], abs=0.03
    )


@pytest.mark.parametrize(
    "text", [EVER, f'{EVER}; persons.id=""', 'exposures.x={FILLS, start="filled - 14", supply="days"}']
)
def test_a_sample_is_the_same_in_any_order_of_rows_and_from_disk(large, text):
    [warning] = warnings_of(study_of(text, large, "_in_days"))
    assert warnings_of(study_of(text, large, "_shuffled")) == [warning]
    assert warnings_of(study_of(text, large, "_in_days"), memory="2MB") == [warning]


def test_a_protected_study_is_warned_without_a_number(folder):
    [warning] = warnings_of(study_of(f"{EVER}; disclosure.min_events=5", folder))
    assert not re.search(r"\d", warning)


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    """Persons with flags and codes for never, and in place of fills a file with one row for each of the treated."""
    folder, (persons, _) = tmp_path_factory.mktemp("coded"), simulate(300)
    persons = persons.with_columns(
        tx=pl.col("treated").is_not_null().cast(int),
        status=pl.col("died").replace_strict({0: "alive", 1: "dead"}),
        wait0=pl.col("wait").fill_null(0),
        wait9999=pl.col("wait").fill_null(9999),
        pack_years=pl.col("score") * (pl.col("arm") == 1),
        # These go with `arm = 1`, which is known at entry. One is planned, and one is cut short by the exit.
        first_arm=pl.col("arm") == 1,
        booked=pl.when(arm=1).then(pl.col("entered") + 300),
        home=pl.when(arm=1).then(pl.min_horizontal(pl.col("entered") + 300, "last_seen")),
    )
    files = {"": persons.filter(tx=1), "_planned": persons.filter(arm=1).with_columns(treated="booked")}
    files["_ended"] = persons.filter(arm=1).with_columns(treated="home")
    for suffix, rows in files.items():
        as_dates(persons.with_columns(pl.col("booked", "home").add(16436).cast(pl.Date))).write_csv(
            folder / f"persons{suffix}.csv"
        )
        as_dates(rows.select("id", "entered", "treated")).write_csv(folder / f"fills{suffix}.csv")
    persons.with_columns(entered=0, last_seen="fu").write_csv(folder / "persons_in_days.csv")
    return folder


@pytest.mark.parametrize(
    ("text", "suffix", "said"),
    [
        ('exposures.x={FILLS, start="entered", where="treated IS NOT NULL"}', "", 'start = "treated"'),
        ('require.r={FILLS, start="entered"}', "", "[require.r] start dates records before they were made"),
        ('x="wait0 > 0"', "_in_days", 'start = "NULLIF(wait0, 0)"'),
        ('x="wait0 > 0"; exposures.t={start="wait0", where="wait0 > 0"}', "_in_days", "Split by [exposures.t]"),
        ('x="wait9999 <= 180"', "_in_days", 'start = "wait9999"'),
        (f'analysis.by="tx"; {TIMED}', "", 'start = "treated"'),
        ("population.where=\"status = 'dead'\"", "", 'uses "status"'),
    ],
)
def test_a_file_of_the_treated_a_code_for_never_and_a_flag_look_ahead_too(coded, text, suffix, said):
    [warning] = warnings_of(study_of(text, coded, suffix))
    assert said in warning


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        ('exposures.x={FILLS, start="entered"}', "_planned"),
        ('exposures.x={FILLS, start="entered"}', "_ended"),
        ('exposures.x={FILLS, start="treated"}', ""),
        ('exposures.x.start="NULLIF(wait0, 0)"', "_in_days"),
        ('exposures.x.start="wait0"', "_in_days"),
        ('exposures.x={start="wait0", where="tx = 1"}', "_in_days"),
        ('persons.entry="wait0"', "_in_days"),
        ('x="wait0 BETWEEN 1 AND 90"; population.landmark="90 days"', "_in_days"),
        ('x="pack_years > 0"', "_in_days"),
        ('exposures.t.start="booked"; analysis.by="first_arm"', ""),
        ('censor.c.at="home"; analysis.by="first_arm"', ""),
        ('persons={entry="treated", where="tx = 1"}; exposures.x.start="last_fill"', ""),
    ],
)
def test_what_only_resembles_those_is_quiet(coded, text, suffix):
    study = study_of(text, coded, suffix)
    assert warnings_of(study | {"time": {"unit": "days"} if suffix == "_in_days" else {}}) == []


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ('exposures.x.start="treated - 180"', 'start = "treated"'),
        ('censor.c.at="treated - 30"', 'at = "treated"'),
        ('exposures.x={start="treated", where="died = 0"}', "Remove it"),
        (f'{BY_DEATH_DATE}; population.where="died = 1"', "Remove it"),
        ('exposures.x={start="entered", where="treated IS NOT NULL"}', 'start = "treated"'),
        ('pause.p={start="entered", end="treated", where="treated IS NOT NULL"}', "depend only on what had happened"),
        ('exposures.x={start="treated", where="last_fill - treated > 90"}', "depend only on what had happened"),
        ('exposures.x={FILLS, start="filled", end="COALESCE(next_fill, filled)"}', "depend only on what had happened"),
        ('exposures.x={FILLS, start="entered"}', "[exposures.x] start dates records before they were made"),
        ('x="wait > 90"; exposures.t.start="entered + wait"', "Split by [exposures.t]"),
    ],
)
def test_the_warning_says_what_to_write(folder, text, remedy):
    [warning] = warnings_of(study_of(text, folder))
    assert remedy in warning


def test_a_misspelled_planned_date_is_refused(folder):
    with pytest.raises(StudyError, match=r"\[persons\] known_in_advance.*planned_end"):
        persontime.run(study_of('persons.known_in_advance="planed_end"', folder))


@pytest.mark.parametrize(
    ("sections", "places"),
    [
        ({"exposures": {"drug": {"concepts": 20}}}, []),
        ({"exposures": {"drug": {"concepts": 20, "start": "start_date - 30"}}}, ["[exposures.drug] start"]),
        ({"population": {"where": "death_date IS NULL"}}, ["[population] where"]),
    ],
)
def test_an_omop_study_is_judged_alike(tmp_path, sections, places):
    persons, fills = (as_dates(frame).rename({"id": "person_id"}) for frame in simulate(120))
    tables = {
        "person": persons.select("person_id", gender_concept_id=8507, year_of_birth=1950, month_of_birth=1, day_of_birth=1),
        "observation_period": persons.select("person_id", observation_period_start_date="entered", observation_period_end_date="last_seen"),
        "death": persons.select("person_id", death_date="dod").drop_nulls(),
        "concept_ancestor": pl.DataFrame({"ancestor_concept_id": [20], "descendant_concept_id": [20]}),
        "drug_exposure": fills.select("person_id", drug_concept_id=20, drug_exposure_start_date="filled", drug_exposure_end_date=None, days_supply="days"),
    }  # fmt: skip
    for name, rows in tables.items():
        rows.write_csv(tmp_path / f"{name}.csv")
    found = warnings_of({"omop": {"folder": tmp_path}, "outcomes": {"x": {"at": "death_date"}}} | sections)
    assert [warning.removeprefix("Warning: ").partition(" uses")[0] for warning in found] == places
