"""The levels of an ordered split along an axis."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Self

import numpy as np
import polars as pl
from matplotlib.axis import Axis, YAxis

from persontime.cohort.levels import typed_range
from persontime.engine.arrays import Floats, Ints
from persontime.report.plots.canvas import ALONG, plain
from persontime.tables.measure import Measure
from persontime.tables.view import TableView, clock, level
from persontime.units import DAYS_IN
from persontime.wording import capital

_ROUND_SPANS = {
    "months": (1, 2, 3, 6, 12, 24, 60, 120, 240),
    "days": (1, 2, 7, 14, 28, 56, 91, 182, 364),
    "hours": (1, 2, 3, 6, 12, 24, 48, 96, 168, 336),
}
_DECIMAL_STEPS = tuple(lead * 10**power for power in range(7) for lead in (1, 2, 5))
_UNIT = re.compile(rf" ({'|'.join(DAYS_IN)})$")
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d")
_MOST_SLANTED, _WIDEST_AT_AN_END = 20, 4


def ordered_columns(measure: Measure) -> list[str]:
    """The keys that can run along an axis: points in time first, then by their number of levels."""
    view = measure.view
    columns = (key for key in measure.keys if not (measure.of_terms and key in measure.own_keys))
    found = [name for name in view.varying(columns) if view.is_time(name) or _is_ordered(view.frame, name)]
    return sorted(found, key=lambda name: (not view.is_time(name), -view.frame[name].n_unique()))


def _is_ordered(frame: pl.DataFrame, name: str) -> bool:
    levels = frame[name].drop_nulls().unique()
    if f"{name}_label" in frame.columns or levels.dtype.is_temporal():
        return True
    if levels.dtype == pl.String:
        return len(levels) > 2 and all(typed_range(text) for text in levels)
    return levels.dtype.is_numeric() and len(levels) > 5


@dataclass(frozen=True, eq=False)
class AxisBands:
    """Where each level lies. Bands that touch are 1 apart; points in time lie in proportion."""

    column: str
    title: str
    positions: dict[Any, float]
    labels: list[str]
    # The spacings of ticks that give round labels; none where the bands are uneven.
    steps: tuple[int, ...]
    points: bool
    # Whether a label gives only where its band starts, so that it belongs at that edge.
    starts: bool

    @classmethod
    def of(cls, view: TableView, column: str) -> Self:
        """The levels of a column."""
        frame, scale = view.frame, view.scale(column)
        rows = frame.select(name for name in (column, f"{column}_label") if name in frame.columns).unique().to_dicts()
        rows.sort(key=lambda row: _order(row[column]))
        values, labels = [row[column] for row in rows], [level(row, column) for row in rows]
        known = [value for value in values if value is not None]
        points = f"{column}_label" not in frame.columns and frame.schema[column] != pl.String
        even = "every" in scale
        if even:
            positions = [float(round(_in_unit(value, scale["unit"]) / scale["every"] + 1e-6)) for value in known]
        elif points:
            times = np.array([_in_unit(value, "days") for value in known])
            positions = (times / np.diff(times).min(initial=np.ptp(times) or 1)).tolist()
        else:
            positions = [float(n) for n in range(len(known))]
        if len(known) < len(values):
            # Before the first break of a calendar is a band like the others; any other empty level stands apart.
            joined = scale.get("kind") == "calendar" and not even
            positions.insert(0, positions[0] - (1 if joined else max(1.5, (positions[-1] - positions[0]) / 8)))
        steps = _round_steps(scale, dated=isinstance(known[0], date)) if even else ()
        starts = even and any(_is_long(label) for label in labels)
        short = [_short(label, starts) for label in labels]
        return cls(
            column,
            _title(view, column, labels),
            dict(zip(values, positions, strict=True)),
            short,
            steps,
            points,
            starts,
        )

    def of_rows(self, rows: pl.DataFrame) -> Floats:
        """The position of each row."""
        return np.array([self.positions[value] for value in rows[self.column]])

    @property
    def edges(self) -> Floats:
        """The edges of the bands. A gap between two is a cell of its own."""
        centers = np.array(list(self.positions.values()))
        return np.union1d(centers - 0.5, centers + 0.5)

    def cells(self, rows: pl.DataFrame) -> Ints:
        """Which cell between the edges holds each row."""
        return np.searchsorted(self.edges, self.of_rows(rows)) - 1

    def mark(self, axis: Axis, room: int = ALONG) -> None:
        """Spans an axis, and labels as many levels as fit in `room` characters."""
        positions, upright = list(self.positions.values()), isinstance(axis, YAxis)
        apart = (positions[-1] - positions[0] + 1) * (4 if upright else self._widest + 2) / room
        if apart > 1 and len(positions) <= _MOST_SLANTED and not (upright or self.steps or self.points):
            self._tick(axis, range(len(positions)), rotation=45, ha="right", rotation_mode="anchor")
        else:
            self._tick(axis, self._thinned(positions, apart))

    def mark_ends(self, axis: Axis) -> None:
        """The same for a small panel, which has room for the first level and the last."""
        self._tick(axis, sorted({0, len(self.positions) - 1}), rotation=90 * (self._widest > _WIDEST_AT_AN_END))

    @property
    def _widest(self) -> int:
        return max(len(line) for label in self.labels for line in label.split("\n"))

    def _tick(self, axis: Axis, chosen: Sequence[int], **style: Any) -> None:
        positions = list(self.positions.values())
        labels = ["\n".join(plain(line, 24) for line in self.labels[n].split("\n")) for n in chosen]
        axis.set_ticks([positions[n] - self.starts / 2 for n in chosen], labels, **style)
        axis.axes.set(**{"ylim" if isinstance(axis, YAxis) else "xlim": (positions[0] - 0.5, positions[-1] + 0.5)})

    def _thinned(self, positions: list[float], apart: float) -> list[int]:
        step = next((step for step in self.steps if step >= apart), None)
        chosen: list[int] = []
        for n, (value, position) in enumerate(self.positions.items()):
            is_round = step is None or value is None or position % step == 0
            if is_round and (not chosen or position - positions[chosen[-1]] >= apart):
                chosen.append(n)
        return chosen or [0]


def _round_steps(scale: Mapping[str, Any], *, dated: bool) -> tuple[int, ...]:
    spans = _ROUND_SPANS.get(scale["unit"], ()) if dated else ()
    return tuple(round(span / scale["every"]) for span in spans if span % scale["every"] == 0) + _DECIMAL_STEPS


def _order(value: Any) -> tuple[Any, ...]:
    return (0,) if value is None else (1, typed_range(value) if isinstance(value, str) else value)


def _in_unit(value: Any, unit: str) -> float:
    if not isinstance(value, date):
        return float(value)
    if unit in ("years", "months"):
        return value.year if unit == "years" else 12 * value.year + value.month - 1
    hours = value.hour + value.minute / 60 + value.second / 3600 if isinstance(value, datetime) else 0
    return (value.toordinal() - 1 + hours / 24) / float(DAYS_IN[unit])


def _is_long(label: str) -> bool:
    return len(_UNIT.sub("", label)) > len("2000 to 2004") or "<" in label


def _short(label: str, start_only: bool) -> str:
    label = _UNIT.sub("", label)
    if _TIMESTAMP.fullmatch(label):
        return label.replace(" ", "\n")
    if start_only:
        return label.partition(" to ")[0]
    return label if "-" in label or "<" in label else label.replace(" to ", "\N{EN DASH}")


def _title(view: TableView, column: str, labels: list[str]) -> str:
    if view.is_time(column):
        if view.keys.get("at_age"):
            return f"Age ({view.table.unit})"
        if view.table.role(column) == "elapsed":
            return f"{capital(view.clock)} ({view.table.unit})"
        return f"Time ({view.study['time']['unit']})" if "unit" in view.study["time"] else "Date"
    scale = view.scale(column)
    if not scale:
        unit = _UNIT.search(labels[-1])
        return f"{column} ({unit[1]})" if unit else column
    if scale["kind"] != "calendar":
        return f"{capital(clock(scale))} ({scale['unit']})"
    return f"Time ({view.study['time']['unit']})" if "unit" in view.study["time"] else "Calendar time"
