"""How persons became members, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from persontime.result.contents import Contents
from persontime.tables.shape import MATCHING
from persontime.wording import listed

_SCALES = {"calendar": "on the same date", "age": "at the same age", "since_entry": "at the same time since entry"}
_CROSSOVER = {
    "censor": "A comparator was censored on becoming exposed.",
    "censor_set": "A whole set was censored when one of its comparators became exposed.",
    "ignore": "A comparator who became exposed stayed a comparator.",
}


def members(population: Mapping[str, Any]) -> Iterator[str]:
    """The sentences of the methods."""
    if each := population.get("each_event"):
        length = f", for up to {each['length']}" if "length" in each else ""
        yield f"Follow-up began anew just after each event of {listed(each['events'])}{length}."
    if matched := population.get("matched"):
        count, scale = matched["comparators"], matched["scale"]
        drawn = "all" if count == "all" else f"up to {count}, drawn at random, of those"
        within = [
            f"{name} (within {w if isinstance(w, str) else f'{w:g}'})" for name, w in matched.get("caliper", {}).items()
        ]
        when = _SCALES.get(scale, f"at the same point of {scale}")
        alike = listed([*matched.get("match", ()), *within])
        yield (
            f"In a matched cohort, each person who first started {matched['exposure']} while in the population was "
            f"matched to {drawn} who were in it and not yet exposed {when}"
            + f", and alike in {alike}" * bool(alike)
            + ". All members of a set entered at that moment, at which covariates and exclusions were judged."
        )
        yield f"A person could be a comparator in {'several sets' if matched['reuse'] else 'one set only'}."
        yield _CROSSOVER[matched["crossover"]]
    if each or matched:
        yield "Counts of persons are of follow-ups, and robust limits took all those of one person as a cluster."


def matching_steps(contents: Contents) -> list[str]:
    """For the flow chart: the exposed, those of them who head no set, and the comparators."""
    for table in (table for table in contents.tables.values() if table.shape is MATCHING):
        steps = dict(table.frame.rows())
        excluded = {f"Of them, excluded for {step.partition('.')[2]}": n for step, n in steps.items() if "." in step}
        lines = {"Newly exposed": steps["exposed"], **excluded, "Of them, with no comparator": steps["no_comparator"]}
        lines |= {"Sets": steps["sets"], "Comparators in them": steps["comparators"]}
        return [f"{words}: {count:,}" for words, count in lines.items()]
    return []
