"""The tables of a model of rates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from persontime.tables.measure import Measure
from persontime.tables.protection import OF_A_LEVEL, TIME_AT_RISK, Protection
from persontime.tables.ratios import of_exposure
from persontime.tables.sentences import MOST_TOLD, more
from persontime.tables.shape import Shape
from persontime.tables.view import Row, TableView, level
from persontime.wording import listed

_FAMILIES = {"poisson": "Poisson", "quasi_poisson": "quasi-Poisson", "negative_binomial": "negative binomial"}


def terms_measure(view: TableView, noun: str = "rate ratio") -> Measure:
    """The ratios of a model's terms."""
    term = pl.concat_str("term", pl.lit(", vs. ") + pl.col("reference"), ignore_nulls=True)
    terms = view.frame.with_columns(term=term, level="level_label").drop("level_label")
    return Measure(view.of_rows(terms), "estimate", noun, "", ("term", "level"), is_ratio=True, of_terms=True)


def ratio_sentences(measure: Measure, view: TableView, model: str = "") -> Iterator[str]:
    """The first few of those ratios. By default the model is named by its family."""
    exposures, terms = view.study.get("exposures", {}), view.frame["term"].unique(maintain_order=True).to_list()
    if any({*exposures, "matched"} & {*term.split(":")} for term in terms):
        rows = of_exposure(view.table, exposures).frame.to_dicts()
    else:
        # A term with one ratio is more often the exposure, and one with many a confounder.
        rows = view.frame.sort(pl.len().over("term"), maintain_order=True).to_dicts()
    others = [term for term in terms if term not in {row["term"] for row in rows} and ":" not in term]
    each = [
        f"{measure.stated(row)} for {view.named(row['term'], level(row, 'level'), '= ' * bool(row['reference']))}"
        + (f" against {row['reference']}" if row["reference"] else "")
        + _held_at(row["term"], view.frame.to_dicts())
        + view.phrase(row, view.table.by)
        for row in rows[:MOST_TOLD]
    ]
    adjusted = f", adjusted for {listed(others)}" * bool(others)
    model = model or _FAMILIES[view.keys.get("family", "poisson")]
    subject = f"In the {view.weighted}{model} model of {rows[0]['outcome']}"
    yield f"{subject}, the {measure.noun} was {listed(each)}{adjusted}."
    if view.frame["term"].str.contains(":").any():
        yield "The ratio of an interaction says by how much one term multiplies the ratio of the other."
    yield from more(len(rows) - MOST_TOLD, "ratios")


def _held_at(term: str, rows: Sequence[Row]) -> str:
    """Beside an interaction, the ratio of a term holds at one value of each term that it interacts with."""
    own, references = set(term.split(":")), {row["term"]: row["reference"] for row in rows}
    others = (part for name in references if own < set(name.split(":")) for part in name.split(":") if part not in own)
    values = {name: (references.get(name, "0 or its reference") or "0").removeprefix("at ") for name in others}
    held = [f"{name} {'= ' * (not value[0].isdigit())}{value}" for name, value in values.items()]
    return f" (only at {listed(held)})" if held else ""


RATIOS = Shape(
    "poisson",
    labels=("term", "level", "level_label", "reference"),
    estimates=("estimate", "lower", "upper"),
    p_values=("p",),
    measure=terms_measure,
    sentences=ratio_sentences,
    ratio="estimate",
    protection=replace(OF_A_LEVEL, term="term"),
)
MODEL_COUNTS = Shape(
    "model_counts",
    labels=("term", "level", "level_label"),
    counts=("events", "persons"),
    times=("person_time", "weighted_person_time"),
    estimates=("weighted_events",),
    protection=replace(OF_A_LEVEL, counts=(replace(TIME_AT_RISK, part="levels", keys=("term", "level_label")),)),
)
MODEL_FIT = Shape(
    "model_fit",
    estimates=("parameters", "dispersion", "alpha", "aic"),
    headings={"aic": "AIC"},
    protection=Protection(unrounded=("parameters",)),
)
