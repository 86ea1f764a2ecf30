"""The windows of a study around the day of entry, from which its design is drawn (Schneeweiss et al. 2019)."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from persontime.report.conditions import in_words
from persontime.tables.view import ages
from persontime.units import calendar_months, offset_in_days
from persontime.wording import capital, listed

Keys = Mapping[str, Any]
Purpose = Literal["eligibility", "washout", "covariates", "follow-up"]

DESIGN_CAPTION = "The design of the study, drawn after Schneeweiss et al. (2019)"


class Window(NamedTuple):
    """From so many days after entry to so many, with that in words. Infinity is an open end."""

    title: str
    purpose: Purpose
    start: float
    end: float
    span: str


def day_of_entry(study: Keys) -> str:
    """What day 0 is."""
    population = study.get("population", {})
    if matched := population.get("matched"):
        return f"the start of {matched['exposure']}, or the same moment for a comparator"
    if each := population.get("each_event"):
        return f"just after each event of {listed(each['events'])}"
    new = population.get("new_users")
    first = f"the first use of {' or '.join(new[key] for key in ('drug', 'comparator') if key in new)}" if new else ""
    first = first or "the first moment at which a person is eligible"
    return f"{population['landmark']} after {first}" if "landmark" in population else first


def windows(study: Keys) -> Iterator[Window]:
    """In the order in which a paper lists them."""
    population, covariates = study.get("population", {}), study.get("covariates", {})
    # These are judged before any landmark. Before a member's entry they lie at no fixed distance.
    wait = _days(population["landmark"]) if "landmark" in population else 0
    if "prior_observation" in population:
        yield _before("Observed without a gap", "eligibility", population["prior_observation"], wait)
    if new := population.get("new_users"):
        drugs = " or ".join(new[key] for key in ("drug", "comparator") if key in new)
        yield _before(f"Washout: no {drugs}", "washout", new["washout"], wait)
    if matched := population.get("matched"):
        yield _before(f"Washout: no {matched['exposure']}", "washout", None)

    def ends_at_exit(outcome: Keys) -> bool:
        return "file" not in outcome and outcome.get("at") == study.get("persons", {}).get("exit", ())

    alike: dict[str | None, list[str]] = {}
    for name, outcome in study.get("outcomes", {}).items():
        if "clean_window" in outcome or not (outcome.get("repeat") or outcome.get("fatal") or ends_at_exit(outcome)):
            alike.setdefault(outcome.get("clean_window"), []).append(name)
    yield from (_before(f"Free of {listed(names)}", "washout", length) for length, names in alike.items())
    rules = [f"aged {ages(population)}"] * ("age" in population) + [in_words(population.get("where"), study)] * (
        "where" in population
    )
    if rules:
        yield Window(f"Eligible: {listed(rules)}", "eligibility", 0, 0, "at entry")
    for name, exclusion in study.get("exclude", {}).items():
        words = in_words(exclusion["where"], study)
        used = [keys for own, keys in covariates.items() if re.search(rf"(?<!\w){re.escape(own)}(?!\w)", words)]
        looks = [_of_covariate(keys, f"Excluded for {name}", "eligibility") for keys in used or [{"expression": ""}]]
        yield min(looks, key=lambda window: window.start)
    grouped: dict[Window, list[str]] = {}
    for name, keys in covariates.items():
        grouped.setdefault(_of_covariate(keys, "", "covariates"), []).append(name)
    yield from (window._replace(title=f"Covariates: {listed(names)}") for window, names in grouped.items())
    length = population.get("each_event", {}).get("length")
    end, span = (_days(length), f"up to {length}") if length else (math.inf, "from entry")
    yield Window("Follow-up", "follow-up", 0, end, span)


def ends_of_follow_up(study: Keys) -> str:
    """A sentence on what ends it."""
    outcomes, crossover = study.get("outcomes", {}), study.get("population", {}).get("matched", {}).get("crossover")
    ends = ["the outcome"] * any(not each.get("repeat") for each in outcomes.values())
    ends += [
        *study.get("competing", {}),
        *study.get("censor", {}),
        *(n for n, each in outcomes.items() if each.get("fatal") and len(outcomes) > 1),
    ]
    ends += ["a comparator's exposure"] * (crossover in ("censor", "censor_set"))
    if (oldest := [*study.get("population", {}).get("age", ()), None, None][1]) is not None:
        ends += [f"age {oldest + 1:g}"]
    ends += ["the end of observation" if "observation" in study else "exit"] + ["the end of the study"] * (
        "end" in study["time"]
    )
    return (
        capital(f"follow-up ends at the first of {listed(ends)}.") if len(ends) > 1 else f"Follow-up ends at {ends[0]}."
    )


def _of_covariate(keys: Keys, title: str, purpose: Purpose) -> Window:
    if "expression" in keys or keys["measure"] in ("age", "year"):
        return Window(title, purpose, 0, 0, "at entry")
    window = _before(title, purpose, keys.get("within"))
    return window._replace(span=window.span + ", and its day" * keys["entry_day"])


def _before(title: str, purpose: Purpose, length: str | None, wait: float = 0) -> Window:
    start, anchor = -math.inf if length is None else -_days(length) - wait, "the wait" if wait else "entry"
    return Window(title, purpose, start, -wait, f"{length or 'any time'} before {anchor}")


def _days(length: str) -> float:
    return 30.4 * (calendar_months(length) or 0) or float(offset_in_days(length))
