"""Where each section's records come from, in words, so that a reader could find them again."""

from collections.abc import Iterator, Mapping
from typing import Any

from persontime.report.conditions import in_words
from persontime.study.design import RECORD_GROUPS
from persontime.study.section import listed as one_or_more
from persontime.wording import listed

Keys = Mapping[str, Any]

_MOST_CODES = 300
_COLUMNS = {
    "birth": "their births in {}",
    "entry": "their entry in {}",
    "exit": "their exit in {}",
    "at": "dated by {}",
    "start": "from {}",
    "end": "until {}",
    "supply": "with the supply in {}",
    "rate": "with the daily dose in {}",
    "value": "with the value in {}",
    "code": "with the code in {}",
    "count": "with the count in {}",
}


def sources(about: Keys) -> Iterator[str]:
    """A sentence for each section that reads a table, for each derived column, and for each list of codes."""
    study, lists = about["study"], dict[tuple[str, str], None]()
    sections = [(f"The {name}", study[name]) for name in ("persons", "cells") if name in study]
    sections += [("Periods of observation", study["observation"])] if "observation" in study else []
    named = [each for group in RECORD_GROUPS for each in study.get(group, {}).items()]
    named += [each for states in study.get("states", {}).values() for each in states.get("to", {}).items()]
    named += study.get("cells", {}).get("cases", {}).items()
    alike: dict[str, list[str]] = {}
    for name, keys in named:
        alike.setdefault(_rows(keys), []).append(name)
    yield from (f"{subject} were {rows}." for subject, keys in sections if (rows := _rows(keys)))
    yield from (f"The records of {listed(names)} were {rows}." for rows, names in alike.items() if rows)
    for _, keys in [*sections, *named]:
        yield from (f"The column {name} was computed as {sql}." for name, sql in keys.get("derive", {}).items())
        lists |= {(name, each["file"]): None for name, each in keys.get("code_lists", {}).items()}
    for name, file in lists:
        codes = about.get("code_lists", {}).get(file, [])
        shown = ", ".join(codes[:_MOST_CODES]) + f" and {len(codes) - _MOST_CODES:,} more" * (len(codes) > _MOST_CODES)
        yield f"The code list {name} ({file}) held {shown}." if codes else f"The code list {name} was {file}."


def _rows(keys: Keys) -> str:
    columns = [
        words.format(listed(map(_column, one_or_more(keys[key]))))
        for key, words in _COLUMNS.items()
        if key in keys and not (key == "count" and "match" not in keys)
    ]
    table = next((keys[key] for key in ("table", "spark_table", "file") if key in keys), None)
    if "concepts" in keys or "cohort" in keys:
        ids = keys.get("concepts", keys.get("cohort"))
        ids = listed(map(str, ids)) if isinstance(ids, list) else f"in {ids}"
        table = f"the OMOP {'concepts' if 'concepts' in keys else 'cohort'} {ids}"
        table += " and their descendants" * ("concepts" in keys and keys.get("descendants", True))
    if "query" in keys:
        table = f"the query {' '.join(keys['query'].split())}"
    if keys.get("events") or not (table or columns):
        return ""
    where = f" in which {in_words(keys['where'])}" if "where" in keys else ""
    if not (table or where):
        return listed(columns).replace("from", "taken from", 1)
    return f"the rows{f' of {table}' if table else ''}{where}" + f", {listed(columns)}".replace(
        ", their", ", with their", 1
    ) * bool(columns)


def _column(given: object) -> str:
    return f'"{given}"' if isinstance(given, str) else f"the constant {given}"
