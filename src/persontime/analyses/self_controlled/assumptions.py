"""Checks of what a case series assumes: that an event changes neither the follow-up nor the exposure after it."""

from collections.abc import Iterator

import polars as pl

from persontime.analyses.self_controlled.cases import BEFORE_EXPOSURE, NEAR_END, SOON
from persontime.notes import Note
from persontime.stats.rates import poisson_p
from persontime.study.records import Outcome
from persontime.units import calendar_months, duration_in_days

_CHECKS = {"just_before_end": NEAR_END, "just_before_exposure": BEFORE_EXPOSURE}
_SCHEMA = {"check": pl.String, "observed": pl.Int64, "expected": pl.Float64, "p": pl.Float64}
# A departure earns a warning if it is this unlikely by chance, and by this factor.
_DOUBT, _MUCH = 0.02, 1.25
_LONG_DAYS = 60


def checks(rows: pl.DataFrame) -> pl.DataFrame:
    """For each marked stretch of time, the `events` in it against those that the model `expected`."""
    sums = {name: rows.filter(mark).select(pl.sum("events", "_fitted")).row(0) for name, mark in _CHECKS.items()}
    found = [(name, *counts, poisson_p(*counts)) for name, counts in sums.items() if counts[1] > 0]
    return pl.DataFrame(found, _SCHEMA, orient="row")


def notes_on_checks(found: pl.DataFrame, about: str) -> Iterator[Note]:
    """Warnings on the rows of `checks` that cast doubt on the design."""
    for check, observed, expected, _ in found.filter(pl.col("p") < _DOUBT).iter_rows():
        counts = observed, ", where the model expects ", round(expected, 1)
        if check == "just_before_end" and observed > _MUCH * expected:
            said = f"{about} follow-up often ends soon after the event. Events in its last {SOON}: "
            fix = (
                ". That can bias the ratios either way. Repeat the analysis without those who died of the event, or "
                "follow each person to the end that was planned for them."
            )
            yield Note.of("ends_after_event", said, *counts, fix, warning=True)
        elif check == "just_before_exposure" and observed * _MUCH < expected:
            said = f"{about} exposure is rare just after the event. Events in the {SOON} before an exposure: "
            fix = (
                ". That raises the ratios. If the event only delays exposure, give that time a level, as with "
                'windows.before = ["-30 days", "-1 days"]. If it prevents exposure, start follow-up at the exposure.'
            )
            yield Note.of("exposure_after_event", said, *counts, fix, warning=True)
        elif check == "just_before_exposure" and observed > _MUCH * expected:
            said = f"{about} exposure often comes just after the event. Events in the {SOON} before an exposure: "
            fix = '. That lowers the ratios. Give that time a level, as with windows.before = ["-30 days", "-1 days"].'
            yield Note.of("exposure_after_event", said, *counts, fix, warning=True)


def notes_on_outcome(outcome: Outcome, about: str) -> Iterator[Note]:
    """Warnings on an outcome that by its definition ends or shortens the time after it."""
    if outcome.fatal:
        said = (
            f"{about} the outcome is fatal, so nobody is exposed or followed after it, and a case series assumes that "
            "they are. Use a cohort design, or follow each person from their exposure to an end that was planned."
        )
        yield Note.of("fatal_series", said, warning=True)
    lengths = (length for length in (outcome.clean_window, outcome.length if outcome.repeat else None) if length)
    if sum(30 * (calendar_months(each) or 0) or duration_in_days(each) for each in lengths) > _LONG_DAYS:
        said = (
            f"{about} the clean window is long, so an event changes which of a person's time can hold another. "
            "That biases a case series. Shorten it to the length of one illness, or count first events only, with none."
        )
        yield Note.of("long_clean_window", said, warning=True)
