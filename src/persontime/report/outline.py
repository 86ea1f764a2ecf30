"""What a document says of each analysis, and in what order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from matplotlib.figure import Figure

from persontime.report import plots
from persontime.report.grid import Grid, grid
from persontime.report.labels import with_labels
from persontime.report.main_table import main_table
from persontime.report.sentences import of_analysis
from persontime.result.contents import Contents
from persontime.tables.layout import Layout
from persontime.tables.ratios import of_exposure


@dataclass(frozen=True)
class Part:
    """A table, with its picture if it has one. One that is `folded` is detail."""

    grid: Grid
    picture: Callable[[], Figure] | None
    layout: Layout | None
    folded: bool


@dataclass(frozen=True)
class Section:
    """An analysis or a weight. `main` is the caption and the rows of a paper's main table."""

    title: str
    sentences: list[str]
    main: tuple[str, Layout] | None
    parts: list[Part]
    withheld: list[str]


def sections(contents: Contents) -> list[Section]:
    """The analyses, and then the weights."""
    labeled, found = with_labels(contents), []
    for analysis in sorted(contents.about["analyses"], key=lambda name: name.startswith("weights.")):
        names = [name for name in contents.about["analyses"][analysis]["tables"] if name in contents.tables]
        withheld, main = [name for name in names if contents.tables[name].individual], main_table(labeled, analysis)
        shown = [name for name in names if name not in withheld]
        parts = [_part(contents, labeled, name, first=name == shown[0], summed_up=main is not None) for name in shown]
        title = contents.label(analysis).replace("weights.", "Weights: ").replace("_", " ")
        found.append(Section(title, of_analysis(labeled, analysis), main, parts, withheld))
    return found


def _part(contents: Contents, labeled: Contents, name: str, *, first: bool, summed_up: bool) -> Part:
    table, varied, picture = labeled.tables[name], labeled.view(name).of_variants, None
    if (
        summed_up
        and "term" in table.shape.labels
        and (table.shape.ratio or table.shape.always_plotted)
        and table.frame.height
    ):
        exposure = of_exposure(table, labeled.about["study"].get("exposures", {}))
        drawn = replace(labeled, tables=labeled.tables | {name: exposure})
    else:
        drawn = labeled
    if (first or varied or table.shape.always_plotted) and table.frame.height and plots.kinds(drawn, name):
        picture = partial(plots.plot, drawn, name)
    folded = (summed_up and bool(table.shape.ratio)) or not first
    return Part(grid(name, table, contents.tables[name]), picture, labeled.layout(name), folded)
