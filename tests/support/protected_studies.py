"""Draws protected studies, and works out year by year what each person adds to each of their counts.

Times are whole years and counting is elapsed, so "year t" runs from t - 1 to t and holds the events at t.
"""

import random

import polars as pl

OUTCOMES = {
    "stroke": {"at": "stroke"},
    "clot": {"at": "stroke", "where": "type = 'clot'"},
    "bleed": {"at": "stroke", "where": "type = 'bleed'"},
    "fall": {"at": ["fell", "fell_again"], "repeat": True},
}
BANDS = {"age": [0, 50, 70], "other_age": [0, 51], "since": [0, 2, 4]}
FIXED = [[], ["town"], ["town"], ["county"], ["sex"], ["county", "sex"]]
CHANGING = [["age"], ["other_age"], ["since"], ["sex", "age"]]
CONDITIONS = {
    None: lambda person: True,
    "sex = 'F'": lambda person: person["sex"] == "F",
    "sex = 'M'": lambda person: person["sex"] == "M",
    "town >= 1": lambda person: person["town"] >= 1,
    "sex = 'F' OR ate = 1": lambda person: person["sex"] == "F" or person["ate"] == 1,
}
WEIGHTS = pl.DataFrame({"age": BANDS["age"], "value": [30, 20, 10]})
KINDS = {
    "rates": [{}],
    "prevalence": [{}, {}, {"at": [2, 5]}],
    "risk": [{"times": [3, 5]}, {"times": [2, 6], "method": "proportion"}],
    "compare": [{"exposure": "drug"}, {"exposure": "ate", "adjust": ["drank"]}],
    "compare_risks": [{"exposure": "ate", "time": 4}],
    "outbreak": [{"exposures": ["ate", "drank"]}],
    "transitions": [{"states": "health"}],
    "standardize": [{"over": "age", "standard": {"data": WEIGHTS, "weight": "value"}}],
    "smr": [{"reference": {"data": WEIGHTS, "rate": "value", "per": 1000, "match": {"age": "age"}}}],
    "poisson": [{"formula": "ate + drug"}],
    "cox": [{"formula": "ate + drug"}, {"formula": "drug", "strata": ["drank"], "scale": "age"}],
    "bias": [{"exposure": "drug"}],
    "adherence": [{"exposure": "drug", "threshold": 0.6}],
    "nested_case_control": [{"exposure": "ate", "controls": 2}],
    "baseline": [{"exposure": "ate", "variables": ["drank", "C(town)"]}, {"variables": ["type", "fell"]}],
}
LAST, TREATED_FOR = 6, 2


def draw(seed):
    """A study, and its persons. Every kind of analysis comes up in any eight seeds that follow each other."""
    dice = random.Random(seed)
    people = draw_people(dice)
    kinds = [list(KINDS)[(2 * seed + n) % len(KINDS)] for n in range(2)]
    kinds += dice.choices([*KINDS, *["rates"] * 6], k=dice.randint(1, 3))
    outcomes = dice.choice([["stroke"], ["stroke", "clot"], ["stroke", "clot", "bleed"], ["stroke", "fall"]])
    columns = {name: pl.String if name in ("sex", "type") else pl.Int64 for name in people[0]}
    study = {
        "time": {"unit": "years"},
        "persons": {"data": pl.DataFrame(people, columns), "id": "id", "entry": 0, "exit": "left", "birth": "born"},
        "population": {"where": "out = 0"},
        "competing": {"death": {"at": "died"}},
        "outcomes": {name: OUTCOMES[name] for name in outcomes},
        "exposures": {"drug": {"start": "pill", "length": f"{TREATED_FOR} years"}},
        "scales": {name: {"kind": name.removeprefix("other_"), "breaks": breaks} for name, breaks in BANDS.items()},
        "states": {"health": {"initial": "well", "to": {"ill": {"at": "stroke"}}}},
        "analyses": {f"a{number}": draw_analysis(dice, kind) for number, kind in enumerate(kinds)},
        "disclosure": {},
    }
    return study, people


def draw_analysis(dice, kind):
    by = dice.choice(FIXED + CHANGING * (kind in ("rates", "prevalence", "compare", "bias")))
    where = dice.choice([None] * 6 + list(CONDITIONS))
    return {"kind": kind, "by": by, "where": where, **dice.choice(KINDS[kind])}


def draw_people(dice):
    towns = [dice.choice([2, 12, 40, 120, 120, 250]) for _ in range(3)] + [200]
    lost, dying, earlier, excluded = (dice.choice([0, 0, 0.005, 0.15]) for _ in range(4))
    types = dice.choice([(80, 20, 0), (95, 5, 0), (60, 38, 2)])
    people = []
    for town in [town for town, size in enumerate(towns) for _ in range(size)]:
        left = dice.randint(1, LAST) if dice.random() < lost else LAST

        def sometime(chance, left=left):
            return dice.randint(1, left) if dice.random() < chance else None

        fell = sometime(0.3)
        people.append(
            {
                "id": len(people),
                "town": town,
                "county": town // 2,
                "sex": dice.choice("FM"),
                "ate": dice.randint(0, 1),
                "drank": dice.randint(0, 1),
                "out": int(dice.random() < excluded),
                "born": -dice.choice([30] * 30 + [47] * 10 + [60] * 30 + [66] * 20 + [50]),
                "left": left,
                "died": sometime(dying),
                "stroke": -1 if dice.random() < earlier else sometime(0.3),
                "type": dice.choices(["clot", "bleed", "other"], types)[0],
                "fell": fell,
                "fell_again": left if fell and fell < left and dice.random() < 0.3 else None,
                "pill": sometime(0.5),
            }
        )
    return people


def records(person, outcome):
    if outcome == "fall":
        return [year for year in (person["fell"], person["fell_again"]) if year]
    return [person["stroke"]] if person["stroke"] and outcome in ("stroke", person["type"]) else []


def recorded(person):
    return set(range(1, person["left"] + 1))


def present(person):
    return set() if person["out"] else set(range(1, (person["died"] or person["left"]) + 1))


def at_risk(person, outcome):
    last = LAST if outcome == "fall" else min(records(person, outcome), default=LAST)
    return {year for year in present(person) if year <= last}


def is_treated(person, year):
    return bool(person["pill"]) and person["pill"] < year <= person["pill"] + TREATED_FOR


def has_level(person, year, split, level):
    if split == "drug":
        return level == ("exposed" if is_treated(person, year) else "unexposed")
    if split in BANDS:
        value = year - 1 - (0 if split == "since" else person["born"])
        return float(level) == max(bound for bound in BANDS[split] if bound <= value)
    return level == str(person[split])


def ledger_row(person, outcome, rule):
    dated, everything = records(person, outcome), recorded(person)
    removed = present(person) - at_risk(person, outcome)
    years = {
        "recorded": everything,
        "unobserved": set(),
        "where": everything if person["out"] else set(),
        "competing.death": set() if person["out"] else everything - present(person),
        "prevalent": removed if dated == [-1] else set(),
        "after_event": set() if dated == [-1] else removed,
        "at_risk": at_risk(person, outcome),
    }[rule]
    outside = dated.count(-1) if rule in ("recorded", "unobserved") else 0
    return {"persons": bool(years), "events": len(years.intersection(dated)) + outside}


def analysis_row(person, analysis, row):
    """What a person adds to the columns that a row of any table of the analysis might have."""
    kind, outcome = analysis["kind"], row.get("outcome")
    if kind == "baseline":
        return baseline_row(person, analysis, row)
    levels = {split: row[split] for split in (*analysis["by"], analysis.get("exposure")) if split in row}
    levels |= {row["term"]: row["level"]} if row.get("term") else {}
    cell = {year for year in recorded(person) if all(has_level(person, year, *each) for each in levels.items())}
    cell &= present(person) if CONDITIONS[analysis["where"]](person) else set()
    if kind == "transitions":
        well = at_risk(person, "stroke")
        years = cell & well if row.get("from", row.get("state")) == "well" else cell - well
        return {"persons": bool(years), "events": person["stroke"] in years}
    if kind == "adherence":
        years = {year for year in cell if person["pill"] and year > person["pill"]}
        adherent = bool(years) and 5 * sum(is_treated(person, year) for year in years) >= 3 * len(years)
        return {"persons": bool(years), "adherent_persons": adherent}
    dated, years = records(person, outcome), cell & at_risk(person, outcome)
    events = years.intersection(dated)
    if kind == "prevalence":
        years = cell & {float(row["at"]) + 1} if "at" in row else cell
        until = float(row.get("at", max(years, default=0)))
        return {"persons": bool(years), "cases": bool(years) and any(onset <= until for onset in dated)}
    if kind == "bias":
        return bias_row(person, outcome, years, events, row["method"])
    if kind == "outbreak":
        sides = {"exposed": row["level"], "unexposed": row["reference"]}
        answer, counts = str(person[row["exposure"]]), {"cases": events, "persons": years}
        return {f"{side}_{name}": answer == sides[side] and bool(counts[name]) for side in sides for name in counts}
    if kind in ("risk", "compare_risks"):
        time, first = float(row.get("time", LAST)), min(events, default=LAST + 1)
        closed = kind == "compare_risks" or "method" in analysis
        return {"persons_at_risk": bool(years) if closed else time in years and time <= first, "events": first <= time}
    return {"persons": bool(years), **dict.fromkeys(("events", "observed", "cases"), len(events))}


def baseline_row(person, analysis, row):
    levels = {split: row[split] for split in analysis["by"]}
    levels |= {analysis["exposure"]: row["group"]} if "exposure" in analysis else {}
    inside = bool(present(person)) and CONDITIONS[analysis["where"]](person)
    inside &= all(has_level(person, 1, *each) for each in levels.items())
    value = person[row["variable"]]
    if row["level"]:
        return {"persons": inside and str(value) == row["level"]}
    return {"persons": inside and value is not None, "missing": inside and value is None}


def bias_row(person, outcome, years, events, method):
    treated = {year for year in at_risk(person, outcome) if is_treated(person, year)}
    later = {year for year in years if treated and year >= min(treated)}
    exposed, unexposed = {
        "time_varying": (treated, years - treated),
        "ever_exposed": (years, set()) if treated else (set(), years),
        "immortal_time_excluded": (later, set() if treated else years),
    }[method]
    return {
        "exposed_events": len(events & exposed),
        "unexposed_events": len(events & unexposed),
        "immortal_persons": bool(treated and years - later),
    }


def truth_of(study, people):
    """What the auditor is told."""

    def truth(table, row):
        if not {"events", "observed", "cases", "persons", "exposed_events", "exposed_cases"} & row.keys():
            return {}
        if table == "ledger":
            each = [ledger_row(person, row["outcome"], row["rule"]) for person in people]
        else:
            each = [analysis_row(person, study["analyses"][table.partition("_")[0]], row) for person in people]
        return {column: [person[column] for person in each] for column in each[0] if column in row}

    return truth
