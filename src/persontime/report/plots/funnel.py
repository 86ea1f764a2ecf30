"""The estimates of many units against their size, within the limits of chance."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.analyses.shared.funnels import against_center, outside
from persontime.report.plots.canvas import BLUE, INK, QUIET, SMALL, VERMILION, Canvas, numbered, plain, titled
from persontime.report.plots.groups import MOST_PANELS
from persontime.report.plots.values import numbers
from persontime.stats.surveillance.funnel import OUTER_LIMITS, control_limits
from persontime.tables.measure import Measure
from persontime.tables.view import count_parts, level, parts

_MOST_NAMED = 8


def funnel(measure: Measure, ax: Axes | None) -> Figure:
    """A panel for each outcome and group."""
    view = measure.view
    groups, inner = ["outcome", *view.table.by[:-1]], view.table.confidence or 0.95
    panels = list(parts(view.frame, groups, MOST_PANELS))
    canvas = Canvas(ax, 3.4 if len(panels) == 1 else 2.6, len(panels))
    size, title = ("expected", "Expected events") if measure.is_ratio else ("person_time", f"Person-{view.table.unit}")
    for axes, (first, rows) in zip(canvas.axes, panels, strict=True):
        units = against_center(rows, ["outcome"]).filter(pl.col("expected") > 0)
        if units.height:
            _draw(axes, measure, units, size, inner)
        if units.height < rows.height:
            canvas.note("Units that are suppressed, or have no expected event, are left out.")
        numbered(axes.xaxis)
        numbered(axes.yaxis)
        titled(axes, x=title, y=measure.title, top=view.label(first, groups), tall=36 if len(panels) == 1 else 24)
    canvas.note(f"Control limits: dotted {100 * inner:.10g}%, dashed {OUTER_LIMITS:.1%}.")
    canvas.note_omitted(len(panels), count_parts(view.frame, groups), "funnels")
    return canvas.finished()


def _draw(ax: Axes, measure: Measure, units: pl.DataFrame, size: str, inner: float) -> None:
    x, y, expected = (numbers(units, name) for name in (size, measure.column, "expected"))
    per_size = expected.sum() / x.sum()
    center = 1 if measure.is_ratio else per_size * (measure.view.table.per or 1)
    sizes = np.geomspace(x.min() / 2, x.max() * 1.05, 200)
    ax.axhline(center, color=INK, linewidth=0.8)
    for confidence, dashes in ((inner, ":"), (OUTER_LIMITS, "--")):
        for counts in control_limits(sizes * per_size, confidence):
            ax.plot(sizes, center * counts / (sizes * per_size), color=QUIET, linestyle=dashes, linewidth=1)
    ax.scatter(x, y, 14, color=BLUE, zorder=3)
    far = outside(units, OUTER_LIMITS)
    ax.scatter(numbers(far, size), numbers(far, measure.column), 24, color=VERMILION, marker="D", zorder=4)
    for row in far.sort("p", maintain_order=True).head(_MOST_NAMED).to_dicts():
        name, leftward = plain(level(row, measure.view.table.by[-1]), 16), row[size] > 0.75 * x.max()
        offset, side = ((-5, 3), "right") if leftward else ((5, 3), "left")
        ax.annotate(name, (row[size], row[measure.column]), offset, textcoords="offset points", size=SMALL, ha=side)
    narrowest = center * float(control_limits(expected.max(keepdims=True), OUTER_LIMITS)[1][0]) / expected.max()
    ax.set(xlim=(0, sizes[-1]), ylim=(0, 1.15 * max(y.max(), narrowest)))
