"""The events of a case series by time since exposure."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from persontime.report.plots.canvas import BLUE, INK, ORANGE, Canvas, numbered, titled
from persontime.tables.measure import Measure
from persontime.tables.view import count_parts, parts
from persontime.units import DAYS_IN, offset_in_days

_MOST_PANELS = 6


def since_exposure(measure: Measure, ax: Axes | None) -> Figure:
    """Bars of events, a line for the events that one rate throughout would give, and the risk windows behind them."""
    view, unit = measure.view, measure.view.table.unit or "days"
    panels = list(parts(view.frame, measure.keys, _MOST_PANELS))
    canvas, shade = Canvas(ax, 2.6, len(panels)), Patch(facecolor=ORANGE, alpha=0.25)
    key = {"Events": Patch(facecolor=BLUE), "At an even rate": Line2D([], [], color=INK, linewidth=1)}
    for axes, (first, rows) in zip(canvas.axes, panels, strict=True):
        start, end, events, time = (rows[name].to_numpy() for name in ("from_time", "to_time", "events", "person_time"))
        # Under inclusive counting a band holds its last day.
        step = float(len(start) > 1 and (start[1:] - end[:-1]).min() > 0)
        axes.bar(start, events, end + step - start, align="edge", color=BLUE, edgecolor="white", linewidth=0.5)
        axes.hlines(time * events.sum() / time.sum(), start, end + step, color=INK, linewidth=1)
        for window in view.study["exposures"][first["exposure"]].get("windows", {}).values():
            low, high = (float(offset_in_days(edge) / DAYS_IN[unit]) for edge in window)
            axes.axvspan(low, high + step, facecolor=ORANGE, edgecolor="white", alpha=0.25, zorder=0)
            key["Windows"] = shade
        numbered(axes.xaxis)
        numbered(axes.yaxis, whole=True)
        top = view.label(first, view.varying([name for name in measure.keys if name != "exposure"]))
        titled(axes, x=f"Time since {first['exposure']} ({unit})", y="Events", top=top)
    canvas.legend(key)
    canvas.note_omitted(len(panels), count_parts(view.frame, measure.keys), "series")
    return canvas.finished()
