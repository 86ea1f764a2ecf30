"""Estimates with confidence bands over age, calendar time or another ordered split."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.engine.arrays import Floats
from persontime.report.plots.bands import AxisBands, ordered_columns
from persontime.report.plots.canvas import BLUE, Canvas, log_numbered, numbered, titled
from persontime.report.plots.groups import MOST_LINES, MOST_PANELS, MOST_WITH_LIMITS, SmallMultiples, group_looks
from persontime.report.plots.values import bulk_top, estimates
from persontime.tables.layout import MARK, MARK_MEANS
from persontime.tables.measure import Measure
from persontime.tables.view import count_parts, hidden_rows, parts

_MOST_MARKERS = 30
_WIDE_RANGE = 20
_ASTERISK = (5, 2, 0)


def trend(measure: Measure, ax: Axes | None) -> Figure:
    """A line for each group, and a panel for each outcome unless all must share the user's axes."""
    view, frame = measure.view, measure.view.frame
    ordered = ordered_columns(measure)
    bands = AxisBands.of(view, ordered[0])
    apart = view.varying(["outcome"]) if ax is None else []
    groups = view.varying(key for key in measure.keys if key not in (bands.column, *apart))
    if SmallMultiples.suit(view, groups, ax, spare=groups == ordered[1:2]):
        return _small_multiples(measure, bands, groups)
    looks = group_looks(view, groups, ordered=groups == ordered[1:2])
    panels = list(parts(frame, apart, MOST_PANELS))
    canvas = Canvas(ax, 3.2 if len(panels) == 1 else 2.5, len(panels))
    with_limits, key = len(looks) <= MOST_WITH_LIMITS, dict[str, Artist]()
    shifts = dict(zip(looks, (np.arange(len(looks)) - (len(looks) - 1) / 2) * 0.06 * with_limits, strict=True))
    for axes, (first, panel) in zip(canvas.axes, panels, strict=True):
        title = _scale(canvas, [axes], measure, panel, with_limits)
        for row, line in parts(panel, groups, MOST_LINES):
            if (name := view.label(row, groups)) in looks:
                key[name] = _line(canvas, axes, bands, measure, line, looks[name], with_limits, shifts[name])
        bands.mark(axes.xaxis)
        outcome = "" if "outcome" in groups else first.get("outcome", "")
        titled(axes, x=bands.title, y=title, top=outcome, tall=36 if len(panels) == 1 else 24)
    if groups and key:
        canvas.legend({name: key[name] for name in looks if name in key}, ", ".join(groups))
    canvas.note(f"Shading: {view.interval}." if with_limits else "Confidence limits are in the table.")
    canvas.note_omitted(len(looks), count_parts(frame, groups), "groups")
    canvas.note_omitted(len(panels), count_parts(frame, apart), "outcomes")
    return canvas.finished()


def _small_multiples(measure: Measure, bands: AxisBands, groups: list[str]) -> Figure:
    panels = SmallMultiples(measure.view, groups)
    title = _scale(panels.canvas, panels.canvas.axes, measure, measure.view.frame, with_limits=False)
    for axes, rows in panels:
        _line(panels.canvas, axes, bands, measure, rows, {"color": BLUE, "marker": "."}, with_limits=True, shift=0)
        bands.mark_ends(axes.xaxis)
    panels.canvas.note(f"Shading: {measure.view.interval}.")
    return panels.finished(bands.title, title)


def _mark_suppressed(ax: Axes, positions: Floats, look: dict[str, Any]) -> bool:
    """Puts a mark along the top at each position, where it cannot be read as a value. Says whether there were any."""
    if len(positions):
        style = {"marker": _ASTERISK, "color": look["color"], "linewidths": 0.9, "s": 30, "label": MARK}
        ax.scatter(positions, np.full(len(positions), 0.96), transform=ax.get_xaxis_transform(), **style)
    return len(positions) > 0


def _scale(canvas: Canvas, panels: list[Axes], measure: Measure, rows: pl.DataFrame, with_limits: bool) -> str:
    """Fits the axis to the bulk of the estimates, and gives its title."""
    estimate, lower, upper = (values[np.isfinite(values)] for values in estimates(measure, rows))
    top = bulk_top(estimate, lower)
    high = min(upper.max(initial=top), 1.6 * top or np.inf) if with_limits else top
    # Rates that surely differ so widely, as mortality does by age, can only be read on a log scale.
    wide = measure.unit != "%" and lower.max(initial=0) > _WIDE_RANGE * upper.min(initial=np.inf) > 0
    log = top > 0 and (measure.is_ratio or wide)
    low = estimate[estimate > 0].min(initial=top) / (2 if with_limits else 1)
    for ax in panels:
        if log:
            ax.set(yscale="log", ylim=(low / 1.2, high * 1.2))
            log_numbered(ax.yaxis, *ax.get_ylim())
        else:
            ax.set_ylim(0, 1.08 * high or 1)
            numbered(ax.yaxis)
        if measure.is_ratio:
            ax.axhline(1, color="black", linewidth=0.8)
    if beyond := int((estimate > panels[0].get_ylim()[1]).sum()):
        canvas.note(f"Imprecise estimates that lie above the axis: {beyond:,}.")
    return measure.title + " (log\N{NO-BREAK SPACE}scale)" * bool(log)


def _line(
    canvas: Canvas,
    ax: Axes,
    bands: AxisBands,
    measure: Measure,
    rows: pl.DataFrame,
    look: dict[str, Any],
    with_limits: bool,
    shift: float,
) -> Artist:
    if _mark_suppressed(ax, bands.of_rows(rows)[hidden_rows(rows, measure.column).to_numpy()] + shift, look):
        canvas.note(MARK_MEANS)
    order = np.argsort(positions := bands.of_rows(rows))
    x = positions[order]
    # A line is broken where a band is missing, so that it claims nothing about it.
    gaps = np.flatnonzero((np.diff(x) > 1.01) & (not bands.points)) + 1
    estimate, lower, upper = (np.insert(values[order], gaps, np.nan) for values in estimates(measure, rows))
    x = np.insert(x, gaps, np.nan)
    if ax.get_yscale() == "log" and (zero := estimate == 0).any():
        ax.scatter(
            x[zero] + shift,
            np.full(zero.sum(), 0.02),
            14,
            color=look["color"],
            marker="v",
            transform=ax.get_xaxis_transform(),
        )
        canvas.note("▼ Zero.")
        estimate, lower, upper = (np.where(zero, np.nan, values) for values in (estimate, lower, upper))
    drawn = np.pad(np.isfinite(estimate), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    x = x + shift * alone
    if with_limits:
        upper = np.minimum(upper, 2 * ax.get_ylim()[1])
        ax.fill_between(x, lower, upper, color=look["color"], alpha=0.16, linewidth=0)
        ax.vlines(x[alone], lower[alone], upper[alone], color=look["color"], alpha=0.3, linewidth=5)
    marked = alone | (len(bands.positions) <= _MOST_MARKERS)
    return ax.plot(x, estimate, linewidth=1.5, markersize=3.8, markevery=marked.tolist(), **look)[0]
