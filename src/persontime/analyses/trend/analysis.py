"""Trends in rates: the annual percent change, and the years in which it turned."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from persontime.analyses.analysis import Analysis
from persontime.analyses.contributions import Contributions, Tables
from persontime.analyses.findings import Findings
from persontime.analyses.rates.analysis import Rates
from persontime.analyses.rates.tables import RATES
from persontime.analyses.standardize.analysis import Standard, Standardize
from persontime.analyses.standardize.tables import STANDARDIZED
from persontime.analyses.trend.tables import AVERAGE, SEGMENT, TREND
from persontime.cohort.band_matching import first_year, listing, split_bands
from persontime.cohort.batch import Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.calendar import CalendarSplit
from persontime.cohort.splits.split import AtEntry
from persontime.cohort.tallies import Totals
from persontime.errors import StudyError
from persontime.notes import Note, Private
from persontime.stats.surveillance.joinpoints import fit_segments, placements
from persontime.study.mistakes import KeyMistake
from persontime.study.section import Names
from persontime.tables.view import level, parts

_YEAR, _WEIGHT = "_time", "_weight"
_COLUMNS = {"measure": pl.String} | dict.fromkeys(
    ("start", "end", "estimate", "lower", "upper", "p", "start_rate", "end_rate"), pl.Float64
)
_MOST_PLACEMENTS, _MOST_YEARS = 50_000_000, 2000
_FEW_EVENTS = 10
_FEW_YEARS = 20
# Months differ in length by a tenth.
_UNEVEN = 1.15
_USE_POISSON = 'Use longer periods or larger groups, or kind = "poisson" with the year in its formula.'


class Trend(Analysis):
    """The annual percent change of a rate, in one segment or in several that join."""

    shapes: ClassVar = (TREND, RATES, STANDARDIZED)
    runs_on_cells: ClassVar = True

    kind: Literal["trend"] = "trend"
    along: str
    """A calendar scale, or a column of years."""
    over: Annotated[Names, Field(min_length=1)] | None = None
    """The splits to standardize over, such as age. Without it, the trend is that of the crude rate."""
    standard: Standard | None = None
    """With `over`: the standard population, as in `standardize`."""
    age_range: Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1, max_length=2)] | None = None
    """With `over`: the youngest and oldest age to include, as in `standardize`."""
    max_joinpoints: Annotated[int, Field(ge=0, le=9)] = 0
    """The most years at which the trend may turn. The data choose how many, and which."""

    @model_validator(mode="after")
    def _check_the_keys_together(self) -> Self:
        if self.along in (*self.by, *(self.over or ())):
            raise KeyMistake("along", f'"{self.along}" is also in by or over. Remove it there.')
        for key in ("standard", "age_range"):
            if getattr(self, key) and not self.over:
                raise KeyMistake(key, 'needs over, the splits to standardize over: over = "age".')
        if self.over and not self.standard:
            raise KeyMistake("standard", 'is required with over, such as standard = "european_2013".')
        self._yearly()
        return self

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        return {"along": [self.along], "over": self.over or []}

    def job(self, cohort: Cohort, key_path: str) -> Job:
        split = cohort.splits[self.along]
        split = split.moving if isinstance(split, AtEntry) else split
        if split.varies and not isinstance(split, CalendarSplit):
            raise StudyError(f'{key_path} along: "{self.along}" is no calendar scale or column of years. Name one.')
        if isinstance(split, CalendarSplit) and split.dtype.is_numeric() and split.section.unit != "years":
            raise StudyError(f'{key_path} along: the bands of "{self.along}" are not in years. Give it unit = "years".')
        return self._yearly().job(cohort, key_path)

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        yearly = self._yearly()
        observed = yearly.estimate(totals, cohort, key_path)
        rates, groups = observed.table.frame, ["outcome", *self.by]
        if isinstance(yearly, Standardize):
            weights = yearly.poisson_precision(totals, cohort, key_path).alias(_WEIGHT)
        else:
            weights = rates["events"].cast(pl.Float64).alias(_WEIGHT)
        years = pl.Series(_YEAR, [first_year(each) for each in rates[self.along]], pl.Float64)
        notes = [*observed.notes, *self._notes_on_years(rates.with_columns(years), cohort, key_path)]
        rates = rates.with_columns(years, weights).filter(pl.col(_YEAR).is_finite())
        keys = rates.columns[: rates.columns.index(self.along)]
        trends = [rates.select(keys).clear().hstack(pl.DataFrame(schema=_COLUMNS))]
        for _, own in parts(rates, groups):
            rows = pl.DataFrame(list(self._rows(own.sort(_YEAR), key_path)), _COLUMNS)
            trends.append(own.select(keys).head(1).join(rows, how="cross", maintain_order="right"))
        frame = pl.concat(trends)
        if (rates[_YEAR] % 1 == 0).all():
            frame = frame.cast({"start": pl.Int64, "end": pl.Int64})
        caption = f"Annual percent changes, with {self.limits}; fitted rates {self.rate_unit}"
        notes += self._notes_on_counts(rates, groups, key_path)
        return Findings(
            self.table(frame, TREND, caption), f"{observed.method} {self._method}", {"rates": observed.table}, notes
        )

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        observed = {shape: table for shape, table in tables.items() if shape is not TREND}
        return self._yearly().contributions(observed, cohort, key_path)

    def _yearly(self) -> Rates | Standardize:
        """The analysis that gives the rate of each year."""
        shared = [*Analysis.model_fields, *(("over", "standard", "age_range") if self.over else ())]
        keys = {key: getattr(self, key) for key in shared} | {"by": [*self.by, self.along]}
        return (Standardize if self.over else Rates).model_validate(keys)

    def _rows(self, rates: pl.DataFrame, key_path: str) -> Iterator[dict[str, Any]]:
        """The segments of one group, and their average."""
        years, rate, weights = (rates[name].to_numpy() for name in (_YEAR, "rate", _WEIGHT))
        if len(set(years)) < len(years):
            raise StudyError(
                f'{key_path} along: two levels of "{self.along}" begin together. Leave one out with where.'
            )
        if len(years) < 2 or not rate.all():
            yield from ({"measure": name, "start": years[0], "end": years[-1]} for name in (SEGMENT, AVERAGE))
            return
        tried = sum(placements(len(years), k) for k in range(self.max_joinpoints + 1))
        if tried > _MOST_PLACEMENTS or len(years) > _MOST_YEARS:
            raise StudyError(
                f"{key_path}: {len(years):,} periods with up to {self.max_joinpoints} joinpoints are too many to "
                "try. Lower max_joinpoints, or use longer periods."
            )
        fit = fit_segments(years, np.log(rate), weights, self.max_joinpoints, self.confidence)
        ends = list(zip(years[fit.ends], np.exp(fit.fitted), strict=True))
        segments = [(SEGMENT, *each) for each in zip(fit.slopes, pairwise(ends), strict=True)]
        for measure, slope, (start, end) in [*segments, (AVERAGE, fit.mean_slope, (ends[0], ends[-1]))]:
            change = vars(slope.through(lambda each: 100 * math.expm1(min(each, 700))))
            yield dict(measure=measure, start=start[0], end=end[0], **change, start_rate=start[1], end_rate=end[1])

    def _notes_on_years(self, rates: pl.DataFrame, cohort: Cohort, key_path: str) -> Iterator[Note]:
        split, dated = cohort.splits[self.along], pl.col(_YEAR).is_finite()
        others = listing(level(row, self.along) for row in rates.filter(~dated).to_dicts())
        if others and rates.filter(dated).is_empty():
            raise StudyError(f'{key_path} along: "{self.along}" holds no years, but {others}. Name a column of years.')
        if others:
            said = f'{key_path}: these levels of "{self.along}" are no years, and are left out of the trend: {others}.'
            yield Note.of("trend", said, warning=True)
        if split.banded or split.dtype == pl.String:
            bands = split_bands(split, rates.filter(dated)[self.along].unique().to_list(), cohort, key_path)
            widths = [band.high - band.low for band in bands.values() if 1e-6 < band.high - band.low < math.inf]
            if widths and max(widths) > _UNEVEN * min(widths):
                said = (
                    f'{key_path}: the periods of "{self.along}" differ in length, but each is placed at its start, '
                    "which distorts the trend. Use periods of one length."
                )
                yield Note.of("trend", said, warning=True)

    def _notes_on_counts(self, rates: pl.DataFrame, groups: list[str], key_path: str) -> Iterator[Note]:
        def named(rows: pl.DataFrame, columns: list[str]) -> Private:
            return Private(listing(", ".join(level(row, name) for name in columns) for row in rows.to_dicts()))

        if (empty := rates.filter(rate=0)).height:
            said = f"{key_path}: a rate of 0 has no logarithm, so no trend is given where a year has no event: "
            yield Note.of("trend", said, named(empty, [*groups, self.along]), f". {_USE_POISSON}", warning=True)
        rates = rates.filter(pl.min("rate").over(groups) > 0)
        if (few := rates.filter(pl.median("events").over(groups) < _FEW_EVENTS)).height:
            said = f"{key_path}: most years have fewer than {_FEW_EVENTS} events, which biases the trend of: "
            yield Note.of("trend", said, named(few, groups), f". {_USE_POISSON}", warning=True)
        if self.max_joinpoints and rates.filter(pl.len().over(groups) < _FEW_YEARS).height:
            said = f"{key_path}: in fewer than {_FEW_YEARS} years, a joinpoint is often found by chance alone."
            yield Note.of("trend", f"{said} Compare the result with that of max_joinpoints = 0.", warning=True)
        if (short := rates.filter(pl.len().over(groups) < 3)).height:
            said = f"{key_path}: a trend needs two years, and its limits need three. There are fewer for: "
            yield Note.of("trend", said, named(short, groups), ".", warning=True)

    @property
    def _method(self) -> str:
        text = (
            "The annual percent change was estimated by least squares on the logarithm of the rate, with each year "
            "weighted by the inverse of its Poisson variance and a scale estimated from the residuals"
        )
        if not self.max_joinpoints:
            return f"{text}, with limits from Student's t."
        return (
            f"{text}. Up to {self.max_joinpoints} joinpoints (Kim et al. 2000) were placed by trying every "
            "combination of years, and their number was chosen by the Bayesian information criterion. Limits invert "
            "an F test in which the joinpoints are free to move. The average annual percent change weights each "
            "segment by its length (Clegg et al. 2009)."
        )
