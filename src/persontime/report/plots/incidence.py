"""Cumulative incidence, with the numbers at risk below it."""

import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.report.plots.canvas import BLUE, INK, SMALL, Canvas, numbered, plain, titled
from persontime.report.plots.groups import MOST_LINES, MOST_PANELS, MOST_WITH_LIMITS, SmallMultiples, group_looks
from persontime.report.plots.values import estimates
from persontime.tables.layout import MARK, MARK_MEANS
from persontime.tables.measure import Measure
from persontime.tables.view import count_parts, hidden_rows, parts
from persontime.wording import capital, number

_MOST_STEPS = 600
_MOST_COUNTED = 8
# In points: from the axis to the numbers at risk, and between their lines.
_DROP, _LEADING = 46, 13


def cumulative_incidence(measure: Measure, ax: Axes | None) -> Figure:
    """A curve for each group, and a panel for each outcome unless all must share the user's axes."""
    view, frame = measure.view, measure.view.frame
    apart = view.varying(["outcome"]) if ax is None else []
    groups = view.varying(key for key in measure.keys if key not in apart)
    clock = f"{capital(view.clock)} ({view.table.unit})"
    clock += f", for those free of the outcome at {view.keys['start']:g}" if view.keys.get("start") else ""
    if SmallMultiples.suit(view, groups, ax, spare=1):
        return _small_multiples(measure, groups, clock)
    looks = group_looks(view, groups)
    panels, counted = list(parts(frame, apart, MOST_PANELS)), len(looks) <= _MOST_COUNTED
    canvas = Canvas(ax, 3.1 + counted * (len(looks) + 1) * _LEADING / 72, len(panels))
    with_limits, key = len(looks) <= MOST_WITH_LIMITS, dict[str, Artist]()
    for axes, (first, panel) in zip(canvas.axes, panels, strict=True):
        curves = {view.label(row, groups): curve for row, curve in parts(panel, groups, MOST_LINES)}
        curves = {name: curve for name, curve in curves.items() if name in looks}
        key |= {name: _steps(axes, measure, curve, looks[name], with_limits) for name, curve in curves.items()}
        _scale(axes, measure, panel)
        outcome = "" if "outcome" in groups else first["outcome"]
        titled(axes, x=clock, y=measure.title, top=outcome)
        if counted:
            _numbers_at_risk(axes, curves, looks, view.step)
    if groups:
        canvas.legend(key, ", ".join(groups))
    canvas.note(f"Shading: {view.interval}." if with_limits else "Confidence limits are in the table.")
    if hidden_rows(frame, measure.column).any():
        canvas.note(f"The curve is left out where it is suppressed. {MARK_MEANS}")
    canvas.note_omitted(len(looks), count_parts(frame, groups), "groups")
    canvas.note_omitted(len(panels), count_parts(frame, apart), "outcomes")
    return canvas.finished()


def _small_multiples(measure: Measure, groups: list[str], clock: str) -> Figure:
    panels = SmallMultiples(measure.view, groups)
    for axes, curve in panels:
        _steps(axes, measure, curve, {"color": BLUE, "ls": "-"}, with_limits=True)
        _scale(axes, measure, measure.view.frame)
        axes.locator_params(nbins=3)
    panels.canvas.note(f"Shading: {measure.view.interval}. The numbers at risk are in the table.")
    return panels.finished(clock, measure.title)


def _steps(ax: Axes, measure: Measure, curve: pl.DataFrame, look: dict[str, Any], with_limits: bool) -> Artist:
    time = curve["time"].to_numpy()
    if len(time) > _MOST_STEPS:
        # Steps finer than a dot cannot be seen, and a registry has millions of them.
        kept = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], _MOST_STEPS), side="right") - 1)
        curve, time = curve[kept], time[kept]
    risk, lower, upper = estimates(measure, curve)
    if with_limits:
        ax.fill_between(time, lower, upper, step="post", color=look["color"], alpha=0.16, linewidth=0)
    return ax.step(time, risk, where="post", linewidth=1.5, color=look["color"], ls=look["ls"])[0]


def _scale(ax: Axes, measure: Measure, rows: pl.DataFrame) -> None:
    risk, _, upper = (values[np.isfinite(values)].max(initial=0) for values in estimates(measure, rows))
    time = rows["time"].to_numpy()
    ax.set_ylim(0, min(101, 1.05 * min(upper, 1.6 * risk or upper)) or 1)
    ax.set_xlim(time.min(), time.max() if np.ptp(time) else time.min() + 1)
    numbered(ax.xaxis)
    numbered(ax.yaxis)
    ax.xaxis.grid(False)


def _numbers_at_risk(ax: Axes, curves: dict[str, pl.DataFrame], looks: dict[str, dict[str, Any]], step: float) -> None:
    start, end = ax.get_xlim()
    ticks = [float(tick) for tick in ax.get_xticks() if start <= tick <= end]
    style: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "size": SMALL}
    ax.annotate("At risk", (start, 0), (-24, -_DROP), ha="right", weight="bold", color=INK, **style)
    for line, (name, curve) in enumerate(curves.items(), start=bool(next(iter(curves), ""))):
        drop, color = -_DROP - line * _LEADING, looks[name]["color"]
        ax.annotate(plain(name, 14), (start, 0), (-24, drop), ha="right", color=color, **style)
        for tick in ticks:
            # The table, too, rounds a time down to whole days.
            time = math.floor(tick / step + 1e-9) * step if step else tick
            ax.annotate(_at_risk(curve, time), (tick, 0), (0, drop), ha="center", color=INK, **style)


def _at_risk(curve: pl.DataFrame, time: float) -> str:
    """A row gives the number just before its time, and nobody enters or leaves between rows."""
    later = curve.filter(pl.col("time") >= time - 1e-9)["persons_at_risk"]
    return "0" if later.is_empty() else MARK if later[0] is None else number(later[0])
