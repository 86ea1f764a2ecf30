"""The declaration of a table. The report and disclosure control know tables only through it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, get_args

from persontime.tables.protection import TIME_AT_RISK, Protection

if TYPE_CHECKING:
    from persontime.tables.layout import Layout
    from persontime.tables.measure import Measure
    from persontime.tables.view import TableView

Role = Literal["levels", "labels", "words", "moments", "elapsed", "counts", "times", "estimates", "p_values"]
Plot = Literal[
    "flow", "cumulative_incidence", "states", "epidemic_curve", "lexis", "trend", "forest",
    "balance", "overlap", "proportional_hazards", "joinpoints", "funnel", "since_exposure", "design",
]  # fmt: skip
# The plots that suit any measure. Which of them can be drawn depends on a table's splits.
GENERAL_PLOTS: tuple[Plot, ...] = ("lexis", "trend", "forest")

_BY_NAME: dict[str, "Shape"] = {}


@dataclass(frozen=True, eq=False)
class Shape:
    """What the columns of a table mean, beside `outcome` and the splits. A table need not have all of them.

    Result folders store the `name`, so it never changes. The limits of an estimate are called `lower` and `upper`.
    """

    name: str
    levels: tuple[str, ...] = ()
    """Columns that hold the levels of the analysis's exposure, among which an empty one is a level too."""
    labels: tuple[str, ...] = ()
    """Other columns that name a row."""
    words: tuple[str, ...] = ()
    """Columns that name a row in words of ours, such as `rate_ratio`, which are shown with spaces."""
    moments: tuple[str, ...] = ()
    """Columns of dates or ages."""
    elapsed: tuple[str, ...] = ()
    """Columns of times since an origin, in the table's unit."""
    counts: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    """Columns of person-time, in the table's unit."""
    estimates: tuple[str, ...] = ()
    p_values: tuple[str, ...] = ()
    shares: tuple[str, ...] = ()
    """Those of the estimates that are proportions, which people are shown as percentages."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """The headings that are not simply a column's name in words."""
    measure: "Callable[[TableView], Measure] | None" = None
    """Gives the estimate that sentences and plots are about. Without it, the table has neither."""
    sentences: "Callable[[Measure, TableView], Iterator[str]] | None" = None
    """Gives the findings for one outcome. By default they state each estimate, or the lowest and the highest."""
    ratio: str | None = None
    """The column of its ratios between groups. With a column `measure`, only some rows hold one."""
    layout: "Callable[[TableView], Layout] | None" = None
    """Arranges it for people, where they would not read it row by row. Every document then shows that instead."""
    plots: tuple[Plot, ...] = GENERAL_PLOTS
    protection: Protection | None = None
    """How it is protected under `[disclosure]`. Without this, it is withheld there."""
    always_told: bool = False
    """Whether its sentences are among the findings even where it is not the main table of an analysis."""
    always_plotted: bool = False
    """The same for its plot in the report."""
    is_curve: bool = False
    """Whether it has a row for each step of a curve, and so is for drawing and not for reading."""

    def __post_init__(self) -> None:
        _BY_NAME[self.name] = self

    @staticmethod
    def named(name: str) -> "Shape":
        """The shape of a stored table. One from a later release is shown plainly."""
        return _BY_NAME.get(name) or Shape(name)

    @cached_property
    def roles(self) -> dict[str, Role]:
        """The role of each column."""
        return {column: role for role in get_args(Role) for column in getattr(self, role)}


LEDGER = Shape(
    "ledger",
    labels=("rule",),
    counts=("persons", "events", "persons_left"),
    times=("person_time",),
    plots=("flow",),
    protection=Protection((replace(TIME_AT_RISK, keys=("rule",)),), withheld=("persons_left",)),
)
DEFINITIONS = Shape("definitions", labels=("definition", "step"), counts=("records", "persons"), plots=())
MATCHING = Shape("matching", labels=("step",), counts=("persons",), plots=())
E_VALUES = Shape(
    "e_values",
    labels=("term", "exposure", "level", "level_label", "reference"),
    words=("measure",),
    moments=("at",),
    estimates=("estimate", "e_value", "e_value_of_limit"),
    headings={"e_value": "E-value", "e_value_of_limit": "E-value of the limit"},
    plots=(),
)
