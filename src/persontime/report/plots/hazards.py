"""Hazard ratios over time, to judge whether hazards are proportional."""

import math

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from persontime.report.plots.canvas import BLUE, INK, VERMILION, Canvas, log_numbered, numbered, titled
from persontime.report.plots.values import estimates
from persontime.tables.measure import Measure
from persontime.tables.view import TableView, clock, count_parts, parts
from persontime.wording import capital

_MOST_PANELS = 8
# Approximate limits from few events can be absurdly wide, so the axis ends this far from the overall ratio.
_FURTHEST = 100


def proportional_hazards(measure: Measure, ax: Axes | None) -> Figure:
    """A panel for each coefficient, with its ratio in each stretch of time, and its ratio overall."""
    view, keys = measure.view, measure.keys
    panels = list(parts(view.frame, keys, _MOST_PANELS))
    columns = 1 if len(panels) < 3 else 2
    canvas = Canvas(ax, 2.6 if len(panels) == 1 else 2.0, len(panels), columns)
    shown = [key for key in keys if key in measure.own_keys or view.varying([key])]
    for number, (axes, (first, rows)) in enumerate(zip(canvas.axes, panels, strict=True)):
        _panel(axes, measure, rows)
        last, title = number >= len(panels) - columns, view.label(first, shown)
        ratio = "Hazard ratio" * (number % columns == 0)
        titled(axes, x=_time_title(view) * last, y=ratio, top=title, width=60 // columns)
    stretch, overall = Line2D([], [], color=BLUE, marker="o"), Line2D([], [], color=VERMILION, ls="--")
    canvas.legend({f"In each stretch ({view.interval})": stretch, "Overall": overall})
    canvas.note_omitted(len(panels), count_parts(view.frame, keys), "coefficients")
    return canvas.finished()


def _panel(ax: Axes, measure: Measure, rows: pl.DataFrame) -> None:
    edges = [rows[name] for name in ("from_time", "to_time", "from_date", "to_date") if name in rows.columns]
    dated = edges[0].dtype.is_temporal()
    start, stop = (np.asarray(date2num(edge.to_list()) if dated else edge, float) for edge in edges)  # type: ignore[no-untyped-call]
    overall = rows["overall"][0]
    ratios = np.clip(estimates(measure, rows), overall / _FURTHEST, overall * _FURTHEST)
    middle = (start + stop) / 2
    ax.hlines(ratios[0], start, stop, color=BLUE, linewidth=1)
    ax.vlines(middle, ratios[1], ratios[2], color=BLUE, linewidth=1)
    ax.plot(middle, ratios[0], "o", color=BLUE, markersize=4)
    ax.axhline(overall, color=VERMILION, linestyle="--", linewidth=1.2)
    ax.axhline(1, color=INK, linewidth=0.8)
    known = np.append(ratios[np.isfinite(ratios)], overall)
    margin = math.pow(max(known.max() / known.min(), 1.1), 0.08)
    ax.set_yscale("log")
    ax.set_ylim(known.min() / margin, known.max() * margin)
    log_numbered(ax.yaxis, *ax.get_ylim())
    if dated:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=5))  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        numbered(ax.xaxis)
        ax.locator_params(axis="x", nbins=4)


def _time_title(view: TableView) -> str:
    name = view.keys.get("scale", "since")
    words = clock(view.scale(name) or {"kind": name if name in ("age", "calendar") else "since"})
    return capital(words) + f" ({view.table.unit})" * (words != "calendar time")
