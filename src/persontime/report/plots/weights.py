"""The diagnostics of a weight: balance before and after, and the overlap of the scores."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from persontime.report.plots.canvas import BLUE, QUIET, VERMILION, Canvas, numbered, plain, titled
from persontime.tables.measure import NEGLIGIBLE, Measure

_MOST_ROWS = 40


def balance(measure: Measure, ax: Axes | None) -> Figure:
    """A row for each variable or level, the least balanced at the top."""
    # The two levels of a variable differ by the same amount.
    twin = (pl.len().over("variable") == 2) & pl.col("variable").is_first_distinct()
    rows = measure.view.frame.filter(~twin).with_columns(pl.col("smd_before", "smd_after").abs())
    worst = rows.sort(pl.max_horizontal("smd_before", "smd_after"), descending=True, maintain_order=True)
    shown = worst.head(_MOST_ROWS)
    canvas = Canvas(ax, 0.9 + 0.2 * max(shown.height, 3))
    axes, lines = canvas.axes[0], np.arange(shown.height)
    style: dict[str, Any] = {"ls": "", "marker": "o", "markersize": 5, "clip_on": False}
    key: dict[str, Artist] = {
        "Before weighting": axes.plot(shown["smd_before"].to_numpy(), lines, color=VERMILION, mfc="white", **style)[0],
        "After": axes.plot(shown["smd_after"].to_numpy(), lines, color=BLUE, **style)[0],
    }
    axes.axvline(NEGLIGIBLE, color=QUIET, ls="--", linewidth=0.9)
    labels = shown.select(pl.concat_str("variable", "level", separator=": ", ignore_nulls=True)).to_series()
    axes.set_yticks(lines, [plain(label, 28) for label in labels])
    axes.set_ylim(shown.height - 0.4, -0.6)
    axes.set_xlim(left=0)
    numbered(axes.xaxis)
    titled(axes, x="Absolute standardized difference")
    canvas.legend(key)
    canvas.note_omitted(shown.height, rows.height, "rows")
    return canvas.finished()


def overlap(measure: Measure, ax: Axes | None) -> Figure:
    """The histograms of the two groups back to back, each as shares of its group."""
    canvas, key = Canvas(ax, 3.1), dict[str, Artist]()
    axes, groups = canvas.axes[0], measure.view.frame.partition_by("group", maintain_order=True)
    for rows, sign, color in zip(groups, (100, -100), (VERMILION, BLUE), strict=False):
        edges = np.append(rows["score_from"].to_numpy(), rows["score_to"][-1])
        before, after = (sign * rows[name].to_numpy() / rows[name].sum() for name in ("persons", "weighted_persons"))
        key[rows["group"][0]] = axes.stairs(before, edges, fill=True, color=color, alpha=0.35)
        axes.stairs(after, edges, color=color, linewidth=1.4)
    axes.axhline(0, color=QUIET, linewidth=0.8)
    axes.margins(x=0)
    numbered(axes.xaxis)
    numbered(axes.yaxis)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    titled(axes, x="Propensity score", y="Share of the group (%)")
    canvas.legend(key)
    canvas.note("Shading: as observed. Lines: after weighting.")
    return canvas.finished()
