"""The table that describes who is in the study, and its layout as a paper's Table 1."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from persontime.tables.layout import MARK, Layout, LayoutRow
from persontime.tables.measure import NEGLIGIBLE, Measure
from persontime.tables.protection import CellColumns, Protection, Quotient
from persontime.tables.shape import Shape
from persontime.tables.table import EMPTY_LEVEL, SUPPRESSED
from persontime.tables.view import Row, TableView, hidden_rows, parts
from persontime.wording import counted, listed, number

_MOST_NAMED = 5
_ROW = ("variable", "level_label", "group_label")


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    frame = view.frame
    if not view.table.by and (sizes := frame.group_by("group_label", maintain_order=True).agg(pl.max("total"))).height:
        each = [
            (counted(total, "persons") if total is not None else f"a {SUPPRESSED} number")
            + (f" {view.when(view.keys['exposure'], label)}" if "exposure" in view.keys else "").replace(
                "for", "with", 1
            )
            for label, total in sizes.rows()
        ]
        yield f"The table describes {listed(each)}, as of entry."
    if frame["smd"].is_not_null().any():
        sizes = frame.group_by("variable", maintain_order=True).agg(pl.col("smd").abs().max())
        large = sizes.filter(pl.col("smd") > NEGLIGIBLE).sort("smd", descending=True, maintain_order=True).rows()
        named = [f"{name} ({size:.2f})" for name, size in large[:_MOST_NAMED]]
        named += [counted(len(large) - _MOST_NAMED, "more variables")] * (len(large) > _MOST_NAMED)
        subject = "weighted " * bool(view.keys.get("weights")) + "standardized difference"
        if named:
            yield f"The {subject} was above {NEGLIGIBLE} for {listed(named)}."
        else:
            yield f"No {subject}{' that is shown' * hidden_rows(frame, 'smd').any()} was above {NEGLIGIBLE}."


@dataclass(frozen=True)
class _Columns:
    """The groups, and those of them that are compared with the reference."""

    groups: list[str]
    compared: list[str]

    def row(self, label: str, rows: pl.DataFrame, write: Callable[[Row], str], *, indented: bool = False) -> LayoutRow:
        found = {row["group_label"]: row for row in rows.to_dicts()}

        def cell(group: str, write: Callable[[Row], str]) -> str:
            return "" if group not in found else MARK if found[group].get(SUPPRESSED) else write(found[group])

        cells = [cell(group, write) for group in self.groups]
        return LayoutRow(label, cells + [cell(group, _difference) for group in self.compared], indented)


def _difference(row: Row) -> str:
    return "" if row.get("smd") is None else f"{round(row['smd'], 2) + 0:.2f}"


def _share(row: Row) -> str:
    return number(row["persons"]) + ("" if row["mean"] is None else f" ({100 * row['mean']:.1f})")


def _mean(row: Row) -> str:
    return _written(row["mean"], row["sd"]) + ("" if row["sd"] is None else f" ({number(row['sd'])})")


def _written(value: float | None, spread: float | None) -> str:
    """A year of 2015.3 needs more digits than an age of 61.2 to be read beside its spread."""
    return number(value, 3 + 2 * bool(value and spread and abs(value) > 100 * spread))


def _median(row: Row) -> str:
    values = (row[name] for name in ("median", "q1", "q3"))
    texts = (number(int(value)) if value % 1 == 0 else _written(value, row["sd"]) for value in values)
    return "" if row["median"] is None else "{} ({} to {})".format(*texts)


def _variable(name: str, rows: pl.DataFrame, columns: _Columns, medians: Sequence[str]) -> Iterator[LayoutRow]:
    levels = set(rows["level_label"])
    if levels == {None}:
        label, write = ("median (IQR)", _median) if name in medians else ("mean (SD)", _mean)
        yield columns.row(f"{name}, {label}", rows, write)
        if rows["missing"].sum():
            yield columns.row("Missing, n", rows.drop("smd"), lambda row: number(row["missing"]), indented=True)
    elif levels in ({"0", "1"}, {"false", "true"}):
        yield columns.row(f"{name}, n (%)", rows.filter(pl.col("level_label").is_in(["1", "true"])), _share)
    else:
        yield columns.row(f"{name}, n (%)", rows.clear(), _share)
        for first, own in parts(rows, ["level_label"]):
            label = "Missing" if first["level_label"] == EMPTY_LEVEL else first["level_label"]
            yield columns.row(label, own, _share, indented=True)


def _layout(view: TableView) -> Layout:
    frame, exposure = view.frame, view.keys.get("exposure")
    groups, reference = frame["group_label"].unique(maintain_order=True).to_list(), frame["reference"][0]
    columns, rows = _Columns(groups, [group for group in groups if exposure and group != reference]), []
    for first, part in parts(frame, view.table.by):
        sizes = part.group_by("group_label").agg(pl.max("total"))
        label = ", ".join(filter(None, [view.label(first, view.table.by), "persons"]))
        rows.append(columns.row(label if view.table.by else "Persons", sizes, lambda row: number(row["total"]) or MARK))
        for row, own in parts(part, ["variable"]):
            rows += _variable(row["variable"], own, columns, view.keys.get("medians", ()))
    headings = ["Variable", *(f"{exposure}: {group}" if exposure else "All" for group in groups)]
    headings += ["SMD" if len(columns.compared) == 1 else f"SMD, {group}" for group in columns.compared]
    notes = [f"SMD is the standardized difference from the group {exposure}: {reference}."] * bool(columns.compared)
    notes += ["Counts are of persons. All other numbers are weighted."] * bool(view.keys.get("weights"))
    if view.study.get("disclosure") and frame.filter(pl.col("median").is_not_null())["sd"].has_nulls():
        notes.append("A mean or SD is left out where it would count the few persons who have a rare value.")
    return Layout(headings, rows, notes)


BASELINE = Shape(
    "baseline",
    labels=("variable", "level", "level_label", "group", "group_label", "reference"),
    counts=("persons", "missing", "total"),
    estimates=("mean", "sd", "median", "q1", "q3", "smd"),
    headings={"sd": "SD", "smd": "SMD"},
    measure=lambda view: Measure(view, "smd", "standardized difference", "", _ROW, of_terms=True),
    sentences=_sentences,
    layout=_layout,
    plots=(),
    protection=Protection(
        (
            CellColumns(persons="persons", keys=_ROW),
            CellColumns(persons="missing", part="missing", keys=_ROW),
            # Every row of a group shows its total, so a row that is hidden need not keep that unknown.
            CellColumns(persons="total", part="total", keys=("group_label",), implied="persons"),
            # A difference of shares gives away the reference's count.
            CellColumns(part="reference", keys=_ROW[:2], implied="persons"),
        ),
        quotients=(Quotient(("mean",), "persons", "total", is_share=True, only_with="level_label"),),
    ),
)
