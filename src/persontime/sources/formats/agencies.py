"""The conventions of CDC WONDER's and Eurostat's exports."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.formats.layout import Row, filled
from persontime.sources.scan import Scan

_HIDDEN_ROWS = re.compile(r"Rows with (zero|suppressed) \w+ are hidden")
# Such as "freq,sex,age,geo\TIME_PERIOD", above values such as "A,F,Y_LT1,NO".
_DIMENSIONS = re.compile(r"(\w+(?:,\w+)*)\\(?:time|time_period|geo)", re.IGNORECASE)
_AGE_CODE = "^Y_((LT|GE)[0-9]+|OPEN)$"
_FLAGGED = r"^\s*(-?[0-9][0-9.,]*|:) +(?:[bcdefimnprsuz]{1,4}(?:@[A-Z])?|@[A-Z])\s*$"


def without_wonder_totals(scan: Scan, footer: Sequence[Row], section: str, *, keep: bool) -> Scan:
    """An export of CDC WONDER without its subtotals, which stand among the other rows. Any other table as it is."""
    notes = [cell for row in footer for cell in filled(row)]
    if "---" not in notes or "Notes" not in scan.rows.collect_schema():
        return scan
    if hidden := sorted(set(_HIDDEN_ROWS.findall(" ".join(notes)))):
        cause = f"its notes say that rows with {' or '.join(hidden)} counts are hidden, so sums lack their populations"
        advice = 'Export it again with "Show Zero Values" and "Show Suppressed Values".'
        scan.notes.append(Note.of("reading", f"{scan.name}: {cause}. {advice}", warning=True))
    scan = scan.as_written()
    rows = scan.rows.lazy().collect()
    kept = rows.select(pl.arg_where(pl.col("Notes").cast(pl.String).str.strip_chars().ne_missing("Total"))).to_series()
    if keep or len(kept) == rows.height:
        return scan
    advice = f"To keep them, set footer_lines = 0 under [{section}]."
    scan.notes.append(Note.of("reading", f'{scan.name}: the rows with "Total" under Notes were left out. {advice}'))
    return replace(scan, rows=rows[kept], locator=lambda row: scan.locate(kept[row]))


def without_eurostat_flags(scan: Scan) -> Scan:
    """A table of Eurostat with a column for each dimension, and `12 p` as 12. Any other table as it is."""
    schema = scan.rows.collect_schema()
    first, texts = schema.names()[0], pl.col(pl.String)
    joined = _DIMENSIONS.fullmatch(first) if schema[first] == pl.String else None
    if not joined and not _has_age_codes(scan):
        return scan
    scan = scan.as_written()
    rows = scan.rows.lazy().collect()
    if joined:
        names, parts = joined[1].split(","), rows[first].str.split(",")
        if len(odd := (parts.list.len() != len(names)).arg_true()):
            raise StudyError(f"{scan.locate(odd[0], first)} does not have {len(names)} codes. Correct it.")
        rows = pl.DataFrame([parts.list.get(index).alias(name) for index, name in enumerate(names)]).hstack(rows[:, 1:])
    if rows.select(pl.any_horizontal(False, texts.str.contains(_FLAGGED).any())).item():
        rows = rows.with_columns(texts.str.replace(_FLAGGED, "$1"))
        flags = "such as p for provisional and u for unreliable"
        scan.notes.append(Note.of("reading", f"{scan.name}: Eurostat's flags after numbers, {flags}, were ignored."))
    return replace(scan, rows=rows)


def _has_age_codes(scan: Scan) -> bool:
    ages = [name for name in scan.rows.collect_schema() if name.lower() == "age"]
    return bool(ages) and scan.head()[ages[0]].cast(pl.String).str.contains(_AGE_CODE).any()
