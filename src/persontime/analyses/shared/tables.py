"""The tables of every kind that compares the levels of an exposure."""

import math
from collections.abc import Iterator
from dataclasses import replace

from persontime.tables.measure import Measure
from persontime.tables.protection import OF_A_LEVEL
from persontime.tables.ratios import main_ratio
from persontime.tables.sentences import MOST_TOLD, more
from persontime.tables.shape import Shape
from persontime.tables.view import TableView, level
from persontime.wording import capital, listed, number, words


def _measure(view: TableView) -> Measure:
    frame, ratio = view.frame, main_ratio(view.frame)
    ratios = view.of_rows(frame.filter(measure=ratio))
    reference = str(ratios.frame["reference"].first() or "")
    if reference[:1].isdigit():
        reference = f"{view.keys.get('exposure', '')} {reference}".strip()
    return Measure(ratios, "estimate", words(ratio), "", ("at", "level"), is_ratio=True, against=reference)


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    rows, exposure = measure.view.frame.to_dicts(), view.keys.get("exposure", "level")
    adjusted = view.adjusted
    if "over" in view.keys:
        adjusted = f", standardized over {listed(view.keys['over'])}{view.restriction}"
    base, groups = measure.noun.removesuffix(" ratio"), [key for key in measure.keys if key not in ("outcome", "level")]
    by = f" by {view.duration(view.keys['time'])}" if "time" in view.keys else ""
    for row in rows[:MOST_TOLD]:
        at, reference = (view.when(exposure, text) for text in (level(row, "level"), row["reference"]))
        start = capital(f"{view.phrase(row, groups)}, {at}".removeprefix(",").strip())
        if row["estimate"] in (None, 0, math.inf):
            yield f"{start}, the {measure.noun} of {row['outcome']}{by} was {measure.stated(row)}{adjusted}."
        else:
            subject = f"the {base} of {row['outcome']}{by} {'were' if base == 'odds' else 'was'}"
            yield f"{start}, {subject} {view.stated(row, 'estimate', 'times')} the {base} {reference}{adjusted}."
    yield from more(len(rows) - MOST_TOLD, "comparisons")
    differences = view.frame.filter(measure=f"{base}_difference").drop_nulls("estimate")
    if len(rows) == differences.height == 1:
        unit, factor = (view.rate_unit, 1) if base == "rate" else ("percentage points", 100)
        stated = view.stated(differences.row(0, named=True), "estimate", unit, lambda value: number(value * factor))
        yield f"The difference was {stated}."


COMPARISON = Shape(
    "compare",
    levels=("level",),
    labels=("level_label", "reference"),
    words=("measure",),
    moments=("at",),
    estimates=("estimate", "lower", "upper"),
    p_values=("p",),
    measure=_measure,
    sentences=_sentences,
    ratio="estimate",
    always_told=True,
    protection=replace(OF_A_LEVEL, measure="measure", of_all_levels=("population_",)),
)
TESTS = Shape(
    "tests",
    labels=("term", "level", "level_label", "reference"),
    words=("test",),
    estimates=("statistic", "df"),
    p_values=("p",),
    headings={"df": "df"},
    protection=replace(OF_A_LEVEL, unrounded=("df",)),
)
