"""A paper's main table: for each group its persons, events, time and rate, and its crude and adjusted ratio."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from persontime.report.conditions import in_words
from persontime.result.contents import Contents
from persontime.stats.rate_comparison import compare_rates
from persontime.stats.risk_comparison import compare_risks
from persontime.tables.layout import MARK, MARK_MEANS, Layout, LayoutRow
from persontime.tables.measure import Measure, measure_of
from persontime.tables.ratios import adjusted_for, of_exposure
from persontime.tables.shape import E_VALUES
from persontime.tables.table import SUPPRESSED, ResultTable
from persontime.tables.view import Row, TableView, level, parts
from persontime.wording import capital, listed, number, percent

_MOST_ROWS, _REFERENCE = 60, "1 (reference)"


def main_table(contents: Contents, analysis: str) -> tuple[str, Layout] | None:
    """Its caption and rows, if the analysis compares the levels of one exposure and counts their events."""
    names = [name for name in contents.about["analyses"][analysis]["tables"] if name in contents.tables]
    views = [view for view in map(contents.view, names) if not view.of_variants and not view.table.individual]
    whole = next((view for view in views if view.table.shape.ratio and "reference" in view.frame.columns), None)
    if whole is None or whole.frame.is_empty() or "at" in whole.frame.columns or "exposure" in whole.table.shape.labels:
        return None
    exposures = whole.study.get("exposures", {})
    ratios, of_model = of_exposure(whole.table, exposures), "term" in whole.table.shape.labels
    exposure = ratios.frame["term"][0] if of_model else whole.keys.get("exposure", "")
    if of_model and ratios.frame["term"].str.contains(":").any():
        return None
    counts = next(filter(None, (_counts(view, exposure, ratios) for view in views)), None)
    measure = measure_of(whole)
    if counts is None or measure is None or not 0 < counts.frame.height <= _MOST_ROWS:
        return None
    if of_model:
        ratios = whole.of_rows(ratios.frame.filter(term=exposure)).table
    e_values = next((view.frame for view in views if view.table.shape is E_VALUES), None)
    table = _MainTable(counts, ratios, measure, exposure, adjusted_for(whole.keys, whole.table, exposures))
    outcomes = ratios.frame["outcome"].unique(maintain_order=True)
    caption = f"{capital(listed(outcomes)) if len(outcomes) < 4 else 'Outcomes'} by {exposure}"
    return caption, Layout(table.headings, list(table.rows()), list(table.notes(e_values)))


def _counts(view: TableView, exposure: str, ratios: ResultTable) -> TableView | None:
    """The rows of a table that count the events at each level, with the level's words in `_level`."""
    frame = view.frame
    if "events" not in frame.columns or not {"person_time", "persons_at_risk"} & {*frame.columns}:
        return None
    if "term" in view.table.shape.labels:
        frame, column = frame.filter(term=exposure), "level"
    elif {*view.table.by} == {*ratios.by, exposure}:
        column = exposure
    else:
        return None
    return view.of_rows(
        frame.with_columns(_level=pl.Series([level(row, column) for row in frame.to_dicts()], dtype=pl.String))
    )


@dataclass(frozen=True)
class _MainTable:
    counts: TableView
    ratios: ResultTable
    measure: Measure
    exposure: str
    adjusted: list[str]

    @property
    def _of_rates(self) -> bool:
        return "person_time" in self.counts.frame.columns

    @property
    def _persons(self) -> str | None:
        column = "persons" if self._of_rates else "persons_at_risk"
        return column if column in self.counts.frame.columns and self.counts.frame[column].count() else None

    @property
    def _has_crude(self) -> bool:
        """A risk that allows for censoring does not follow from the counts."""
        return bool(self.adjusted) and (self._of_rates or self.counts.keys.get("method") == "proportion")

    @property
    def headings(self) -> list[str]:
        view, limits = self.counts, f"({self.counts.interval})"
        persons = "Persons" if self._of_rates or view.keys.get("method") == "proportion" else "Still at risk"
        sums = (
            [f"Person-{view.table.unit}", f"Rate {view.rate_unit}"]
            if self._of_rates
            else [capital(f"{view.weighted}risk {limits}")]
        )
        crude = [f"Crude {'rate' if self._of_rates else 'risk'} ratio {limits}"] * self._has_crude
        ratio = capital(f"{'adjusted ' * bool(self.adjusted)}{self.measure.noun} {limits}")
        return [capital(self.exposure), *[persons] * bool(self._persons), "Events", *sums, *crude, ratio]

    def rows(self) -> Iterator[LayoutRow]:
        keys = ["outcome", *self.ratios.by]
        apart = self.counts.varying(keys)
        for first, part in parts(self.counts.frame, keys):
            own = [row for row in self.ratios.frame.to_dicts() if all(row[key] == first[key] for key in keys)]
            estimates, reference = {level(row, "level"): row for row in own}, self.ratios.frame["reference"][0]
            base = next((row for row in part.to_dicts() if row["_level"] == reference), None)
            if apart:
                yield LayoutRow(capital(self.counts.label(first, apart)), [""] * len(self.headings[1:]))
            for row in sorted(part.to_dicts(), key=lambda row: row["_level"] != reference):
                ratios = [self._crude(row, base)] * self._has_crude + [self._estimate(estimates.get(row["_level"]))]
                ratios = [_REFERENCE] * len(ratios) if row["_level"] == reference else ratios
                yield LayoutRow(row["_level"], [*self._sums(row), *ratios], bool(apart))

    def _sums(self, row: Row) -> list[str]:
        cells = [number(row[name]) for name in filter(None, (self._persons, "events"))]
        if self._of_rates:
            time, per = row["person_time"], self.counts.table.per or 1
            cells += [number(time), number(row["events"] / time * per) if time and row["events"] is not None else ""]
        else:
            cells.append(_written(row["risk"], row["lower"], row["upper"], shares=True))
        return [cell or MARK * bool(row.get(SUPPRESSED)) for cell in cells]

    def _estimate(self, row: Row | None) -> str:
        if row is None or row.get(SUPPRESSED):
            return MARK * (row is not None)
        return _written(row[str(self.ratios.shape.ratio)], row["lower"], row["upper"])

    def _crude(self, row: Row, base: Row | None) -> str:
        if base is None or None in (row["events"], base["events"]):
            return MARK * (base is not None)
        size, confidence = "person_time" if self._of_rates else "persons_at_risk", self.counts.table.confidence or 0.95
        events, sizes = ([[each[name]] for each in (base, row)] for name in ("events", size))
        if self._of_rates:
            found = compare_rates(events, sizes, 0, "exact", confidence)[1, "rate_ratio"]
        else:
            found = compare_risks(events, sizes, 0, confidence)[1, "risk_ratio"]
        return _written(found.estimate, *((None, None) if self._is_clustered(row) else (found.lower, found.upper)))

    def _is_clustered(self, row: Row) -> bool:
        """Whether limits from the counts alone would be too narrow."""
        study = self.counts.study
        sections = study.get("outcomes", {})
        own = [sections[row["outcome"]]] if row["outcome"] in sections else sections.values()
        members = {"matched", "each_event"} & study.get("population", {}).keys()
        return bool(members) or any(each.get("repeat") or each.get("same_day") == "each" for each in own)

    def notes(self, e_values: pl.DataFrame | None) -> Iterator[str]:
        view = self.counts
        if "where" in view.keys:
            yield f"Only time in which {in_words(view.keys['where'], view.study)}."
        if "time" in view.keys:
            yield f"Events and risks are by {view.duration(view.keys['time'])}."
        weights = view.keys.get("weights", [])
        if others := self.adjusted[: len(self.adjusted) - len(weights)]:
            yield f"Adjusted for {listed(others)}."
        if weights:
            subject = "The adjusted ratio is" if self._of_rates else "The risks and their ratio are"
            yield f"{subject} weighted by {listed(weights)}."
        if self._has_crude and any(map(self._is_clustered, view.frame.to_dicts())):
            yield "A crude ratio has no limits where one person can count several times."
        if e_values is not None and e_values.height == 1 and e_values["e_value_of_limit"].count():
            whole, limit = (number(e_values[name][0]) for name in ("e_value", "e_value_of_limit"))
            yield f"The E-value is {whole}, and {limit} for the limit nearest to 1."
        if any(MARK in row.cells for row in self.rows()):
            yield MARK_MEANS


def _written(estimate: float | None, lower: float | None, upper: float | None, *, shares: bool = False) -> str:
    """Such as "1.54 (1.33 to 1.78)"."""
    texts = [
        "" if x is None else percent(x) if shares else number(x).replace("inf", "∞") for x in (estimate, lower, upper)
    ]
    return "{} ({} to {})".format(*texts) if all(texts) else texts[0]
