"""The design of a study: its windows around the day of entry."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.report.design import day_of_entry, ends_of_follow_up, windows
from persontime.report.plots.canvas import BLUE, GREEN, INK, ORANGE, QUIET, SKY, SMALL, Canvas, plain
from persontime.result.contents import Contents

_COLORS = {"eligibility": SKY, "washout": ORANGE, "covariates": GREEN, "follow-up": BLUE}
_MOST_ROWS = 16


def design_diagram(contents: Contents, ax: Axes | None) -> Figure:
    """A bar for each window. Lengths keep their order but not their proportions, so that short ones can be seen."""
    study = contents.about["study"]
    *before, follow_up = everything = list(windows(study))
    drawn = [*before[: _MOST_ROWS - 1], follow_up]
    starts = sorted({day for window in drawn for day in (window.start, window.end) if day < 0}, reverse=True)
    place = {day: -(0.25 + 0.75 * (rank + 1) / len(starts)) for rank, day in enumerate(starts)} | {0: 0.0}
    canvas = Canvas(ax, 0.75 + 0.56 * len(drawn))
    axes = canvas.axes[0]
    axes.set(xlim=(-1.08, 1.0), ylim=(len(drawn) - 0.55, -0.9))
    axes.set_axis_off()
    axes.plot([0, 0], [-0.55, len(drawn) - 0.55], color=INK, linewidth=1.2)
    axes.text(0, -0.62, "Entry", ha="center", va="bottom", size=SMALL, weight="bold", color=INK)
    for y, window in enumerate(drawn):
        left, right, color = place[window.start], place.get(window.end, 0.9), _COLORS[window.purpose]
        if left == right:
            axes.plot(0, y, "D", color=color, markersize=8, zorder=3)
        else:
            axes.barh(y, right - left, 0.26, left, color=color)
        for edge, x, arrow in ((window.start, left, "<"), (window.end, right, ">")):
            if math.isinf(edge):
                axes.plot(x + math.copysign(0.02, edge), y, arrow, color=color, markersize=15)
        x, side = (-0.06, "right") if window is follow_up else (0.06, "left")
        title = plain(window.title, 33, 2)
        axes.text(x, y + 0.1, title, ha=side, va="bottom", size=SMALL, color=INK, linespacing=1)
        axes.text(x, y + 0.13, plain(window.span, 36), ha=side, va="top", size=SMALL - 1, color=QUIET)
    canvas.note(f"Entry is {day_of_entry(study)}. {ends_of_follow_up(study)} Not to scale.")
    canvas.note_omitted(len(drawn), len(everything), "windows")
    return canvas.finished()
