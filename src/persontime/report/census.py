"""The methods of a study of cases over a census, in words."""

from calendar import month_name
from collections.abc import Iterator, Mapping
from typing import Any

from persontime.wording import listed


def census(cells: Mapping[str, Any]) -> Iterator[str]:
    """How the cases met the population, and how that became person-time."""
    for name, cases in cells["cases"].items():
        same = f" of the same {listed(cases['match'])}" if cases["match"] else ""
        yield f"Cases of {name} were counted over the population{same}, and any that fitted none were left out."
    yield from each_outcome(cells["cases"])
    if day := cells.get("counted_on"):
        yield (
            f"The population was counted on {int(day[3:])} {month_name[int(day[:2])]}, and a year's person-time is "
            "the population at mid-year on a straight line between successive counts."
        )
    elif cells.get("interpolate"):
        yield "The mid-year population between censuses was interpolated linearly, and is a year's person-time."
    elif "population" in cells:
        yield "Person-time is the population times the length of its period."
    if every := cells.get("every"):
        yield f"Each {every} has the population of its year, and person-time in proportion to its days."
    for name, shares in cells.get("not_at_risk", {}).items():
        by = f", by {listed(shares['match'])}," if shares["match"] else ""
        scope = f" for {listed(shares['outcomes'])}" if "outcomes" in shares else ""
        yield f"The share with {name}{by} was taken out of the population{scope}, except in the uncorrected results."


def each_outcome(sections: Mapping[str, Any]) -> Iterator[str]:
    """Which sections stand for many outcomes."""
    for name, section in sections.items():
        if "for_each" in section:
            yield f"For {name}, each value of {section['for_each']} was an outcome of its own."
