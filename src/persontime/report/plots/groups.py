"""How groups are told apart: by color while there are few, and by a small panel each when there are many."""

from collections.abc import Iterator
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.report.plots.canvas import ALONG, COLORS, SMALL, Canvas, plain, styles
from persontime.tables.view import TableView, count_parts, parts

MOST_LINES, MOST_PANELS = 24, 6
MOST_WITH_LIMITS = 4
_COLUMNS = 3
# The characters that fit along a panel.
_ROOM = ALONG // _COLUMNS


def group_looks(view: TableView, groups: list[str], *, ordered: bool = False) -> dict[str, dict[str, Any]]:
    """The look of each group that is drawn, by its label."""
    names = [view.label(row, groups) for row, _ in parts(view.frame, groups, MOST_LINES)]
    return dict(zip(names, styles(len(names), ordered=ordered), strict=True))


class SmallMultiples:
    """A panel for each group of one outcome. Whoever draws in them gives all one scale."""

    def __init__(self, view: TableView, groups: list[str]) -> None:
        self._reading, self._groups = view, groups
        self._panels = list(parts(view.frame, groups, MOST_LINES))
        self.canvas = Canvas(None, 1.35, len(self._panels), _COLUMNS)

    @staticmethod
    def suit(view: TableView, groups: list[str], ax: Axes | None, *, spare: int = 0) -> bool:
        """Whether there are more groups than colors, and a figure of our own to put panels in."""
        many = count_parts(view.frame, groups) > len(COLORS) + spare
        return many and ax is None and not view.varying(["outcome"])

    def __iter__(self) -> Iterator[tuple[Axes, pl.DataFrame]]:
        return zip(self.canvas.axes, (rows for _, rows in self._panels), strict=True)

    def finished(self, x: str, y: str) -> Figure:
        """The figure, with each panel named, and the axes named along its edges."""
        for n, (axes, (first, _)) in enumerate(zip(self.canvas.axes, self._panels, strict=True)):
            lowest = n // _COLUMNS == (len(self._panels) - 1) // _COLUMNS
            axes.tick_params(labelleft=n % _COLUMNS == 0, labelbottom=lowest)
            axes.set_xlabel(plain(x, _ROOM, 3) * lowest, size=SMALL)
            axes.set_title(plain(self._reading.label(first, self._groups), _ROOM + 1, 2), loc="left", size=SMALL, pad=3)
        self.canvas.name_panels(self._panels[0][0].get("outcome", ""), y)
        self.canvas.note_omitted(len(self._panels), count_parts(self._reading.frame, self._groups), "groups")
        return self.canvas.finished()
