"""What is known of each person of a batch at a moment of their own, which is usually their entry."""

from collections.abc import Hashable
from fractions import Fraction

import numpy as np
import polars as pl

from persontime.cohort.levels import factorize
from persontime.cohort.loading.inputs import PERSONS
from persontime.cohort.loading.shared_reads import CovariateRead
from persontime.cohort.plan import Plan
from persontime.cohort.records.events import Moments
from persontime.cohort.records.parsed import ParsedRecords
from persontime.engine.arrays import NEVER, Ints, firsts, zeros
from persontime.engine.ordering import order_by_group
from persontime.engine.tracks import Bands, Fixed, codes_at
from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.sql.code_tables import NamedCodes


class Covariates:
    """The covariates and exclusions as of `entry`, each worked out when it is first needed.

    A person whose entry is `NEVER` has empty covariates, and no exclusion applies to them.
    """

    def __init__(self, plan: Plan, records: ParsedRecords, entry: Ints) -> None:
        self._plan, self._records, self._timeline, self.entry = plan, records, plan.timeline, entry
        self._never = np.flatnonzero(entry >= NEVER)
        self._values: dict[str, pl.Series] = {}
        self._earlier: dict[CovariateRead, Moments] = {}
        self._look_backs: dict[tuple[CovariateRead, str | None, bool], Moments] = {}
        self._by_condition: dict[str, list[Ints]] = {}
        self._matched: dict[Hashable, tuple[Ints, Ints, Ints]] = {}
        self._factors: dict[tuple[str, str], tuple[Ints, pl.Series]] = {}
        self._exclusions: dict[str, pl.Series] = {}

    def __getitem__(self, name: str) -> pl.Series:
        """A covariate's value for each person, before any `breaks`."""
        if name not in self._values:
            values, dtype = self._measured(name).alias(name), self._plan.covariates[name].dtype
            values = values if values.dtype == dtype else values.cast(dtype, strict=False)
            self._values[name] = values.scatter(self._never, None) if len(self._never) else values
        return self._values[name]

    def excluded(self, name: str) -> pl.Series:
        """Whether an exclusion's condition is true of each person. It is empty where that is unknown."""
        if name not in self._exclusions:
            self._exclusions[name] = self._computed(f"exclude.{name}") & pl.Series(self.entry < NEVER)
        return self._exclusions[name]

    def records_behind(self, name: str) -> Moments:
        """The records that a covariate is measured from. Their `row` is among those of its `read`."""
        own, _, read, condition = self._plan.covariates[name]
        seen = self._in_look_back(own, read)
        if not read.code:
            return seen
        each = self._conditions(own, read)
        return seen.take(np.unique(np.concatenate(each)) if condition is None else each[condition])

    def _measured(self, name: str) -> pl.Series:
        own, _, read, condition = self._plan.covariates[name]
        section = self._plan.design.covariates[own]
        if section.expression is not None:
            values = self._computed(f"covariates.{own}")
            return values.fill_nan(None) if values.dtype.is_float() else values
        if not section.has_records:
            return self._age() if section.measure == "age" else self._year()
        if section.codes and condition is None:
            return self._score(own, self._plan.covariate_plan.codes[f"covariates.{own}"])
        records = self.records_behind(name)
        if read.value:
            codes, levels = self._factor(read.section, read.value)
            return _summary(section.measure, records, codes[records.row], levels)
        if section.measure == "count":
            return pl.Series(np.bincount(records.person[firsts(records.person, records.at)], minlength=records.size))
        found = zeros(records.size)
        found[records.person] = 1
        return pl.Series(found)

    def _factor(self, section: str, field: str) -> tuple[Ints, pl.Series]:
        """A code for each row's value, and the levels in order. Code 0 is empty, as is a number that is NaN."""
        if (section, field) not in self._factors:
            values = self._records.rows[section].frame[field]
            values = values.fill_nan(None) if values.dtype.is_float() else values
            self._factors[section, field] = factorize(values, ordered=True)
        return self._factors[section, field]

    def _in_look_back(self, name: str, read: CovariateRead) -> Moments:
        section = self._plan.design.covariates[name]
        key = read, section.within, section.entry_day
        if key not in self._look_backs:
            records = self._until_entry(read)
            before = self.entry[records.person] - self._timeline.ends(records.at)
            seen = before >= -int(section.entry_day and bool(self._timeline.step))
            if section.within:
                seen &= before < self._timeline.duration(section.within)
            self._look_backs[key] = records.take(np.flatnonzero(seen))
        return self._look_backs[key]

    def _until_entry(self, read: CovariateRead) -> Moments:
        """The sorted records up to the moment of entry, less those whose value is empty."""
        if read not in self._earlier:
            records, tie = self._records.moments[read.section], None
            seen = records.at <= np.where(self.entry < NEVER, self.entry, -NEVER)[records.person]
            if read.value:
                # In order of value, so that a sum does not depend on the order of the rows.
                tie = self._factor(read.section, read.value)[0]
                seen &= tie[records.row] > 0
            self._earlier[read] = records.take(np.flatnonzero(seen)).sorted(tie)
        return self._earlier[read]

    def _conditions(self, name: str, read: CovariateRead) -> list[Ints]:
        """For each condition of a table of codes, its indexes in the look-back."""
        if name not in self._by_condition:
            table = self._plan.covariate_plan.codes[f"covariates.{name}"]
            codes, each, condition = self._matches(read, table)
            code = codes[self._in_look_back(name, read).row]
            record = np.repeat(np.arange(len(code)), each[code])
            pair = np.arange(len(record)) + (np.cumsum(each)[code] - np.cumsum(each[code]))[record]
            order, offsets = order_by_group(condition[pair], len(table.weights))
            self._by_condition[name] = np.split(record[order], offsets[1:-1])
        return self._by_condition[name]

    def _matches(self, read: CovariateRead, table: NamedCodes) -> tuple[Ints, Ints, Ints]:
        """Each row's code, for how many conditions each code counts, and those conditions in order of code."""
        key = read, tuple(table.codes), table.match_case
        if key not in self._matched:
            assert read.code
            codes, levels = self._factor(read.section, read.code)
            pairs = table.matches(levels).sort("value")
            each = np.bincount(pairs["value"].to_numpy(), minlength=len(levels))
            self._matched[key] = codes, each, pairs["name"].to_numpy()
        return self._matched[key]

    def _score(self, name: str, table: NamedCodes) -> pl.Series:
        score, persons = (
            np.zeros(len(self.entry)),
            {each: self.records_behind(f"{name}_{each}").person for each in table.weights},
        )
        for condition, weight in table.weights.items():
            counts = np.zeros(len(score), np.bool_)
            counts[persons[condition]] = True
            for graver in table.replaced_by.get(condition, ()):
                counts[persons[graver]] = False
            score[counts] += weight
        return pl.Series(np.round(score, 9))

    def _computed(self, section: str) -> pl.Series:
        expression, reads, key_path = self._plan.covariate_plan.computations[section]
        persons = self._records.rows[PERSONS].frame
        columns = {name: self[name] if name in self._plan.covariates else persons[name] for name in reads}
        try:
            # Some of a table's rows, read alone, can have other types than the whole.
            frame = pl.DataFrame({"§": self.entry, **columns}).cast(reads, strict=False)
            return frame.with_columns(expression.alias("§"))["§"]
        except pl.exceptions.PolarsError as error:
            raise StudyError(f"{key_path}: cannot be computed: {first_line(error)}.") from None

    def _age(self) -> pl.Series:
        birth = self._records.people.birth
        known = (birth < NEVER) & (self.entry < NEVER)
        year = self._timeline.scale_length("years")
        oldest = min(int(int((self.entry - birth)[known].max(initial=0)) / year) + 1, 10_000)
        clock = self._timeline.clock([Fraction(age) for age in range(oldest + 1)], "years")
        band = pl.Series(codes_at(Bands(clock, Fixed(birth)), self.entry))
        return (band - 1).set(band == 0, None)

    def _year(self) -> pl.Series:
        times = self._timeline.times(self.entry)
        return times.dt.year() if times.dtype.is_temporal() else times // 1


def _summary(measure: str, records: Moments, codes: Ints, levels: pl.Series) -> pl.Series:
    """The `last`, `mean`, `min` or `max` of the values of each person's records, which are `codes` of `levels`."""
    person, at = records.person, records.at
    first = np.flatnonzero(firsts(person))
    sizes = np.diff(first, append=len(person))
    if measure == "last" and len(first):
        latest = np.flatnonzero(at == np.repeat(at[first + sizes - 1], sizes))
        # Of different texts at one moment, the last in sort order holds.
        return _summary("mean" if levels.dtype.is_numeric() else "max", records.take(latest), codes[latest], levels)
    if measure == "mean" and len(first):
        sums = np.add.reduceat(levels.cast(pl.Float64).to_numpy()[codes], first)
        means = np.full(records.size, np.nan)
        # Rounded, so that a mean that is exactly a break is not put below it.
        means[person[first]] = np.where(sizes > 1, np.round(sums / sizes, 9), sums)
        return pl.Series(means, nan_to_null=True)
    code = np.zeros(records.size, np.uint32)
    if len(first):
        code[person[first]] = (np.minimum if measure == "min" else np.maximum).reduceat(codes, first)
    return levels[pl.Series(code)]
