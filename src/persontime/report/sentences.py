"""The findings in plain sentences, with units and intervals."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import polars as pl

from persontime.report.flow import time_in_words
from persontime.report.measures import Measure, measure_of
from persontime.report.reading import Reading, Row, absence, count_parts, hidden_rows, level, parts
from persontime.report.wording import capital, counted, listed, number, percent
from persontime.result.contents import SUPPRESSED, Contents

# Findings are an opening, and the tables hold the rest.
_MOST_OUTCOMES, _MOST_ROWS = 3, 3
_MANY_ROWS, _ENOUGH_EVENTS = 12, 5
# Names of outcomes that would read badly after "events of".
_COUNT_THEMSELVES = ("events", "cases", "deaths")
_FAMILIES = {"poisson": "Poisson", "quasi_poisson": "quasi-Poisson", "negative_binomial": "negative binomial"}


def findings(contents: Contents) -> list[str]:
    """Who was at risk, and then what each analysis found."""
    each = (sentence for name in contents.about["analyses"] for sentence in of_analysis(contents, name))
    return [*of_ledger(contents), *each]


def of_ledger(contents: Contents) -> list[str]:
    """The persons, time and events that were left for each outcome."""
    if "ledger" not in contents.tables:
        return []
    rows = contents.tables["ledger"].frame.filter(rule="at_risk").to_dicts()
    return [_at_risk(contents, row) for row in rows[:_MOST_OUTCOMES]] + _more(
        len(rows) - _MOST_OUTCOMES, "outcomes", "ledger"
    )


def _at_risk(contents: Contents, row: Row) -> str:
    persons, time, events, outcome = (row[key] for key in ("persons", "person_time", "events", "outcome"))
    of = "" if outcome is None else f" of {outcome}"
    if persons == 0 and time == 0:
        return f"Nobody was at risk{of}."
    # The populations of cells count a person once for each period.
    tabulated = "cells" in contents.about["study"]
    among = "" if persons is None or tabulated else f" among {counted(persons, 'persons')}"
    during = "" if time is None else f" in {time_in_words(contents, time)} at risk"
    if outcome is None:
        return f"The population had {SUPPRESSED + ' time' if time is None else time_in_words(contents, time)}{among}."
    if events is None:
        return f"The number of events{of}{during}{among} is {SUPPRESSED}."
    what = counted(events, outcome) if outcome in _COUNT_THEMSELVES else counted(events, "events") + of
    return f"There {'was' if events == 1 else 'were'} {what}{during}{among}."


def of_analysis(contents: Contents, name: str) -> list[str]:
    """What one analysis found. A shape that has no sentences gives none."""
    if name not in contents.tables:
        return []
    compared = (
        other
        for other in contents.about["analyses"][name]["tables"][1:]
        if other in contents.tables and _BY_SHAPE.get(contents.tables[other].shape) is _comparisons
    )
    return [sentence for table in (name, *compared) for sentence in _of_table(contents, table)]


def _of_table(contents: Contents, name: str) -> list[str]:
    whole = Reading.of(contents, name)
    if whole.frame.is_empty():
        return [f"The table {name} has no rows."]
    apart, sentences = [key for key in ["outcome"] if key in whole.frame.columns], list[str]()
    for _, rows in parts(whole.frame, apart, _MOST_OUTCOMES):
        reading = whole.of_rows(rows)
        if (measure := measure_of(reading)) and measure.reading.frame.height:
            sentences += _BY_SHAPE.get(whole.table.shape, _frequencies)(measure, reading)
    if where := whole.keys.get("where"):
        sentences[:1] = [f"Where {where}: {first[0].lower()}{first[1:]}" for first in sentences[:1]]
    return sentences + _more(count_parts(whole.frame, apart) - _MOST_OUTCOMES, "outcomes", name)


def _more(count: int, noun: str, table: str = "") -> list[str]:
    return [f"{' '.join(['The table', table]).strip()} has {counted(count, f'more {noun}')}."] if count > 0 else []


def _rates(measure: Measure, reading: Reading) -> Iterator[str]:
    """Of an epidemic curve, the peak says more than the range."""
    frame, by = reading.frame, reading.table.by
    if frame.height <= _MOST_ROWS or len(by) > 1 or not reading.brief_intervals(by[0]) or not frame["events"].max():
        yield from _frequencies(measure, reading)
        return
    peak = frame.filter(pl.col("events") == pl.max("events")).row(0, named=True)
    shown = " that are shown" * frame["events"].has_nulls()
    yield (
        f"The events of {peak['outcome']}{shown} peaked at {number(peak['events'])}{reading.phrase(peak, by)}, "
        f"when the rate was {measure.stated(peak)}."
    )


def _frequencies(measure: Measure, reading: Reading) -> Iterator[str]:
    over = f" (over {listed(reading.keys['over'])})" if "over" in reading.keys else ""
    yield _spread(measure, f"The {measure.noun}{over} of {reading.frame['outcome'][0]}{reading.restriction}")


def _spread(measure: Measure, subject: str) -> str:
    """Each of a few estimates, or the lowest and the highest of many."""
    reading, frame = measure.reading, measure.reading.frame
    keys = [key for key in measure.keys if key != "outcome"]
    differing = reading.varying(keys)
    subject += reading.phrase(frame.row(0, named=True), (key for key in keys if key not in differing))
    if frame.height <= _MOST_ROWS:
        rows = frame.to_dicts()
        first = next((row for row in rows if row[measure.column] is not None), None)
        each = (measure.stated(row, with_unit=row is first) + reading.phrase(row, differing) for row in rows)
        return f"{subject} was {listed(each)}."
    steady, which = _steady(frame, measure.column)
    if (hidden := hidden_rows(frame, measure.column).sum()) > frame.height / 2:
        return f"{subject} was {SUPPRESSED} in {hidden:,} of {frame.height:,} groups."
    if steady.height < 2:
        return f"{subject} is in the table, whose {frame.height:,} groups include too few {which} to give a range."
    lowest, highest = (steady.sort(measure.column, maintain_order=True).row(end, named=True) for end in (0, -1))
    if steady.height < frame.height:
        subject = f"In the {steady.height:,} of {frame.height:,} groups {which}, t{subject[1:]}"
    if lowest[measure.column] == highest[measure.column]:
        return f"{subject} was {measure.stated(lowest)}{reading.phrase(lowest, differing)}, as in all others."
    return (
        f"{subject} was lowest{reading.phrase(lowest, differing)}: {measure.stated(lowest)}. "
        f"It was highest{reading.phrase(highest, differing)}: {measure.stated(highest, with_unit=False)}."
    )


def _steady(frame: pl.DataFrame, column: str) -> tuple[pl.DataFrame, str]:
    """The rows whose extremes are worth telling. Among many sparse cells, the extremes are chance."""
    known = frame.drop_nulls(column)
    count = next((name for name in ("events", "cases", "observed") if name in frame.columns), None)
    shown = "shown " * hidden_rows(frame, column).any()
    if count and known.height > _MANY_ROWS:
        return known.filter(pl.col(count) >= _ENOUGH_EVENTS), f"{shown}with at least {_ENOUGH_EVENTS} events"
    return known, f"{shown}with an estimate"


def _risks(measure: Measure, reading: Reading) -> Iterator[str]:
    frame = reading.frame
    if "time" in frame.columns:
        last = frame.filter(pl.col("risk").is_not_null().all().over("time"))["time"].max()
        reading = reading.of_rows(frame.filter(pl.col("time") == (frame["time"].min() if last is None else last)))
    yield from _frequencies(measure_of(reading) or measure, reading)


def _comparisons(measure: Measure, reading: Reading) -> Iterator[str]:
    rows, exposure = measure.reading.frame.to_dicts(), reading.keys.get("exposure", "level")
    adjusted = reading.adjusted
    if "over" in reading.keys:
        adjusted = f", standardized over {listed(reading.keys['over'])}{reading.restriction}"
    base, groups = measure.noun.removesuffix(" ratio"), [key for key in measure.keys if key not in ("outcome", "level")]
    by = f" by {reading.duration(reading.keys['time'])}" if "time" in reading.keys else ""
    for row in rows[:_MOST_ROWS]:
        at, reference = (reading.when(exposure, text) for text in (level(row, "level"), row["reference"]))
        start = capital(f"{reading.phrase(row, groups)}, {at}".removeprefix(",").strip())
        if row["estimate"] in (None, 0, math.inf):
            yield f"{start}, the {measure.noun} of {row['outcome']}{by} was {measure.stated(row)}{adjusted}."
        else:
            subject = f"the {base} of {row['outcome']}{by} {'were' if base == 'odds' else 'was'}"
            yield f"{start}, {subject} {reading.stated(row, 'estimate', 'times')} the {base} {reference}{adjusted}."
    yield from _more(len(rows) - _MOST_ROWS, "comparisons")
    differences = reading.frame.filter(measure=f"{base}_difference").drop_nulls("estimate")
    if len(rows) == differences.height == 1:
        unit, factor = (reading.rate_unit, 1) if base == "rate" else ("percentage points", 100)
        stated = reading.stated(differences.row(0, named=True), "estimate", unit, lambda value: number(value * factor))
        yield f"The difference was {stated}."


def _model(measure: Measure, reading: Reading) -> Iterator[str]:
    # A term with one ratio is more often the exposure, and one with many a confounder.
    rows = reading.frame.sort(pl.len().over("term"), maintain_order=True).to_dicts()
    each = [
        f"{measure.stated(row)} for {row['term']} {'= ' * bool(row['reference'])}{level(row, 'level')}"
        + (f" against {row['reference']}" if row["reference"] else "")
        + _held_at(row["term"], rows)
        + reading.phrase(row, reading.table.by)
        for row in rows[:_MOST_ROWS]
    ]
    family = _FAMILIES[reading.keys.get("family", "poisson")]
    yield f"In the {family} model of {rows[0]['outcome']}, the rate ratio was {listed(each)}."
    if reading.frame["term"].str.contains(":").any():
        yield "The ratio of an interaction says by how much one term multiplies the ratio of the other."
    yield from _more(len(rows) - _MOST_ROWS, "ratios")


def _held_at(term: str, rows: Sequence[Row]) -> str:
    """Beside an interaction, the ratio of a term holds at one value of each term that it interacts with."""
    own, references = set(term.split(":")), {row["term"]: row["reference"] for row in rows}
    others = (part for name in references if own < set(name.split(":")) for part in name.split(":") if part not in own)
    values = {name: (references.get(name, "its reference") or "0").removeprefix("at ") for name in others}
    held = [f"{name} {'= ' * (not value[0].isdigit())}{value}" for name, value in values.items()]
    return f" (only at {listed(held)})" if held else ""


def _bias(measure: Measure, reading: Reading) -> Iterator[str]:
    groups = list(parts(reading.frame, reading.table.by))
    for first, rows in groups[:2]:
        ratio = {row["method"]: measure.stated(row) for row in rows.to_dicts()}
        yield (
            f"With exposure to {reading.keys['exposure']} as it varied in time, the rate ratio of "
            f"{first['outcome']}{reading.phrase(first, reading.table.by)} was {ratio['time_varying']}."
        )
        yield from _mistakes(rows, ratio, f"person-{reading.table.unit}")
    yield from _more(len(groups) - 2, "groups")


def _mistakes(rows: pl.DataFrame, ratio: Mapping[str, str], unit: str) -> Iterator[str]:
    """The biased ratios also take the time after stopping as exposed, which is not the doing of immortal time."""
    time, immortal = dict(rows.select("method", "exposed_time").rows()), rows["immortal_time"][0]
    ever, excluded = ratio["ever_exposed"], ratio["immortal_time_excluded"]
    known = None not in (immortal, *time.values())
    stopped = time["immortal_time_excluded"] - time["time_varying"] if known else None
    if stopped == 0 and immortal:
        yield f"Immortal time would make it {ever} if counted as exposed, and {excluded} if left out."
        return
    if immortal == 0:
        yield "There is no immortal time, as nobody's first exposure begins after they are first at risk."
        if stopped != 0:
            yield f"Counting the time after stopping as exposed would make the ratio {excluded}."
        return
    yield (
        f"It would be {ever} if all the time of those who were ever exposed counted as exposed, "
        f"and {excluded} if their time before the first exposure were left out."
    )
    if stopped:
        yield (
            f"Both mix two errors: they misplace {counted(immortal, unit)} of immortal time, "
            f"and count {counted(stopped, unit)} after stopping as exposed."
        )


def _outbreak(measure: Measure, reading: Reading) -> Iterator[str]:
    known = reading.frame.drop_nulls("risk_ratio").sort("risk_ratio", descending=True, maintain_order=True)
    if known.is_empty():
        yield f"Every risk ratio of {reading.frame['outcome'][0]} was {absence(reading.frame.row(0, named=True))}."
        return
    row, shown = known.row(0, named=True), " that is shown" * (known.height < reading.frame.height)
    risks = [absence(row) if risk is None else percent(risk) for risk in (row["exposed_risk"], row["unexposed_risk"])]
    adjusted = reading.adjusted and f"{reading.adjusted},"
    yield (
        f"The highest risk ratio of {row['outcome']}{shown}{adjusted} was {measure.stated(row)} "
        f"for {row['exposure']} = {row['level']}{reading.phrase(row, reading.table.by)}, "
        f"with attack rates of {risks[0]} against {risks[1]}."
    )
    if hidden_rows(reading.frame, "risk_ratio").any():
        yield f"A ratio that is {SUPPRESSED} may be higher."


def _transitions(measure: Measure, reading: Reading) -> Iterator[str]:
    moves = list(parts(reading.frame, ["from", "to"]))
    for first, rows in moves[: _MOST_ROWS + 1]:
        own = Measure(reading.of_rows(rows), "rate", "rate", measure.unit)
        yield _spread(own, f"The rate from {first['from']} to {first['to']}")
    yield from _more(len(moves) - _MOST_ROWS - 1, "transitions")


def _adherence(measure: Measure, reading: Reading) -> Iterator[str]:
    covered = f"{100 * reading.keys.get('threshold', 0.8):g}% of days covered by {reading.keys.get('exposure')}"
    yield _spread(measure, f"The share of persons with at least {covered}")


def _observed(measure: Measure, reading: Reading) -> Iterator[str]:
    row = reading.frame.row(0, named=True)
    yield _spread(measure, f"The {measure.noun} of {row['outcome']}")
    if reading.frame.height == 1 and None not in (row["observed"], row["expected"]):
        yield f"That is {counted(row['observed'], 'events')} where {number(row['expected'])} were expected."


_BY_SHAPE: dict[str, Callable[[Measure, Reading], Iterator[str]]] = {
    "rates": _rates,
    "risk": _risks,
    "compare": _comparisons,
    "compare_risks": _comparisons,
    "nested_case_control": _comparisons,
    "poisson": _model,
    "bias": _bias,
    "outbreak": _outbreak,
    "transitions": _transitions,
    "adherence": _adherence,
    "smr": _observed,
}
