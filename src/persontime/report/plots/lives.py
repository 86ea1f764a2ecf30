"""Single persons: their timelines, and their life lines on a Lexis diagram."""

from collections.abc import Callable
from typing import Any

import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from persontime.cohort.ledger.booking import AT_RISK
from persontime.report.explanation import Explanation
from persontime.report.plots.canvas import INK, QUIET, SMALL, Canvas, nothing_to_draw, numbered, plain, styles, titled
from persontime.tables.view import Row, count_parts, level, parts
from persontime.units import DAYS_IN
from persontime.wording import words

_MOST_ROWS, _MOST_PANELS, _MOST_NAMED = 60, 4, 10
# Time that a rule removed is gray, so that color always means time at risk.
_HATCHES = ("", "/////", ".....", "xxxxx", "\\\\\\\\\\", "|||||", "-----", "ooo")
_DASHES = ("-", (0, (3, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (7, 3)), (0, (1, 3)))
_REMOVED, _REMOVED_LINE = "#dde2e7", "#9aa5b1"
_RECORDS: dict[bool, tuple[str, dict[str, Any]]] = {
    True: ("event counted", {"marker": "o", "color": INK, "markeredgecolor": "white", "markersize": 7}),
    False: ("record not counted", {"marker": "x", "color": INK, "markersize": 5}),
}


def timelines(explanation: Explanation, ax: Axes | None) -> Figure:
    """A bar for each person and outcome, colored by exposure while at risk and gray where a rule removed the time."""
    if explanation.stretches.is_empty():
        return nothing_to_draw(ax)
    lives, keys = _Lives(explanation), ["id", *{"member"} & {*explanation.persons.columns}, "outcome"]
    rows = list(parts(explanation.stretches, keys, _MOST_ROWS))
    canvas = Canvas(ax, 0.9 + 0.3 * len(rows))
    axes, key = canvas.axes[0], dict[str, Artist]()
    for y, (first, stretches) in enumerate(rows):
        for name, spans in lives.spans(stretches).items():
            style = lives.fill(name)
            axes.broken_barh([(start, end - start) for start, end in spans], (y - 0.3, 0.6), **style)
            key[name] = Patch(**style)
        key |= lives.mark_records(axes, first, lambda _, y=y: y, apart=True)  # type: ignore[misc]
    several = explanation.stretches["outcome"].n_unique() > 1
    labels = [_timeline_name(row, keys) + f", {row['outcome']}" * several for row, _ in rows]
    axes.set_yticks(range(len(rows)), [plain(label, 26) for label in labels])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    lives.mark_time(axes)
    titled(axes, y="Person", top="" if several else rows[0][0]["outcome"] or "")
    lives.explain(canvas, key)
    canvas.note_omitted(len(rows), count_parts(explanation.stretches, keys), "timelines")
    return canvas.finished()


def _timeline_name(row: Row, keys: list[str]) -> str:
    return f"{row['id']}, member {row['member']}" if "member" in keys and row["member"] else str(row["id"])


def life_lines(explanation: Explanation, ax: Axes | None) -> Figure:
    """Age against time; without births, time since each person's first recorded moment."""
    if explanation.stretches.is_empty():
        return nothing_to_draw(ax)
    lives, panels = _Lives(explanation), list(parts(explanation.stretches, ["outcome"], _MOST_PANELS))
    births = dict(explanation.persons.select("id", "birth").iter_rows())
    aged = all(births[person] is not None for person in explanation.stretches["id"].unique())
    unit, per = (explanation.unit, 1) if explanation.times == "numbers" else ("years", float(DAYS_IN["years"]))
    canvas, key = Canvas(ax, 4.2, len(panels)), dict[str, Artist]()
    for axes, (top, panel) in zip(canvas.axes, panels, strict=True):
        for first, stretches in parts(panel, ["id"]):
            origin = lives.position(births[first["id"]] if aged else first["start"])

            def age(time: float, origin: float = origin) -> float:
                return (time - origin) / per

            for name, spans in lives.spans(stretches).items():
                for span in spans:
                    key[name] = axes.plot(span, [age(time) for time in span], **lives.line(name))[0]
            key |= lives.mark_records(axes, first, age)
            if len(births) <= _MOST_NAMED:
                start = lives.position(first["start"])
                style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "size": SMALL, "color": QUIET}
                axes.annotate(plain(str(first["id"]), 14), (start, age(start)), (-3, -3), **style)
        axes.margins(0.07)
        lives.mark_time(axes)
        numbered(axes.yaxis)
        titled(axes, y=f"{'Age' if aged else 'Time since first recorded'} ({unit})", top=top["outcome"] or "")
    lives.explain(canvas, key)
    canvas.note_omitted(len(panels), count_parts(explanation.stretches, ["outcome"]), "outcomes")
    return canvas.finished()


class _Lives:
    """What the two pictures share: the position of a time, and the name and look of a stretch."""

    def __init__(self, explanation: Explanation) -> None:
        self._explanation, self._exposure = explanation, _exposure(explanation)
        # Under inclusive counting the last day is whole, and an event falls in the middle of its day.
        self._step = float(explanation.counting == "inclusive")
        rows = explanation.stretches.to_dicts()
        at_risk = sorted({self._name(row) for row in rows if row["rule"] == AT_RISK}, key=_unexposed_first)
        self._colors = dict(zip(at_risk, styles(len(at_risk)), strict=True))
        first, last = (
            self.position(explanation.stretches["start"].min()),
            self.position(explanation.stretches["end"].max()),
        )
        self._seen = first - (last - first) / 4 - 1, last + (last - first) / 4 + 1
        self._unseen = 0
        self._removed = list(dict.fromkeys(self._name(row) for row in rows if row["rule"] != AT_RISK))

    def position(self, time: Any) -> float:
        return float(time if self._explanation.times == "numbers" else date2num(time))  # type: ignore[no-untyped-call]

    def spans(self, stretches: pl.DataFrame) -> dict[str, list[tuple[float, float]]]:
        """The stretches of each name, joined where they touch."""
        spans: dict[str, list[tuple[float, float]]] = {}
        for row in stretches.iter_rows(named=True):
            own, start = spans.setdefault(self._name(row), []), self.position(row["start"])
            if own and own[-1][1] == start:
                start = own.pop()[0]
            own.append((start, self.position(row["end"]) + self._step))
        return spans

    def fill(self, name: str) -> dict[str, Any]:
        if name in self._colors:
            return {"facecolor": self._colors[name]["color"], "linewidth": 0}
        hatch = _HATCHES[self._removed.index(name) % len(_HATCHES)]
        return {"facecolor": _REMOVED, "edgecolor": _REMOVED_LINE, "hatch": hatch, "linewidth": 0}

    def line(self, name: str) -> dict[str, Any]:
        if name in self._colors:
            return {"color": self._colors[name]["color"], "linewidth": 2.2, "solid_capstyle": "butt"}
        return {
            "color": _REMOVED_LINE,
            "linewidth": 1.1,
            "linestyle": _DASHES[self._removed.index(name) % len(_DASHES)],
        }

    def mark_records(
        self, ax: Axes, of: Row, height: Callable[[float], float], *, apart: bool = False
    ) -> dict[str, Line2D]:
        """Marks the outcome records of the person and outcome in a row. With `apart`, only those of its membership."""
        mine = (pl.col("id") == of["id"]) & pl.col("outcome").eq_missing(of["outcome"])
        if apart and "member" in self._explanation.records.columns:
            mine &= pl.col("member") == of["member"]
        key = {}
        for first, records in parts(self._explanation.records.filter(mine).drop_nulls("at"), ["counted"]):
            name, style = _RECORDS[first["counted"]]
            times = [self.position(at) + self._step / 2 for at in records["at"]]
            # A record from long before or after would squeeze everyone's time into a corner.
            times = [time for time in times if self._seen[0] <= time <= self._seen[1]]
            self._unseen += records.height - len(times)
            if times:
                key[name] = ax.plot(times, [height(time) for time in times], linestyle="none", zorder=4, **style)[0]
        return key

    def mark_time(self, ax: Axes) -> None:
        numbered(ax.xaxis)
        if self._explanation.times == "numbers":
            ax.xaxis.set_major_formatter("{x:.10g}")
            titled(ax, x=f"Time ({self._explanation.unit})")
        else:
            ax.xaxis.set_major_locator(dates := AutoDateLocator(minticks=3, maxticks=8))  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_formatter(ConciseDateFormatter(dates))  # type: ignore[no-untyped-call]
            titled(ax, x="Calendar time")

    def explain(self, canvas: Canvas, key: dict[str, Artist]) -> None:
        names = [*self._colors, *self._removed, *(name for name, _ in _RECORDS.values())]
        canvas.legend({name: key[name] for name in names if name in key})
        if self._unseen:
            canvas.note(f"Records far outside this time, which are not drawn: {self._unseen:,}.")

    def _name(self, row: Row) -> str:
        if row["rule"] != AT_RISK:
            kind, _, name = row["rule"].partition(".")
            return f"removed: {words(kind)} {name}".strip()
        return f"at risk, {self._exposure} = {level(row, self._exposure)}" if self._exposure else "at risk"


def _unexposed_first(name: str) -> tuple[bool, str]:
    return not name.endswith(("= unexposed", "= never")), name


def _exposure(explanation: Explanation) -> str | None:
    """The exposure to color by: the first whose levels differ in the time at risk that is drawn."""
    at_risk = explanation.stretches.filter(rule=AT_RISK)
    return min(explanation.exposures, key=lambda name: at_risk[name].n_unique() < 2, default=None)
