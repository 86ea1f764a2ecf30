"""The findings in plain sentences, with units and intervals."""

import re
from dataclasses import replace

import polars as pl

from persontime.report.conditions import in_words
from persontime.report.flow import time_in_words
from persontime.report.labels import with_labels
from persontime.result.contents import Contents
from persontime.tables.measure import measure_of
from persontime.tables.ratios import of_exposure
from persontime.tables.sentences import effectiveness, frequencies, more
from persontime.tables.table import MAIN, SUPPRESSED, VARIANT
from persontime.tables.view import Row, TableView, count_parts, parts
from persontime.wording import counted

# Findings are an opening, and the tables hold the rest.
_MOST_OUTCOMES = 3
# Names of outcomes that would read badly after "events of".
_COUNT_THEMSELVES = ("events", "cases", "deaths")


def findings(contents: Contents) -> list[str]:
    """Who was at risk, and then what each analysis found."""
    each = (sentence for name in contents.about["analyses"] for sentence in of_analysis(contents, name))
    return [*of_ledger(contents), *each]


def of_ledger(contents: Contents) -> list[str]:
    """The persons, time and events that were left for each outcome."""
    if "ledger" not in contents.tables:
        return []
    rows = with_labels(contents).tables["ledger"].frame.filter(rule="at_risk").to_dicts()
    return [_at_risk(contents, row) for row in rows[:_MOST_OUTCOMES]] + more(
        len(rows) - _MOST_OUTCOMES, "outcomes", "ledger"
    )


def _at_risk(contents: Contents, row: Row) -> str:
    persons, time, events, outcome = (row[key] for key in ("persons", "person_time", "events", "outcome"))
    of = "" if outcome is None else f" of {outcome}"
    if persons == 0 and time == 0:
        return f"Nobody was at risk{of}."
    # The populations of cells count a person once for each period.
    tabulated = "cells" in contents.about["study"]
    members = {"matched", "each_event"} & contents.about["study"].get("population", {}).keys()
    among = "" if persons is None or tabulated else f" among {counted(persons, 'members' if members else 'persons')}"
    during = "" if time is None else f" in {time_in_words(contents, time)} at risk"
    if outcome is None:
        return f"The population had {SUPPRESSED + ' time' if time is None else time_in_words(contents, time)}{among}."
    if events is None:
        return f"The number of events{of}{during}{among} is {SUPPRESSED}."
    what = counted(events, outcome) if outcome in _COUNT_THEMSELVES else counted(events, "events") + of
    return f"There {'was' if events == 1 else 'were'} {what}{during}{among}."


def of_analysis(contents: Contents, name: str) -> list[str]:
    """What one analysis, or one weight, found. A shape that has no sentences gives none."""
    made = [table for table in contents.about["analyses"][name]["tables"] if table in contents.tables]
    contents = with_labels(contents)
    varied = [table for table in made if contents.view(table).of_variants]
    told = (
        table for table in made if table not in varied and (table == name or contents.tables[table].shape.always_told)
    )
    found = [sentence for table in told for sentence in _of_table(contents, table)]
    if {"matched", "each_event"} & contents.about["study"].get("population", {}).keys():
        found = [re.sub(r"(?<=\d )persons", "members", sentence) for sentence in found]
    return found + [sentence for table in varied for sentence in _of_variants(contents.view(table))]


def _of_variants(view: TableView) -> list[str]:
    """How far the first estimate moves."""
    if view.table.shape.ratio:
        view = replace(view, table=of_exposure(view.table, view.study.get("exposures", {})))
    if not (measure := measure_of(view)) or not measure.view.frame.height:
        return []
    keys = [key for key in measure.keys if key != VARIANT]
    frame = measure.view.frame
    first, rows = next(parts(frame.filter(pl.col("time") == pl.max("time")) if "time" in keys else frame, keys))
    if (rows := rows.drop_nulls(measure.column).sort(measure.column, maintain_order=True)).height < 2:
        return []
    low, high = (
        f"{measure.stated(row, with_unit=False)} in {_variant(row[VARIANT])}"
        for row in (rows.row(n, named=True) for n in (0, -1))
    )
    which = measure.view.label(first, measure.view.varying(keys))
    found = "did not change" if rows[measure.column].n_unique() == 1 else f"ranged from {low} to {high}"
    return [f"Across the variants, the {measure.noun}{f' for {which}' * bool(which)} {found}."]


def _variant(name: str) -> str:
    return "the main analysis" if name == MAIN else f'"{name}"'


def _of_table(contents: Contents, name: str) -> list[str]:
    whole = contents.view(name)
    if whole.frame.is_empty():
        return [f"The table {name} has no rows."]
    apart, sentences = [key for key in ["outcome"] if key in whole.frame.columns], list[str]()
    for _, rows in parts(whole.frame, apart, _MOST_OUTCOMES):
        view = whole.of_rows(rows)
        if (measure := measure_of(view)) and measure.view.frame.height:
            sentences += (whole.table.shape.sentences or frequencies)(measure, view)
            sentences += effectiveness(measure) if whole.table.shape.ratio and whole.keys.get("effectiveness") else []
    if (where := whole.keys.get("where")) and name in contents.about["analyses"]:
        sentences[:1] = [
            f"Where {in_words(where, whole.study)}, {first[0].lower()}{first[1:]}" for first in sentences[:1]
        ]
    return sentences + more(count_parts(whole.frame, apart) - _MOST_OUTCOMES, "outcomes", name)
