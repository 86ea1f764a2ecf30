"""Estimates and their limits, one below another."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.engine.arrays import Floats
from persontime.report.plots.canvas import (
    BLUE,
    INK,
    QUIET,
    SMALL,
    VERMILION,
    Canvas,
    log_numbered,
    numbered,
    plain,
    titled,
)
from persontime.report.plots.values import estimates
from persontime.tables.measure import Measure
from persontime.tables.view import Row, absence
from persontime.wording import listed, number

MOST_ROWS = 40
_LABEL_WIDTH = 22


class _Line(NamedTuple):
    """A row of the table, by its number, or a heading above some rows."""

    label: str
    row: int | None = None


def forest(measure: Measure, ax: Axes | None) -> Figure:
    """A forest plot, with each estimate written beside it. Rows that are known to be biased are set apart."""
    view, frame = measure.view, measure.view.frame.head(MOST_ROWS)
    rows, values = frame.to_dicts(), estimates(measure, frame)
    lines = _lines(measure, [*rows])
    biased = [False] * frame.height if measure.biased is None else frame.select(measure.biased).to_series().to_list()
    labels = ["" if line.row is None else plain(line.label, _LABEL_WIDTH, 2) for line in lines]
    spacing = 0.37 if any("\n" in label for label in labels) else 0.26
    canvas = Canvas(ax, 1.1 + spacing * len(lines))
    axes = canvas.axes[0]
    _scale(axes, measure, *values)
    for y, line in enumerate(lines):
        if line.row is None:
            _heading(axes, y, line.label)
            continue
        estimate = [float(each[line.row]) for each in values]
        _interval(axes, y, estimate, color=VERMILION if biased[line.row] else BLUE)
        _beside(axes, y, _written(*estimate) or absence(rows[line.row]), QUIET if math.isnan(estimate[0]) else INK)
    axes.set_yticks(range(len(lines)), labels)
    axes.set_ylim(len(lines) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    limits = f"({view.interval})".replace(" ", "\N{NO-BREAK SPACE}") * ("lower" in frame.columns)
    titled(axes, x=f"{measure.title.replace(' (%)', ', %')} {limits}", top=_subject(measure), width=44)
    canvas.note_omitted(frame.height, view.frame.height, "rows")
    return canvas.finished()


def _subject(measure: Measure) -> str:
    """The outcome and the splits, as a level such as "yes" does not say what it is a level of."""
    view = measure.view
    outcomes = view.frame.get_column("outcome", default=pl.Series([""])).unique()
    splits = [
        *view.table.by[view.of_variants :],
        *([view.keys["exposure"]] if any(map(view.is_exposure, measure.keys)) else []),
    ]
    return f"{outcomes[0] if len(outcomes) == 1 else ''}{' by ' * bool(splits)}{listed(splits)}".strip()


def _lines(measure: Measure, rows: list[Row]) -> list[_Line]:
    """The last key labels each row, and the others that vary make headings."""
    view = measure.view
    keys = [key for key in measure.keys if view.varying([key]) or (key in measure.own_keys and measure.of_terms)]
    *outer, inner = keys or measure.keys[-1:] or ["outcome"]
    lines, above = [], ""
    for position, row in enumerate(rows):
        if (heading := view.label(row, outer)) != above:
            lines.append(_Line(above := heading))
        alone = inner == "outcome" and not view.varying([inner])
        lines.append(_Line("All" if alone else view.label(row, [inner]), position))
    return lines


def _scale(ax: Axes, measure: Measure, estimate: Floats, lower: Floats, upper: Floats) -> None:
    values = np.concatenate([estimate, lower, upper, [float(measure.is_ratio)]])
    values = values[np.isfinite(values)]
    if measure.is_ratio:
        centers = np.append(estimate[np.isfinite(estimate) & (estimate > 0)], 1)
        low, high = max(values[values > 0].min(), centers.min() / 100), min(values.max(), centers.max() * 100)
        margin = max(high / low, 2) ** 0.08
        ax.set_xscale("log")
        ax.set_xlim(low / margin, high * margin)
        log_numbered(ax.xaxis, *ax.get_xlim())
    else:
        margin = 0.05 * (np.ptp(values) or 1)
        ax.set_xlim(values.min() - margin * (values.min() < 0), values.max() + margin)
        numbered(ax.xaxis)
        ax.locator_params(axis="x", nbins=5 if values.max() < 1000 else 3)
    if measure.is_ratio:
        ax.axvline(1, color=INK, linewidth=0.8)


def _interval(ax: Axes, y: int, values: list[float], color: str) -> None:
    """A limit beyond the axis, such as 0 or infinity for a ratio, ends in an arrow."""
    (estimate, lower, upper), (left, right) = values, ax.get_xlim()
    if not math.isnan(lower) and not math.isnan(upper):
        ax.plot(np.clip([lower, upper], left, right), [y, y], color=color, linewidth=1.5, solid_capstyle="butt")
        for edge, arrow, beyond in ((left, "<", lower < left), (right, ">", upper > right)):
            if beyond:
                ax.plot(edge, y, arrow, color=color, markersize=4.5, clip_on=False)
    if left <= estimate <= right:
        ax.plot(estimate, y, "o", color=color, markersize=5.5, clip_on=False)


def _written(*values: float) -> str:
    estimate, lower, upper = (number(value).replace("inf", "∞") for value in values)
    return f"{estimate} ({lower} to {upper})" if estimate and lower and upper else estimate


def _heading(ax: Axes, y: int, text: str) -> None:
    style = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    position = ax.get_yaxis_transform()
    ax.text(0, y, plain(text, 38), transform=position, va="center", size=SMALL, weight="bold", color=INK, bbox=style)


def _beside(ax: Axes, y: int, text: str, color: str) -> None:
    position = ax.get_yaxis_transform()
    ax.annotate(
        text, (1, y), (8, 0), xycoords=position, textcoords="offset points", va="center", size=SMALL, color=color
    )
