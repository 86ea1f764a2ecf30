"""The diagnostics of a weight."""

from collections.abc import Iterator

from persontime.tables.measure import NEGLIGIBLE, Measure
from persontime.tables.protection import CellColumns, Protection
from persontime.tables.shape import Shape
from persontime.tables.view import TableView
from persontime.wording import listed, number


def _of_balance(measure: Measure, view: TableView) -> Iterator[str]:
    before, after = (view.frame[name].abs() for name in ("smd_before", "smd_after"))
    if (row := after.arg_max()) is not None:
        yield (
            f"The largest standardized difference was {max(before.drop_nulls()):.2f} before weighting. After it, the "
            f"largest was {after[row]:.2f}, for {view.frame['variable'][row]}. Up to {NEGLIGIBLE} is usually taken as "
            "balance."
        )


def _of_spread(measure: Measure, view: TableView) -> Iterator[str]:
    rows = view.frame.drop_nulls("effective_persons").to_dicts()
    each = [
        f"{number(round(row['effective_persons']))} of {number(row['persons'])} persons"
        + (f" for {row['group']}" if "group" in row else "")
        for row in rows
    ]
    if each:
        largest = f", and the largest weight {number(max(r['largest'] for r in rows))}" if "largest" in rows[0] else ""
        yield f"The effective sample size was {listed(each)}{largest}."


_ROW = ("variable", "level")
_SIDES = ("exposed_before", "reference_before", "exposed_after", "reference_after")

BALANCE = Shape(
    "weight_balance",
    labels=_ROW,
    estimates=(
        *("exposed_before", "reference_before", "smd_before"),
        *("exposed_after", "reference_after", "smd_after"),
        *("exposed_unmatched", "reference_unmatched"),
    ),
    headings={"smd_before": "SMD before", "smd_after": "SMD after"},
    measure=lambda view: Measure(view, "smd_after", "standardized difference", "", _ROW),
    sentences=_of_balance,
    plots=("balance",),
    # A difference is taken to show the counts behind it.
    protection=Protection(
        tuple(CellColumns(part=side, keys=_ROW, implied="persons") for side in _SIDES),
        withheld=(*_SIDES, "exposed_unmatched", "reference_unmatched"),
    ),
    always_told=True,
    always_plotted=True,
)
OVERLAP = Shape(
    "weight_overlap",
    labels=("group",),
    counts=("persons",),
    estimates=("score_from", "score_to", "weighted_persons"),
    measure=lambda view: Measure(view, "persons", "persons", "", ("group",)),
    plots=("overlap",),
    always_plotted=True,
    is_curve=True,
)
SPREAD = Shape(
    "weight_spread",
    labels=("group",),
    counts=("persons", "without_weight"),
    estimates=("effective_persons", "mean", "smallest", "percentile_99", "largest", "share_of_largest"),
    headings={"percentile_99": "99th percentile"},
    measure=lambda view: Measure(view, "effective_persons", "effective sample size", "", ("group",)),
    sentences=_of_spread,
    plots=(),
    protection=Protection(
        (
            CellColumns(persons="persons", keys=("group",)),
            CellColumns(persons="without_weight", part="without_weight", keys=("group",)),
        ),
        # Each is one person's weight, or with the counts gives a sum of weights.
        withheld=("mean", "smallest", "percentile_99", "largest", "share_of_largest"),
    ),
    always_told=True,
)
