"""An epidemic curve: the number of events in each interval of time."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.engine.arrays import Floats
from persontime.report.plots.bands import AxisBands, ordered_columns
from persontime.report.plots.canvas import BLUE, Canvas, numbered, titled
from persontime.report.plots.groups import MOST_LINES, MOST_PANELS, SmallMultiples, group_looks
from persontime.report.plots.values import numbers
from persontime.tables.measure import Measure
from persontime.tables.table import SUPPRESSED
from persontime.tables.view import TableView, count_parts, hidden_rows, parts

_HATCHES = {"-": "", "--": "////", ":": "....", "-.": "xxxx"}
_MOST_OUTLINED = 80
_COUNT = "Number of events"
_HIDDEN: dict[str, Any] = {"fill": True, "facecolor": "white", "edgecolor": "#c3cbd3", "hatch": "////", "linewidth": 0}


def epidemic_curve(measure: Measure, ax: Axes | None) -> Figure:
    """Bars that touch, stacked by group, with a panel for each outcome."""
    view, frame = measure.view, measure.view.frame
    scales = ordered_columns(measure)
    bands = AxisBands.of(view, min(scales, key=lambda key: view.scale(key).get("kind") != "calendar"))
    groups = view.varying(key for key in measure.keys if key not in (bands.column, "outcome"))
    if SmallMultiples.suit(view, groups, ax):
        return _small_multiples(view, bands, groups)
    looks = group_looks(view, groups)
    panels, edges = list(parts(frame, ["outcome"], MOST_PANELS)), bands.edges
    canvas, key = Canvas(ax, 3.0 if len(panels) == 1 else 2.4, len(panels)), dict[str, Artist]()
    for axes, (first, panel) in zip(canvas.axes, panels, strict=True):
        stack = np.zeros(len(edges) - 1)
        for row, group in parts(panel, groups, MOST_LINES):
            if look := looks.get(name := view.label(row, groups)):
                below, stack = stack, stack + _heights(bands, group)
                style = {"facecolor": look["color"], "edgecolor": "white", "hatch": _HATCHES[look["ls"]]}
                key[name] = axes.stairs(stack, edges, baseline=below, fill=True, linewidth=0, **style)
        if len(edges) <= _MOST_OUTLINED:
            axes.vlines(edges[:-1], 0, stack, color="white", linewidth=0.6)
        key |= _mark_suppressed(canvas, axes, bands, panel)
        _scale(axes, stack.max())
        bands.mark(axes.xaxis)
        titled(axes, x=bands.title, y=_COUNT, top=first["outcome"])
    if named := {name: handle for name, handle in key.items() if name}:
        canvas.legend(named, ", ".join(groups))
    canvas.note_omitted(len(looks), count_parts(frame, groups), "groups")
    canvas.note_omitted(len(panels), count_parts(frame, ["outcome"]), "outcomes")
    return canvas.finished()


def _small_multiples(view: TableView, bands: AxisBands, groups: list[str]) -> Figure:
    panels = SmallMultiples(view, groups)
    for axes, rows in panels:
        axes.stairs(_heights(bands, rows), bands.edges, fill=True, linewidth=0, facecolor=BLUE)
        _mark_suppressed(panels.canvas, axes, bands, rows)
        _scale(axes, np.nan_to_num(numbers(view.frame, "events")).max())
        bands.mark_ends(axes.xaxis)
    return panels.finished(bands.title, _COUNT)


def _heights(bands: AxisBands, rows: pl.DataFrame) -> Floats:
    heights = np.zeros(len(bands.edges) - 1)
    heights[bands.cells(rows)] = np.nan_to_num(numbers(rows, "events"))
    return heights


def _mark_suppressed(canvas: Canvas, ax: Axes, bands: AxisBands, rows: pl.DataFrame) -> dict[str, Artist]:
    """A bare gap would read as no events."""
    hidden = np.isin(np.arange(len(bands.edges) - 1), bands.cells(rows)[hidden_rows(rows, "events").to_numpy()])
    if not hidden.any():
        return {}
    canvas.note("Hatched: suppressed events, which are not in the bars.")
    return {SUPPRESSED: ax.stairs(hidden, bands.edges, transform=ax.get_xaxis_transform(), zorder=0, **_HIDDEN)}


def _scale(ax: Axes, highest: float) -> None:
    ax.set_ylim(0, 1.1 * highest or 1)
    numbered(ax.yaxis, whole=True)
