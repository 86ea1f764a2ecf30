"""Draws persons and their records. It shares no code with the engine, so that it can be a check on it.

Times are days since 1970, and a range is half-open.
"""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

Ints = NDArray[np.int64]

START, END = date(2015, 1, 1), date(2022, 12, 31)
DRUGS = ("drug_a", "drug_b")
BLEED = "K92.2"
BLEEDS_A_YEAR = 0.02
KIDNEY_DISEASE, ANEMIA, TRANSFER = "N18.3", "D64.9", "Z75.1"

_YEAR = 365.25
_FIRST, _STOP = (START - date(1970, 1, 1)).days, (END - date(1970, 1, 1)).days + 1
# Diagnoses that no drug affects, with their yearly rates: diabetes, a cold, back pain.
_OTHER_CODES = {"E11.9": 0.015, "J06.9": 0.12, "M54.5": 0.065}
# Gompertz mortality: the yearly rate at birth, and its growth with each year of age.
_MORTALITY, _AGING = 4e-5, 0.09
_SUPPLIES = np.array([30, 90])
_MOST_DAYS_EARLY = 5
# Longer than any supply, so that no fill covers time in a later enrollment.
_SHORTEST_GAP = 120
# By how much each condition multiplies the rate of bleeding.
_WITH_KIDNEY_DISEASE, _WITH_ANEMIA = 4, 6
# The chance that a first course is of drug_b, with kidney disease and without it.
_CHANNELED = 0.8, 0.35
# Yearly rates: of anemia, of a transfer, and of a transfer with anemia on drug_a.
_ANEMIAS, _TRANSFERS, _ANEMIC_TRANSFERS = 0.2, 0.05, 2.0


class _Spells(NamedTuple):
    """Enrollment periods."""

    person: Ints
    start: Ints
    stop: Ints


class _Courses(NamedTuple):
    """Two unbroken courses of treatment for each spell, as [spell, course]. One that is not taken has no fills."""

    start: Ints
    fills: Ints
    supply: Ints
    drug: Ints


class _Health(NamedTuple):
    """For each person, the days from which they have each condition; `_STOP` if they never do."""

    kidney_disease: Ints
    anemia: Ints

    def bleeding(self, person: Ints, day: Ints) -> NDArray[np.int64]:
        """By how much their conditions multiply the rate of bleeding on these days."""
        kidney = np.where(day >= self.kidney_disease[person], _WITH_KIDNEY_DISEASE, 1)
        return kidney * np.where(day >= self.anemia[person], _WITH_ANEMIA, 1)


@dataclass(frozen=True)
class Claims:
    """The population from which batches are drawn."""

    rate_ratio: float
    seed: int
    text_ids: bool = False
    confounding: bool = False
    informative_censoring: bool = False

    def batch(self, first: int, size: int) -> dict[str, pl.DataFrame]:
        """The tables of `size` persons who follow the `first` ones, each sorted by person."""
        random = np.random.default_rng([self.seed, first])
        ids = pl.int_range(first + 1, first + size + 1, eager=True).alias("id")
        ids = ("P" + ids.cast(pl.String).str.zfill(10)).alias("id") if self.text_ids else ids
        joined = np.maximum(random.integers(_FIRST - 1000, _STOP - 365, size), _FIRST)
        age = random.uniform(30, 85, size)
        died = joined + _days(np.log1p(random.exponential(size=size) * _AGING / _mortality(age)) / _AGING)
        spells = _spells(random, joined, died)
        health = self._health(random, joined, age)
        on_b = np.where(health.kidney_disease < _STOP, *_CHANNELED) if self.confounding else np.full(size, 0.5)
        courses = _courses(random, spells, on_b[spells.person])
        dead = spells.person[spells.stop == died[spells.person] + 1]
        sex = _named("sex", ("female", "male"), random.integers(0, 2, size))
        columns = {
            "persons": [ids, _dates("born", joined - _days(age)), sex],
            "enrollment": [ids[spells.person], _dates("joined", spells.start), _dates("ended", spells.stop - 1)],
            "fills": _fills(random, ids, spells, courses),
            "diagnoses": self._diagnoses(random, ids, spells, courses, health),
            "deaths": [ids[dead], _dates("died", died[dead])],
        }
        return {name: pl.DataFrame(each) for name, each in columns.items()}

    def _health(self, random: np.random.Generator, joined: Ints, age: NDArray[np.float64]) -> _Health:
        """Kidney disease is there from the start, more often in the old. Anemia comes at a constant rate."""
        kidney_disease = anemia = np.full(len(joined), _STOP)
        if self.confounding:
            kidney_disease = np.where(random.random(len(joined)) < (age - 25) / 100, joined, _STOP)
        if self.informative_censoring:
            anemia = joined + _days(random.exponential(1 / _ANEMIAS, len(joined)))
        return _Health(kidney_disease, anemia)

    def _diagnoses(
        self, random: np.random.Generator, ids: pl.Series, spells: _Spells, courses: _Courses, health: _Health
    ) -> list[pl.Series]:
        """Bleeds are drawn at the highest of their rates, and then thinned (Lewis and Shedler 1979)."""
        ceiling = max(self.rate_ratio, 1)
        ceiling *= _WITH_KIDNEY_DISEASE**self.confounding * _WITH_ANEMIA**self.informative_censoring
        rates = np.array([BLEEDS_A_YEAR * ceiling, *_OTHER_CODES.values()])
        spell, day = _moments(random, spells, rates.sum())
        person, code = spells.person[spell], random.choice(len(rates), len(spell), p=rates / rates.sum())
        bleed, kept = np.flatnonzero(code == 0), code > 0
        effect = np.where(_on_drug_a(courses, spell[bleed], day[bleed]), self.rate_ratio, 1)
        kept[bleed] = random.random(len(bleed)) * ceiling < effect * health.bleeding(person[bleed], day[bleed])
        records, codes = (person[kept], day[kept], code[kept]), (BLEED, *_OTHER_CODES)
        if self.confounding or self.informative_censoring:
            transfer = np.full(len(ids), _STOP)
            if self.informative_censoring:
                transfer = _transfers(random, spells, courses, health.anemia)
            records = _with_conditions(records, len(codes), spells, health, transfer)
            codes += (KIDNEY_DISEASE, ANEMIA, TRANSFER)
        return [ids[records[0]], _dates("diagnosed", records[1]), _named("code", codes, records[2])]


def _mortality(age: NDArray[np.float64]) -> NDArray[np.float64]:
    return _MORTALITY * np.exp(_AGING * age)


def _spells(random: np.random.Generator, joined: Ints, died: Ints) -> _Spells:
    """Everyone enrolls once, and some return after a gap."""
    size = len(joined)
    lengths = 1 + _days(random.exponential(9, (size, 2)))
    returned = joined + lengths[:, 0] + _SHORTEST_GAP + _days(random.exponential(0.5, size))
    start = np.column_stack([joined, np.where(random.random(size) < 0.3, returned, _STOP)])
    stop = np.minimum(start + lengths, np.minimum(died + 1, _STOP)[:, None])
    kept = np.flatnonzero(start < stop)
    return _Spells(kept // 2, start.ravel()[kept], stop.ravel()[kept])


def _courses(random: np.random.Generator, spells: _Spells, on_b: NDArray[np.float64]) -> _Courses:
    """Most would start a drug after a wait, drug_b with the chance `on_b`. Some later take it up again, or switch."""
    size = len(spells.start)
    supply = _SUPPLIES[random.integers(0, 2, (size, 2))]
    fills = random.geometric(supply / 360)
    fills *= np.logical_and.accumulate(random.random((size, 2)) < [0.6, 0.35], axis=1)
    first = spells.start + _days(random.exponential(1.2, size))
    second = first + fills[:, 0] * supply[:, 0] + _days(random.exponential(0.4, size))
    chances = np.column_stack([on_b, np.full(size, 0.4)])
    drug = np.logical_xor.accumulate(random.random((size, 2)) < chances, axis=1).astype(np.int64)
    return _Courses(np.column_stack([first, second]), fills, supply, drug)


def _fills(random: np.random.Generator, ids: pl.Series, spells: _Spells, courses: _Courses) -> list[pl.Series]:
    """Refills come a few days early, so that with stockpiling they cover exactly the course."""
    start, fills, supply, drug = (column.ravel() for column in courses)
    stop = np.repeat(spells.stop, 2)
    fills = np.clip(-((start - stop) // supply), 0, fills)
    course = np.repeat(np.arange(len(fills)), fills)
    number = np.arange(len(course)) - (np.cumsum(fills) - fills)[course]
    early = random.integers(0, _MOST_DAYS_EARLY + 1, len(course)) * (number > 0)
    supplied = supply[course]
    return [
        ids[spells.person[course // 2]],
        _dates("filled", start[course] + (number * supplied - early).astype(np.int64)),
        _named("drug", DRUGS, drug[course]),
        pl.Series("days_supply", supplied.astype(np.int32)),
    ]


def _moments(random: np.random.Generator, spells: _Spells, rate: float) -> tuple[Ints, Ints]:
    """The spells and the days of events that come at a yearly rate."""
    days = spells.stop - spells.start
    spell = np.repeat(np.arange(len(days)), random.poisson(days * (rate / _YEAR)))
    return spell, spells.start[spell] + (random.random(len(spell)) * days[spell]).astype(np.int64)


def _on_drug_a(courses: _Courses, spell: Ints, day: Ints) -> NDArray[np.bool_]:
    start, fills, supply, drug = (column[spell] for column in courses)
    taken_for = day[:, None] - start
    return np.asarray(((drug == 0) & (taken_for >= 0) & (taken_for < fills * supply)).any(axis=1))


def _transfers(random: np.random.Generator, spells: _Spells, courses: _Courses, anemia: Ints) -> Ints:
    """The day on which each person is first transferred to other care, or `_STOP`."""
    spell, day = _moments(random, spells, _ANEMIC_TRANSFERS)
    person, first = spells.person[spell], np.full(len(anemia), _STOP)
    rate = np.where(_on_drug_a(courses, spell, day) & (day >= anemia[person]), _ANEMIC_TRANSFERS, _TRANSFERS)
    kept = random.random(len(day)) * _ANEMIC_TRANSFERS < rate
    np.minimum.at(first, person[kept], day[kept])
    return first


def _with_conditions(
    records: tuple[Ints, Ints, Ints], first_code: int, spells: _Spells, health: _Health, transfer: Ints
) -> tuple[Ints, Ints, Ints]:
    """Adds each condition, in every spell as soon as it is there, and the transfer, after which nothing is recorded."""
    parts = [records]
    for code, onset in enumerate((*health, transfer), first_code):
        day = np.maximum(onset[spells.person], spells.start)
        seen = day < spells.stop
        parts.append((spells.person[seen], day[seen], np.full(seen.sum(), code)))
    person, day, codes = (np.concatenate(column) for column in zip(*parts, strict=True))
    kept = np.flatnonzero(day <= transfer[person])
    kept = kept[np.argsort(person[kept], kind="stable")]
    return person[kept], day[kept], codes[kept]


def _days(years: NDArray[np.float64]) -> Ints:
    return (years * _YEAR).astype(np.int64)


def _dates(name: str, days: Ints) -> pl.Series:
    return pl.Series(name, days.astype(np.int32)).cast(pl.Date)


def _named(name: str, words: tuple[str, ...], codes: Ints) -> pl.Series:
    return pl.Series(name, words, pl.Enum(words))[codes]
