"""Plots of explanations and of the answers of calculators."""

from collections.abc import Callable
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.api.shortcut import contents_of
from persontime.calc import Power, Shift, Strategies
from persontime.errors import StudyError
from persontime.report import plots
from persontime.report.explanation import Explanation
from persontime.report.plots import chosen_kind
from persontime.report.plots.lives import life_lines, timelines
from persontime.report.plots.planning import power_curve, risk_groups, shifted_factor

_KINDS: dict[type, dict[str, Callable[[Any, Axes | None], Figure]]] = {
    Explanation: {"timelines": timelines, "lexis": life_lines},
    Power: {"power": power_curve},
    Strategies: {"strategies": risk_groups},
    Shift: {"strategies": shifted_factor},
}


def plot(
    thing: pl.DataFrame | Explanation | Power | Strategies | Shift, kind: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """A Matplotlib figure of the table of `rates`, an explanation or a calculator's answer, on `ax` if that is given.

    An explanation gives timelines, or with `kind="lexis"` a Lexis diagram. The calculators that have a plot are
    `calc.power`, `calc.compare_strategies` and `calc.shift_risk_factor`. For a result, use `result.plot(NAME)`.
    """
    if isinstance(thing, pl.DataFrame) and (contents := contents_of(thing)):
        return plots.plot(contents, "rates", kind, ax=ax)
    kinds = _KINDS.get(type(thing))
    if kinds is None:
        raise StudyError(
            f"There is no plot of a {type(thing).__name__}. Give what rates, explain, calc.power, "
            'calc.compare_strategies or calc.shift_risk_factor returns. For a result, write result.plot("NAME").'
        )
    return kinds[chosen_kind(kind, list(kinds))](thing, ax)
