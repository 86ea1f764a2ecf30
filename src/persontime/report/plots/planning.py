"""The answers of calculators: a power curve, and two strategies of prevention over the distribution of risk."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.calc import Power, Shift, Strategies
from persontime.calc.answer import figure, percent, typed
from persontime.engine.arrays import Floats
from persontime.report.plots.canvas import BLUE, INK, ORANGE, QUIET, SMALL, Canvas, numbered, titled

_CASES = "#cfd6dd"
_MOST_UPRIGHT = 7


def power_curve(answer: Power, ax: Axes | None) -> Figure:
    """Power against the size of the study, with the answer marked."""
    canvas = Canvas(ax, 3.3)
    axes, point = canvas.axes[0], (answer.persons, 100 * answer.power)
    persons, power = zip(*((each.persons, 100 * each.power) for each in answer.curve), strict=True)
    axes.plot(persons, power, color=BLUE, linewidth=1.8)
    axes.plot([0, point[0], point[0]], [point[1], point[1], 0], color=QUIET, linewidth=0.8, linestyle="--")
    axes.plot(*point, "o", color=BLUE, clip_on=False)
    said = f"{percent(answer.power)} with {answer.persons:,} persons"
    axes.annotate(
        said, point, (8, -12 if answer.power > 0.2 else 22), textcoords="offset points", size=SMALL, color=INK
    )
    axes.set(xlim=(0, max(persons)), ylim=(0, 101))
    numbered(axes.xaxis, whole=True)
    numbered(axes.yaxis)
    axes.set_yticks(range(0, 101, 20))
    titled(axes, x="Persons in both groups together", y="Power (%)", top=f"Rate ratio {figure(answer.ratio)}")
    return canvas.finished()


def risk_groups(answer: Strategies, ax: Axes | None) -> Figure:
    """The cases in each risk group, and those that each strategy averts."""
    canvas, groups = Canvas(ax, 3.3), sorted(answer.groups, key=lambda group: group.risk)
    axes, positions = canvas.axes[0], np.arange(len(groups), dtype=float)
    averted = {
        f"Averted by lowering everyone's risk: {figure(answer.population.cases_averted.estimate or 0)}": [
            group.averted_population for group in groups
        ],
        f"Averted by targeting high risk: {figure(answer.targeted.cases_averted.estimate or 0)}": [
            group.averted_targeted for group in groups
        ],
    }
    key = _bars(axes, positions, np.full(len(groups), 0.8), [group.cases for group in groups], averted)
    upright = len(groups) <= _MOST_UPRIGHT
    labels = [f"{percent(group.risk)}{chr(10) if upright else ' '}({typed(group.persons)})" for group in groups]
    axes.set_xticks(positions, labels, rotation=0 if upright else 90)
    titled(axes, x="Risk (and persons) in each group", y="Cases")
    canvas.legend(key)
    return canvas.finished()


def shifted_factor(answer: Shift, ax: Axes | None) -> Figure:
    """Where persons and cases lie along a risk factor, and the cases that each strategy averts."""
    canvas, bins = Canvas(ax, 3.3), answer.bins
    axes, edges = canvas.axes[0], np.array([bins[0].start, *(each.end for each in bins)])
    everyone = f"Averted by shifting everyone: {percent(answer.impact_fraction.estimate or 0)}"
    averted = {everyone: [100 * each.averted_population for each in bins]}
    if targeted := answer.targeted:
        name = (
            f"Averted by treating from {typed(targeted.threshold)}: {percent(targeted.impact_fraction.estimate or 0)}"
        )
        averted[name] = [100 * (each.averted_targeted or 0) for each in bins]
        axes.axvline(targeted.threshold, color=QUIET, linewidth=0.8, linestyle="--")
    cases = [100 * each.case_share for each in bins]
    key = _bars(axes, (edges[:-1] + edges[1:]) / 2, 0.94 * np.diff(edges), cases, averted)
    key["Persons"] = axes.stairs([100 * each.share for each in bins], edges, color=INK, linewidth=1)
    titled(axes, x=f"Risk factor before the change ({answer.unit})", y="Share of all cases, or of all persons (%)")
    canvas.legend(key)
    return canvas.finished()


def _bars(
    ax: Axes, positions: Floats, widths: Floats, cases: Sequence[float], averted: dict[str, list[float]]
) -> dict[str, Artist]:
    """Each strategy's bar stands inside that of the cases."""
    key: dict[str, Artist] = {"Cases today": ax.bar(positions, cases, widths, color=_CASES)[0]}
    narrow = widths / len(averted)
    for n, ((name, heights), color) in enumerate(zip(averted.items(), (BLUE, ORANGE), strict=False)):
        key[name] = ax.bar(positions - widths / 2 + n * narrow, heights, narrow, align="edge", color=color)[0]
    numbered(ax.yaxis)
    return key
