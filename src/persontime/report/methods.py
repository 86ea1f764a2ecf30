"""The methods of a study in words, for a paper."""

import calendar
import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from persontime.report.census import census, each_outcome
from persontime.report.conditions import in_words
from persontime.report.definitions import covariates, definitions
from persontime.report.labels import with_labels
from persontime.report.members import members
from persontime.report.sources import sources
from persontime.result.contents import Contents
from persontime.study.design import RECORD_GROUPS
from persontime.tables.view import ages, clock
from persontime.wording import listed, words

Keys = Mapping[str, Any]

_COUNTING = {
    "inclusive": "Time was counted inclusively: the first and the last {step} of follow-up both count, "
    "and so does an event on either.",
    "elapsed": "Time was counted as elapsed from entry to exit, so an event at the very moment of entry "
    "was taken as history.",
}
_RULES = {
    "require": "Only time within periods of {names} was counted{scope}.",
    "pause": "Time within periods of {names} was not at risk{scope}.",
    "censor": "Follow-up was censored at {names}{scope}.",
    "competing": "Follow-up ended at {names}, a competing event{scope}.",
}
_FOLLOW = {
    "intention_to_treat": "was the drug first started, throughout follow-up (intention to treat)",
    "on_treatment": "was the drug first started, until it was stopped or switched (on treatment)",
    "as_treated": "was the drug in use at each moment (as treated)",
}
_PERIOD_STEPS = {
    "default_supply": "a fill with no recorded supply covered {}",
    "grace": "a grace period of {} was added",
    "bridge": "gaps of up to {} were bridged",
    "first": "only the first period was used",
    "skip": "the first {} of each period were set aside",
    "lag": "periods were lagged by {}",
}


def methods(contents: Contents) -> list[str]:
    """Paragraphs on who was at risk, on what split their time, and on the statistics."""
    about = with_labels(contents).about
    study = about["study"]
    people = _cells(study["cells"]) if "cells" in study else [*_population(about), *_rules(study), *_outcomes(study)]
    paragraphs = [
        people,
        list(sources(about)),
        [*definitions(study), *covariates(study)],
        [*_exposures(study), *_scales(study)],
        [*_analyses(about), *_variants(contents), *_disclosure(study)],
    ]
    paragraphs[-1].append(f"Analyses were done with persontime {about['product_version']}.")
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _cells(cells: Keys) -> list[str]:
    if cells.get("cases"):
        return list(census(cells))
    return [f"Events and person-{cells['unit']} were read from a table in which they were already added up."]


def _population(about: Keys) -> Iterator[str]:
    study = about["study"]
    time, population = study["time"], study.get("population", {})
    window = "".join(
        f" {word} {_moment(time[key])}" for word, key in (("from", "start"), ("until", "end")) if key in time
    )
    span = "during their periods of observation" if "observation" in study else "from entry to exit"
    yield f"Persons were followed {span}{', in a study window' if window else ''}{window}."
    if steps := _period_steps(study.get("observation", {})):
        yield f"For the periods of observation, {listed(steps)}."
    if "where" in population:
        yield f"They were eligible if {in_words(population['where'], study)}."
    if "age" in population:
        yield f"They contributed time while aged {ages(population)}."
    if "prior_observation" in population:
        yield f"Time at risk began after {population['prior_observation']} of prior observation."
    if new := population.get("new_users"):
        drugs = " or ".join(new[key] for key in ("drug", "comparator") if key in new)
        yield (
            f"In a new-user design (Ray 2003), persons entered at their first use of {drugs} "
            f"after {new['washout']} of observation with none."
        )
    if "landmark" in population:
        yield f"Follow-up started at a landmark {population['landmark']} after entry (Anderson et al. 1983)."
    yield from members(population)
    if study.get("on_invalid") == "exclude":
        yield "Persons with an impossible record were excluded."
    yield _COUNTING[about["counting"]].format(step=time.get("unit", "days").removesuffix("s"))
    if about["times"] != "numbers":
        yield "A person-year is 365.25 days."
    else:
        yield f"Times were recorded in {time['unit']}."
    if time.get("year_length", "calendar") != "calendar":
        yield f"Ages and times since an event were measured in years of {time['year_length']:g} days."


def _moment(time: object) -> str:
    day, _, hour = str(time).partition("T")
    return f"{day} {hour.removesuffix(':00')}".strip()


def _rules(study: Keys) -> Iterator[str]:
    for kind, sentence in _RULES.items():
        for name, rule in study.get(kind, {}).items():
            scope = f", in analyses of {listed(rule['outcomes'])}" if "outcomes" in rule else ""
            yield sentence.format(names=name, scope=scope)
            if steps := _period_steps(rule):
                yield f"For {name}, {listed(steps)}."


def _outcomes(study: Keys) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for name, outcome in study.get("outcomes", {}).items():
        alike.setdefault(_counting_of(outcome), []).append(name)
    for counting, names in alike.items():
        yield f"For {listed(names)}, {counting}."
    yield from each_outcome(study.get("outcomes", {}))


def _counting_of(outcome: Keys) -> str:
    illness = f"the {outcome['length']} of an illness" if "length" in outcome else "an illness" * ("end" in outcome)
    window = outcome.get("clean_window")
    after = f"for {window} after {'it' if illness else 'each record'}" if window else ""
    blocked = listed(filter(None, [f"during {illness}" if illness else "", after]))
    said = "every event was counted" if outcome.get("repeat") else "only the first event was counted"
    if not outcome.get("repeat") and not window:
        said += ", and persons with an earlier record were not at risk"
    elif blocked and outcome.get("keep_time"):
        said += f", except {blocked}, although that time stayed in the denominator"
    elif blocked:
        said += f", and persons were not at risk {blocked}"
    if not outcome.get("restart", True):
        said += ", a time that further records did not extend"
    if outcome.get("same_day") == "each":
        said += "; records at one moment were an event each"
    return said + ("; it ended follow-up for the other outcomes" if outcome.get("fatal") else "")


def _period_steps(periods: Keys) -> list[str]:
    steps = [f"each period lasted {periods['length']}"] if "length" in periods else []
    if "supply" in periods:
        carried = {True: "was carried forward", False: "was not carried forward"}
        stockpile = periods.get("stockpile", True)
        steps.append(f"supply from early fills {carried.get(stockpile, f'was carried forward up to {stockpile}')}")
    return steps + [step.format(periods[key]) for key, step in _PERIOD_STEPS.items() if periods.get(key)]


def _exposures(study: Keys) -> Iterator[str]:
    alike: dict[tuple[str, str], list[str]] = {}
    for name, exposure in study.get("exposures", {}).items():
        steps = _period_steps(exposure)
        frozen = ["it was fixed at its level at entry"] if exposure.get("at_entry") else []
        subject, was = _exposure(exposure)
        alike.setdefault((subject, "; ".join([was, *([listed(steps)] if steps else []), *frozen])), []).append(name)
    for (subject, was), names in alike.items():
        yield f"{subject} {names[0]} {was}." + f" The same held for {listed(names[1:])}." * (len(names) > 1)
    for name, states in study.get("states", {}).items():
        final = (
            f", and follow-up ended in the state {' or '.join(states['absorbing'])}" if states.get("absorbing") else ""
        )
        yield f"In the multi-state model {name}, persons started in the state {states['initial']}{final}."


def _exposure(exposure: Keys) -> tuple[str, str]:
    """What comes before its name, and after."""
    match exposure["kind"]:
        case "values":
            valid = f", for up to {exposure['valid_for']}" if "valid_for" in exposure else ""
            ties = f", the {exposure['ties']} of any at one moment" if "ties" in exposure else ""
            return "The exposure", f"was the value of its latest record{ties}{valid}{_levels(exposure)}"
        case "cumulative":
            return (
                "The exposure",
                f"was the {'dose' if 'rate' in exposure else 'time exposed'} accrued so far{_levels(exposure)}",
            )
        case "windows":
            windows = listed(f"{name} ({low} to {high})" for name, (low, high) in exposure["windows"].items())
            doses = f", apart for each of the first {exposure['doses']}" if "doses" in exposure else ""
            overlap = "where windows overlapped, that of the latest event held, and one before an event gave way"
            return (
                "The exposure",
                f"had the windows {windows} from each event{doses}, against all other time; {overlap}",
            )
        case "treatment":
            return "The treatment group", _FOLLOW[exposure["follow"]]
    levels = "never, current or former" if exposure.get("former") else "exposed or unexposed"
    timing = "" if exposure.get("at_entry") else " as it varied in time"
    return "Exposure to", f"was classified as {levels}{timing}"


def _levels(exposure: Keys) -> str:
    unit = (
        exposure.get("unit", "years" if "rate" not in exposure else "days") if exposure["kind"] == "cumulative" else ""
    )
    unit = f"dose-{unit}" if "rate" in exposure else unit
    bands = f", in bands from {listed(f'{bound:.12g}' for bound in exposure.get('breaks', ()))} {unit}".rstrip()
    return bands * ("breaks" in exposure) + f", and otherwise {exposure.get('empty')}" * ("empty" in exposure)


def _variants(contents: Contents) -> Iterator[str]:
    def changes(keys: Keys, path: str) -> Iterator[str]:
        for key, value in keys.items():
            own = f"{path} {words(key)}".strip()
            if isinstance(value, dict):
                yield from changes(
                    value,
                    "" if not path and key in (*RECORD_GROUPS, "analyses") else f"{path} {words(contents.label(key))}",
                )
            elif key == "where" and value is not False:
                yield f"{path.strip()} took only those in which {in_words(value)}"
            else:
                yield f"{own} was {'off' if value is False else 'on' if value is True else value}"

    for name, keys in contents.about["study"].get("variants", {}).items():
        yield f"""In the variant "{contents.label(name)}", {listed(changes(keys, ""))}."""


def _scales(study: Keys) -> Iterator[str]:
    if scales := [_scale(scale) for scale in study.get("scales", {}).values()]:
        yield f"Time at risk was split by {listed(scales)}."


def _scale(scale: Keys) -> str:
    if scale["kind"] != "season":
        return f"{clock(scale)} {_bands(scale)}"
    months = [calendar.month_name[month] for month in scale.get("breaks", range(1, 13))]
    return "month of the year" if len(months) == 12 else f"season (from {listed(months)})"


def _bands(scale: Keys) -> str:
    if "every" in scale:
        return f"(in {scale['every']:g}-{scale['unit'].removesuffix('s')} bands)"
    breaks = [bound if isinstance(bound, str) else f"{bound:.12g}" for bound in scale["breaks"]]
    unit = "" if scale["kind"] == "calendar" else f" {scale['unit']}"
    return f"(at {listed(breaks)}{unit})"


def _analyses(about: Keys) -> Iterator[str]:
    each = (re.split(r"(?<=[\w)]\.)(?<! al\.) (?=[A-Z])", made["method"]) for made in about["analyses"].values())
    yield from dict.fromkeys(chain(*each))
    for name, keys in about["study"].get("analyses", {}).items():
        if "where" in keys and name in about["analyses"]:
            label, where = about["study"].get("labels", {}).get(name, name), in_words(keys["where"], about["study"])
            yield f'The analysis "{label}" was restricted to time in which {where}.'


def _disclosure(study: Keys) -> Iterator[str]:
    if rules := study.get("disclosure"):
        zeros = "including" if rules.get("suppress_zeros") else "other than"
        yield (
            f"Cells with fewer than {rules['min_events']} events ({zeros} zero) or fewer than {rules['min_persons']} "
            "persons were suppressed, with further cells from which they could be had by subtraction."
        )
        if "round_to" in rules:
            yield f"Counts were rounded to the nearest {rules['round_to']}."
