"""A study's defined events, covariates and exclusions in words, for its methods."""

from collections.abc import Iterator, Mapping
from typing import Any

from persontime.report.conditions import in_words
from persontime.wording import listed

Keys = Mapping[str, Any]

_MEASURES = {
    "any": "whether there was a record",
    "count": "the number of times with a record",
    "last": "the last value",
    "mean": "the mean value",
    "min": "the lowest value",
    "max": "the highest value",
}
_OF_ENTRY = {"age": "the age in completed years", "year": "the calendar year"}
_USERS = ("require", "pause", "censor", "competing", "outcomes", "exposures", "scales")


def definitions(study: Keys) -> Iterator[str]:
    """A sentence for each `[events]` section that does more than read records, and for what is made of several."""
    for name, keys in study.get("events", {}).items():
        condition = _condition(keys)
        if condition or "events" in keys or keys["first"]:
            record = f"{'the first' if keys['first'] else 'a'} record{_of(keys, 'events')}"
            when = "at that record" if keys["dated"] == "first" else "when the definition was met"
            yield f"The event {name} was {record}{condition}{f', and was dated {when}' * bool(condition)}."
    for name, keys in (each for group in _USERS for each in study.get(group, {}).items()):
        if keys.get("events", [name]) != [name]:
            yield f"The records of {name} were the events{_of(keys, 'events')}."


def _of(keys: Keys, key: str) -> str:
    return f" of {' or '.join(keys[key])}" if key in keys else ""


def _condition(keys: Keys) -> str:
    if "window" in keys:
        other = f"a record{_of(keys, 'requires')}" if "requires" in keys else f"no record{_of(keys, 'unless')}"
        low, high = keys["window"]
        return f" with {other} from {_edge(low, 'before')} to {_edge(high, 'after')}"
    if "count" not in keys:
        return ""
    apart = f", each at least {keys['apart']} after the one before" if "apart" in keys else ""
    within = f", all within {keys['within']}" if "within" in keys else ""
    return f" that began a series of {keys['count']}{apart}{within}"


def _edge(offset: str, side: str) -> str:
    if offset == "ever":
        return f"any time {side} it"
    return f"{offset.strip().removeprefix('-')} {'before' if '-' in offset else 'after'} it"


def covariates(study: Keys) -> Iterator[str]:
    """A sentence for each way of measuring covariates, and one for the exclusions."""
    alike: dict[str, list[str]] = {}
    for name, keys in study.get("covariates", {}).items():
        bands = f", in bands from {listed(f'{bound:.12g}' for bound in keys['breaks'])}" if "breaks" in keys else ""
        alike.setdefault(_measured(keys) + bands, []).append(name)
    for measured, names in alike.items():
        yield f"The covariate{'s' * (len(names) > 1)} {listed(names)} {'were' if len(names) > 1 else 'was'} {measured}."
    if reasons := [f"{name} ({in_words(keys['where'], study)})" for name, keys in study.get("exclude", {}).items()]:
        yield f"Persons were excluded at entry for {listed(reasons)}."


def _measured(keys: Keys) -> str:
    if "expression" in keys:
        return f"computed at entry as {keys['expression']}"
    if keys["measure"] in _OF_ENTRY:
        return f"{_OF_ENTRY[keys['measure']]} at entry"
    when = f"in the {keys['within']} before entry" if "within" in keys else "at any time before entry"
    when += " or on that day" * keys["entry_day"]
    tables = [table["file"] for table in keys.get("codes", ())]
    if tables and keys["measure"] == "any" and all(table.startswith("charlson_icd") for table in tables):
        return f"the Charlson index (Charlson et al. 1987), from the codes (Quan et al. 2005) recorded {when}"
    return f"{_MEASURES[keys['measure']]} {when}" + f", for each condition in {listed(tables)}" * bool(tables)
