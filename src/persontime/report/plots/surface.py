"""A Lexis surface: estimates as colors over two time scales."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from persontime.engine.arrays import Floats, Ints
from persontime.report.plots.bands import AxisBands, ordered_columns
from persontime.report.plots.canvas import (
    ALONG,
    FAINT,
    NORMAL,
    QUIET,
    SMALL,
    Canvas,
    log_numbered,
    numbered,
    plain,
    titled,
)
from persontime.report.plots.values import bulk_top, estimates
from persontime.tables.measure import Measure
from persontime.tables.view import count_parts, hidden_rows, parts

_MOST_PANELS = 6
_MOST_CELLS_AS_SHAPES = 1500


def surface(measure: Measure, ax: Axes | None) -> Figure:
    """Calendar time runs across and age upward, with a panel for each combination of any other splits."""
    view, frame = measure.view, measure.view.frame
    order = {"calendar": 0, "age": 2}
    scales = sorted(ordered_columns(measure)[:2], key=lambda key: order.get(view.scale(key).get("kind", ""), 1))
    across, upward = (AxisBands.of(view, key) for key in scales)
    apart = view.varying(key for key in measure.keys if key not in scales)
    panels = list(parts(frame, apart, _MOST_PANELS))
    columns = min(len(panels), 2)
    canvas = Canvas(ax, 3.6 if columns == 1 else 2.9, len(panels), columns)
    norm = _norm(*estimates(measure, frame)[:2])
    colors = colormaps["viridis"].with_extremes(under=FAINT)
    key: dict[str, Patch] = {}
    for number, (axes, (first, panel)) in enumerate(zip(canvas.axes, panels, strict=True)):
        (x_edges, x), (y_edges, y) = ((bands.edges, bands.cells(panel)) for bands in (across, upward))
        estimate, hidden = estimates(measure, panel)[0], hidden_rows(panel, measure.column).to_numpy()
        grid = np.full((len(y_edges) - 1, len(x_edges) - 1), np.nan)
        # Zero has no place on a log scale, so it takes the color of what lies below the scale.
        zero = (estimate == 0) & isinstance(norm, LogNorm)
        grid[y, x] = np.where(zero, (norm.vmin or 0) / 10, estimate)
        mesh = axes.pcolormesh(
            x_edges, y_edges, grid, cmap=colors, norm=norm, rasterized=grid.size > _MOST_CELLS_AS_SHAPES
        )
        if zero.any():
            key["zero"] = Patch(color=FAINT)
        if hidden.any():
            hatch: dict[str, Any] = {"facecolor": "white", "edgecolor": QUIET, "hatch": "////", "linewidth": 0}
            axes.add_collection(_boxes(x_edges, y_edges, x[hidden], y[hidden], hatch))
            key["suppressed"] = Patch(**hatch)
        across.mark(axes.xaxis, (ALONG - 8) // columns)
        upward.mark(axes.yaxis, 56)
        top = view.label(first, apart) or first.get("outcome", "")
        titled(axes, x=across.title, y=upward.title * (number % columns == 0), top=top, width=(ALONG + 4) // columns)
        axes.tick_params(labelleft=number % columns == 0)
    _color_bar(canvas, mesh, ax or canvas.axes, measure, below=columns > 1)
    if key:
        canvas.legend(key)
    canvas.note_omitted(len(panels), count_parts(frame, apart), "groups")
    return canvas.finished()


def _norm(estimate: Floats, lower: Floats) -> Normalize:
    top, bottom = bulk_top(estimate, lower), estimate[estimate > 0].min(initial=np.inf)
    return LogNorm(bottom, top) if top > 10 * bottom else Normalize(0, top or 1)


def _color_bar(canvas: Canvas, mesh: QuadMesh, beside: Axes | list[Axes], measure: Measure, *, below: bool) -> None:
    low, high = mesh.get_clim()
    beyond = (estimates(measure, measure.view.frame)[0] > high).any()
    position: dict[str, Any] = {"location": "bottom" if below else "right", "extend": "max" if beyond else "neither"}
    bar = canvas.figure.colorbar(mesh, ax=beside, aspect=28, fraction=0.05, pad=0.03, **position)
    bar.set_label(plain(measure.title, 42, 2), fontsize=NORMAL)
    bar.ax.tick_params(labelsize=SMALL)
    axis = bar.ax.xaxis if below else bar.ax.yaxis
    if isinstance(mesh.norm, LogNorm):
        log_numbered(axis, low, high)
    else:
        numbered(axis)


def _boxes(x_edges: Floats, y_edges: Floats, x: Ints, y: Ints, style: dict[str, Any]) -> PolyCollection:
    corners = [np.column_stack([x_edges[x + right], y_edges[y + up]]) for right, up in ((0, 0), (1, 0), (1, 1), (0, 1))]
    return PolyCollection(list(np.stack(corners, axis=1)), **style)
