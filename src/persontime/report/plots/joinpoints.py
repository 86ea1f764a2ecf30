"""The rate of each year, with the segments that were fitted to it."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from persontime.cohort.band_matching import first_year
from persontime.report.plots.canvas import COLORS, FAINT, QUIET, SMALL, Canvas, numbered, plain, titled
from persontime.report.plots.groups import MOST_PANELS
from persontime.report.plots.values import estimates
from persontime.tables.measure import Measure
from persontime.tables.view import TableView, count_parts, hidden_rows, parts
from persontime.wording import number


def joinpoints(trends: TableView, rates: Measure, ax: Axes | None) -> Figure:
    """A panel for each outcome and group."""
    groups, along = ["outcome", *trends.table.by], rates.view.table.by[-1]
    panels = list(parts(rates.view.frame, groups, MOST_PANELS))
    canvas = Canvas(ax, 3.2 if len(panels) == 1 else 2.6, len(panels))
    for axes, (first, rows) in zip(canvas.axes, panels, strict=True):
        years = np.array([first_year(level) for level in rows[along]])
        rate, lower, upper = estimates(rates, rows)
        axes.vlines(years, lower, upper, color=QUIET, alpha=0.4, linewidth=1)
        axes.plot(years, rate, "o", color=QUIET, markersize=2.8)
        own = trends.frame.filter(*(pl.col(name).eq_missing(first[name]) for name in groups))
        # The last row is their average.
        segments = own.head(-1).drop_nulls("estimate").to_dicts()
        for n, row in enumerate(segments):
            change = trends.stated(row, "estimate", write=lambda value: f"{'+' * (value > 0)}{number(value, 2)}%")
            label = f"{row['start']:g}\N{EN DASH}{row['end']:g}: {change.replace(f'{trends.interval} ', '')}"
            x, y = np.linspace(row["start"], row["end"]), np.geomspace(row["start_rate"], row["end_rate"])
            axes.plot(x, y, color=COLORS[n % len(COLORS)], linewidth=2, label=plain(label))
        if segments:
            axes.legend(fontsize=SMALL, edgecolor=FAINT, handlelength=1.2, labelspacing=0.3)
        axes.set_ylim(bottom=0)
        numbered(axes.yaxis)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda year, _: f"{year:g}"))
        titled(axes, x="Year", y=rates.title, top=trends.label(first, groups), tall=36 if len(panels) == 1 else 24)
    canvas.note(f"Points: observed rates. Lines: annual percent change. Both with {trends.interval}.")
    if hidden_rows(rates.view.frame, rates.column).any():
        canvas.note("Suppressed years are not drawn, nor the trends that rest on them.")
    canvas.note_omitted(len(panels), count_parts(rates.view.frame, groups), "trends")
    return canvas.finished()
