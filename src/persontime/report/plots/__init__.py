"""Plots of results: which kinds suit a table, and the one that is drawn by default."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persontime.errors import StudyError, did_you_mean
from persontime.report.attrition import attritions
from persontime.report.labels import with_labels
from persontime.report.plots.bands import ordered_columns
from persontime.report.plots.canvas import nothing_to_draw
from persontime.report.plots.design import design_diagram
from persontime.report.plots.diagrams import MOST_STATES, flow_chart, flow_diagram, state_diagram, states_of
from persontime.report.plots.epidemic import epidemic_curve
from persontime.report.plots.forest import MOST_ROWS, forest
from persontime.report.plots.funnel import funnel
from persontime.report.plots.hazards import proportional_hazards
from persontime.report.plots.incidence import cumulative_incidence
from persontime.report.plots.joinpoints import joinpoints
from persontime.report.plots.series import since_exposure
from persontime.report.plots.surface import surface
from persontime.report.plots.trend import trend
from persontime.report.plots.weights import balance, overlap
from persontime.result.contents import Contents
from persontime.tables.measure import Measure, measure_of
from persontime.tables.ratios import of_exposure
from persontime.tables.view import parts

Drawing = Callable[[Axes | None], Figure]

_MOST_LINES_BY_DEFAULT = 8
_NEEDS = {
    "trend": "an ordered split, such as a scale, in by",
    "lexis": "two scales, such as age and calendar time, in by",
    "epidemic_curve": "rates with a calendar scale in by",
    "cumulative_incidence": "a table that has a curve of risk",
    "states": f"a table of moves between at most {MOST_STATES} states",
    "joinpoints": 'the main table of an analysis of kind "trend"',
    "funnel": 'the main table of an analysis of kind "funnel"',
    "since_exposure": "the table NAME_since_exposure of a case series",
    "flow": "the ledger",
    "design": "the ledger of a study of persons",
    "persons": "a ledger with persons_left",
    "balance": "the balance table of a weight",
    "overlap": "the overlap table of a weight",
    "forest": "a table of estimates",
    "proportional_hazards": "the table NAME_over_time of a Cox model",
}


def plot(contents: Contents, name: str, kind: str | None = None, *, ax: Axes | None = None) -> Figure:
    """The picture of a table, on `ax` or in a figure of its own. By default `kind` suits the table."""
    if name not in contents.tables:
        raise StudyError(f'There is no table "{name}". {did_you_mean(str(name), contents.tables)}')
    contents = with_labels(contents)
    drawings = kinds(contents, name)
    if not drawings:
        pictured = [other for other in contents.tables if kinds(contents, other)]
        raise StudyError(f'The table "{name}" has no plot. These have one: {", ".join(pictured)}.')
    if kind in _NEEDS and kind not in drawings:
        raise StudyError(
            f'A plot of kind "{kind}" needs {_NEEDS[kind]}. For "{name}", choose from: {", ".join(drawings)}.'
        )
    return drawings[chosen_kind(kind, list(drawings))](ax)


def chosen_kind(kind: str | None, known: list[str]) -> str:
    """The kind that the user means, or else the first."""
    if kind is not None and kind not in known:
        raise StudyError(f'There is no plot of kind "{kind}" here. {did_you_mean(str(kind), known)}')
    return kind or known[0]


def kinds(contents: Contents, name: str) -> dict[str, Drawing]:
    """The ways in which a table can be drawn, the best first."""
    plots = contents.tables[name].shape.plots
    if "flow" in plots:
        persons = {"persons": partial(flow_chart, contents)} if attritions(contents, 1) else {}
        design = {"design": partial(design_diagram, contents)} if contents.counting else {}
        return {"flow": partial(flow_diagram, contents), **persons, **design}
    view = contents.view(name)
    if view.of_variants and view.table.shape.ratio:
        view = replace(view, table=of_exposure(view.table, view.study.get("exposures", {})))
    if (measure := measure_of(view)) is None:
        return {}
    if view.of_variants and measure.view.frame.height:
        rows = pl.concat(part for _, part in parts(measure.view.frame, measure.keys[:-1]))
        return {"forest": partial(forest, replace(measure, view=measure.view.of_rows(rows)))} if plots else {}
    if measure.view.frame.is_empty():
        return {"forest": nothing_to_draw}
    own: dict[str, Drawing] = {
        draw.__name__: partial(draw, measure) for draw in (balance, overlap, since_exposure) if draw.__name__ in plots
    }
    if "cumulative_incidence" in plots and (curve := _curve(contents, name)):
        own["cumulative_incidence"] = partial(cumulative_incidence, curve)
    if "proportional_hazards" in plots:
        own["proportional_hazards"] = partial(proportional_hazards, measure)
    if "states" in plots and len(states_of(measure.view.frame)) <= MOST_STATES:
        own["states"] = partial(state_diagram, measure.view)
    if "joinpoints" in plots and (rates := measure_of(contents.view(contents.about["analyses"][name]["tables"][1]))):
        own["joinpoints"] = partial(joinpoints, measure.view, rates)
    if "funnel" in plots:
        own["funnel"] = partial(funnel, measure)
    return own | {kind: partial(draw, measure) for kind, draw in _general(measure).items() if kind in plots}


def _general(measure: Measure) -> dict[str, Callable[[Measure, Axes | None], Figure]]:
    """The kinds that depend only on a table's splits."""
    view = measure.view
    ordered = ordered_columns(measure)
    sizes = [view.frame[key].n_unique() for key in ordered]
    # Each kind that is possible, and whether it is a good default.
    possible: list[tuple[str, Callable[[Measure, Axes | None], Figure], bool]] = []
    if ordered:
        possible.append(("epidemic_curve", epidemic_curve, len(ordered) == 1 and view.brief_intervals(ordered[0])))
    if len(ordered) > 1:
        possible.append(("lexis", surface, min(sizes[:2]) > _MOST_LINES_BY_DEFAULT))
    if ordered:
        few = measure.is_ratio and view.frame.height <= MOST_ROWS
        possible.append(("trend", trend, sizes[0] > 2 and not few and measure.biased is None))
    possible.append(("forest", forest, True))
    return {kind: draw for kind, draw, _ in sorted(possible, key=lambda each: not each[2])}


def _curve(contents: Contents, name: str) -> Measure | None:
    """The whole curve behind a table of risks, unless disclosure control has left nothing of it."""
    tables: list[str] = next(
        (made["tables"] for made in contents.about["analyses"].values() if name in made["tables"]), []
    )
    for other in tables:
        if other in contents.tables and contents.tables[other].shape.is_curve:
            curve = measure_of(contents.view(other))
            return curve if curve and (other == name or curve.view.frame[curve.column].gt(0).any()) else None
    return None
