"""The tables that compare many areas or hospitals."""

from collections.abc import Iterator
from dataclasses import replace

from persontime.analyses.rates.tables import RATES
from persontime.analyses.shared.funnels import against_center, outside
from persontime.analyses.smr.tables import SMR
from persontime.stats.surveillance.funnel import OUTER_LIMITS
from persontime.tables.measure import Measure
from persontime.tables.protection import Protection
from persontime.tables.sentences import MOST_TOLD, more
from persontime.tables.shape import Shape
from persontime.tables.view import TableView, count_parts, level, parts
from persontime.wording import counted, listed, number

PERCENTILES = (0, 10, 25, 50, 75, 90, 100)
_MOST_NAMED = 5


def _of_units(measure: Measure, view: TableView) -> Iterator[str]:
    *by, among = view.table.by
    center = "a ratio of 1" if measure.is_ratio else "their common rate"
    for first, rows in parts(view.frame, by, MOST_TOLD):
        units, sides = against_center(rows, ["outcome"]), []
        for side in ("above", "below"):
            names = [level(row, among) for row in outside(units, OUTER_LIMITS).filter(side=side).to_dicts()]
            named = listed([*names[:_MOST_NAMED], *["others"] * (len(names) > _MOST_NAMED)])
            sides.append(f"{len(names):,} ({named}) lay {side}" if names else f"none lay {side}")
        shown = " that are shown" * (units.height < rows.height)
        yield (
            f"For {first['outcome']}{view.phrase(first, by)}, of the {counted(units.height, 'units')} of {among}"
            f"{shown}, {listed(sides)} the {OUTER_LIMITS:.1%} control limits around {center}."
        )
    yield from more(count_parts(view.frame, by) - MOST_TOLD, "groups")


def _of_percentiles(measure: Measure, view: TableView) -> Iterator[str]:
    for first, rows in parts(view.frame.drop_nulls("estimate"), view.table.by, MOST_TOLD):
        at = {percentile: number(value) for percentile, value in rows.select("percentile", "estimate").rows()}
        median = f"{at[50]} {measure.unit}".strip()
        yield (
            f"The median {measure.noun} of {first['outcome']} among all units{view.phrase(first, view.table.by)} was "
            f"{median}, and the 10th and 90th percentiles were {at[10]} and {at[90]}."
        )


def _percentile(view: TableView) -> Measure:
    noun, unit = ("ratio", "") if "reference" in view.keys else ("rate", view.rate_unit)
    return Measure(view, "estimate", noun, unit, ("percentile",))


FUNNELS = {
    shape: replace(shape, name=f"funnel_{shape.name}", sentences=_of_units, plots=("funnel", "forest"))
    for shape in (RATES, SMR)
}
UNIT_PERCENTILES = Shape(
    "percentiles",
    labels=("percentile",),
    estimates=("estimate",),
    measure=_percentile,
    sentences=_of_percentiles,
    plots=(),
    always_told=True,
    protection=Protection(),
)
# Which rows it has would tell of hidden counts, so `[disclosure]` withholds it.
OUTLIERS = Shape("outliers", labels=("side",), counts=("observed",), estimates=("expected",), p_values=("p",))
