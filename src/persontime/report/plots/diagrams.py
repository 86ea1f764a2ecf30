"""Boxes and arrows: the flow of the ledger, and a multi-state model."""

import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from persontime.report.attrition import attritions
from persontime.report.flow import Box, flows
from persontime.report.plots.canvas import BLUE, INK, QUIET, SMALL, Canvas, plain, titled
from persontime.result.contents import Contents
from persontime.tables.view import TableView, absence, count_parts, parts
from persontime.wording import counted, number

MOST_STATES = 8
_MOST_PANELS = 4
_TINT, _WASH = "#e8f2f9", "#f4f6f8"
_BEND = 0.16
# Where the line of a flow chart runs, as a share of the panel's width.
_TRUNK = 0.34


def flow_diagram(contents: Contents, ax: Axes | None) -> Figure:
    """From the recorded time to the time at risk, with a panel for each outcome."""
    drawn = flows(contents, _MOST_PANELS)
    rows = max(len(flow.removed) for flow in drawn) + 2
    canvas = Canvas(ax, 0.4 + 0.62 * rows, len(drawn))
    for axes, flow in zip(canvas.axes, drawn, strict=True):
        axes.set(xlim=(0, 1), ylim=(rows - 0.5, -0.5))
        axes.set_axis_off()
        last = len(flow.removed) + 1
        start = _box(axes, 0.02, 0, _lines(flow.recorded), "white", QUIET, "left")
        end = _box(axes, 0.02, last, _lines(flow.at_risk), _TINT, BLUE, "left")
        _arrow(axes, (0.07, 0), (0.07, last), start, end)
        for y, box in enumerate(flow.removed, start=1):
            _arrow(axes, (0.07, y), (0.16, y), None, _box(axes, 0.15, y, _lines(box), _WASH, QUIET, "left"))
        titled(axes, top=flow.outcome or "")
        for said in flow.before:
            canvas.note(said)
    canvas.note_omitted(len(drawn), contents.tables["ledger"].frame["outcome"].n_unique(), "outcomes")
    return canvas.finished()


def flow_chart(contents: Contents, ax: Axes | None) -> Figure:
    """From the persons with recorded time to those at risk and their groups, with a panel for each outcome."""
    charts = attritions(contents, _MOST_PANELS)
    rows = max(max(len(chart.steps), 1) + 1 + bool(chart.groups) for chart in charts)
    canvas = Canvas(ax, 0.4 + 0.95 * rows, len(charts))
    for axes, chart in zip(canvas.axes, charts, strict=True):
        axes.set(xlim=(0, 1), ylim=(rows - 0.6, -0.4))
        axes.set_axis_off()
        above = _box(axes, _TRUNK, 0, _persons("With recorded time", chart.recorded), "white", QUIET, "center")
        last = max(len(chart.steps), 1)
        for y, step in enumerate(chart.steps, start=1):
            aside = _box(axes, 0.52, y - 0.5, _persons(step.reason, step.left_out, step.nouns[0]), _WASH, QUIET, "left")
            _arrow(axes, (_TRUNK, y - 0.5), (0.53, y - 0.5), None, aside)
            if y < last:
                below = _box(axes, _TRUNK, y, _persons("", step.remaining, step.nouns[1]), "white", QUIET, "center")
                _arrow(axes, (_TRUNK, y - 1), (_TRUNK, y), above, below)
                above = below
        end = _box(axes, _TRUNK, last, _persons("At risk", chart.at_risk, chart.noun), _TINT, BLUE, "center")
        _arrow(axes, (_TRUNK, last - 1), (_TRUNK, last), above, end)
        for place, (group, count) in enumerate(chart.groups.items()):
            width = min(1 / len(chart.groups), _TRUNK)
            x = max(_TRUNK - width * len(chart.groups) / 2, 0) + width * (place + 0.5)
            text = _persons(group, count, chart.noun, int(width * 50))
            _arrow(axes, (_TRUNK, last), (x, last + 1), end, _box(axes, x, last + 1, text, _TINT, BLUE, "center"))
        titled(axes, top=chart.outcome or "")
    details = [f"{line}." for step in charts[0].steps for line in step.details]
    for said in dict.fromkeys([*details, *(said for chart in charts for said in (*chart.before, *chart.after))]):
        canvas.note(said)
    canvas.note_omitted(len(charts), contents.tables["ledger"].frame["outcome"].n_unique(), "outcomes")
    return canvas.finished()


def _persons(title: str, count: int, noun: str = "persons", width: int = 26) -> str:
    return f"{plain(title, width, 2)}\n{counted(count, noun)}".strip()


def _lines(box: Box) -> str:
    return f"{plain(box.title)}\n{'; '.join(box.amounts)}"


def states_of(frame: pl.DataFrame) -> list[str]:
    """The states in a table of transitions."""
    return list(dict.fromkeys([*frame["from"], *frame["to"]]))


def state_diagram(view: TableView, ax: Axes | None) -> Figure:
    """States on a ring, with person-time in the boxes and rates on the arrows."""
    states, apart = states_of(view.frame), view.varying(view.table.by)
    positions, panels = _ring(states), list(parts(view.frame, apart, _MOST_PANELS))
    canvas = Canvas(ax, {2: 1.7, 3: 3.0, 4: 3.4}.get(len(states), 4.8), len(panels))
    for axes, (first, panel) in zip(canvas.axes, panels, strict=True):
        axes.set(xlim=(-1.45, 1.45), ylim=(-1.35, 1.35))
        axes.set_axis_off()
        moves = {(row["from"], row["to"]): row for row in panel.iter_rows(named=True)}
        boxes = {}
        for state in states:
            time = _time_in(state, panel, view)
            look = (_TINT, BLUE) if time else (_WASH, QUIET)
            boxes[state] = _box(axes, *positions[state], f"{plain(state, 20, 2)}\n{time}".strip(), *look, "center")
        moves = {move: row for move, row in moves.items() if row["events"] != 0 and move[0] != move[1]}
        for (origin, target), row in moves.items():
            bend = _BEND * ((target, origin) in moves)
            _arrow(axes, positions[origin], positions[target], boxes[origin], boxes[target], bend)
            text = absence(row) if row["rate"] is None else f"{number(row['rate'])} ({number(row['events'])})"
            _on_arrow(axes, positions[origin], positions[target], text, bend, crossing=len(states) > 3)
        titled(axes, top=view.label(first, apart))
    canvas.note(f"On the arrows: rate {view.rate_unit} (number of moves).")
    canvas.note_omitted(len(panels), count_parts(view.frame, apart), "groups")
    return canvas.finished()


def _ring(states: list[str]) -> dict[str, tuple[float, float]]:
    """Clockwise from the upper left, stretched to fill the panel."""
    if len(states) <= 2:
        return dict(zip(states, [(-1.0, 0.0), (1.0, 0.0)], strict=False))
    angles = math.pi / 2 + math.pi / len(states) - 2 * math.pi * np.arange(len(states)) / len(states)
    x, y = (np.interp(along, (along.min(), along.max()), (-1, 1)) for along in (np.cos(angles), np.sin(angles)))
    return dict(zip(states, zip(x.tolist(), y.tolist(), strict=True), strict=True))


def _time_in(state: str, moves: pl.DataFrame, view: TableView) -> str:
    times = moves.filter(pl.col("from") == state)["person_time"]
    if times.is_empty():
        return ""
    known = times.drop_nulls()
    return counted(known[0], f"person-{view.table.unit}") if len(known) else "time suppressed"


def _box(ax: Axes, x: float, y: float, text: str, fill: str, edge: str, side: str) -> Text:
    style = {"boxstyle": "round,pad=0.6", "facecolor": fill, "edgecolor": edge, "linewidth": 0.9}
    return ax.text(x, y, text, ha=side, va="center", size=SMALL, color=INK, linespacing=1.4, bbox=style, zorder=3)


def _arrow(ax: Axes, start: Any, end: Any, origin: Text | None, target: Text, bend: float = 0) -> None:
    ends: dict[str, Any] = {
        "patchA": origin and origin.get_bbox_patch(),
        "patchB": target.get_bbox_patch(),
        "shrinkA": 0,
        "shrinkB": 1,
    }
    style: dict[str, Any] = {
        "arrowstyle": "-|>",
        "mutation_scale": 11,
        "color": QUIET,
        "connectionstyle": f"arc3,rad={bend}",
    }
    # Boxes know their size only once they are drawn, so arrows come after them.
    ax.add_patch(FancyArrowPatch(start, end, zorder=4, **ends, **style))


def _on_arrow(ax: Axes, start: Any, end: Any, text: str, bend: float, *, crossing: bool) -> None:
    """Diagonals cross at their middles, so their labels sit nearer the start."""
    (x, y), (dx, dy) = start, np.subtract(end, start)
    along = 0.36 if crossing and math.hypot(dx, dy) > 2.05 else 0.5
    box = ax.get_window_extent()
    wide = box.width / box.height
    out = 2 * along * (1 - along) * bend
    position = (x + along * dx + out * dy / wide, y + along * dy - out * dx * wide)
    style = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    ax.text(*position, text, ha="center", va="center", size=SMALL, color=INK, bbox=style, zorder=5)
