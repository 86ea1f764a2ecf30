"""Warns of codes that miss their rows because the study writes them one way and the data another."""

import re
from collections.abc import Iterable, Mapping

import polars as pl

from persontime.notes import Private
from persontime.sources.sql.codes import looks_like_range
from persontime.sources.values.raw_columns import RawColumns

_SHOWN = 3
# Both 2.5 and 25 can be doses. A code of a classification has a letter or more digits.
_SHORT_NUMBER = re.compile(r"\d{1,3}\*?")


def check_codes(cells: RawColumns, subject: pl.Expr, codes: Mapping[str, str | None], key_path: str) -> None:
    """`subject` is text made from one working column. Each code has the name of its list, if it is from one.

    Only the column's different values are looked at, so the rows are read again only to count them for a warning.
    """
    column = subject.meta.root_names()[0]
    if not cells.location.match_case:
        subject = subject.str.to_uppercase()
    written = {code if cells.location.match_case else code.upper(): code for code in codes}
    values = cells.distinct(column).to_frame().select(subject).to_series().drop_nulls()

    ranges = [code for code, own in written.items() if codes[own] and looks_like_range(own.rstrip("*"))]
    unmatched = [written[code] for code in _unmatched(ranges, values)]
    for name in dict.fromkeys(codes[code] for code in unmatched):
        own = [code.rstrip("*") for code in unmatched if codes[code] == name]
        cells.note(
            f'{key_path}: the code list "{name}" has codes that look like ranges, such as {own[0]}, but were taken as '
            f"written and match no row. Codes: {len(own):,}. If they are ranges, write "
            f'code_lists.{name} = {{ file = "FILE", ranges = true }}.',
            topic="codes",
            warning=True,
        )

    short = {code for code in written if _SHORT_NUMBER.fullmatch(_undotted(code))}
    doubtful = [*(code for code in written if code not in short), *_unmatched(short, values)]
    others = values.filter(~_matching(values, written))
    has_dot = others.str.contains(".", literal=True)
    for candidates, dotted in ((others.filter(~has_dot), True), (others.filter(has_dot), False)):
        bare = {_undotted(code): written[code] for code in doubtful if ("." in code) == dotted}
        missed = candidates.filter(_matching(candidates.str.replace_all(".", "", literal=True), bare))
        if len(missed):
            idle = set(_unmatched(bare, missed.str.replace_all(".", "", literal=True)))
            examples = [code for key, code in bare.items() if key not in idle][:_SHOWN]
            cells.note(
                f"{key_path}: some codes match {cells.label(column)} only "
                f"{'without their' if dotted else 'with a'} dot, "
                "such as ",
                Private(", ".join(examples)),
                ". Rows that they miss: ",
                cells.ask(subject.is_in(missed.implode()).sum())[0],
                ". Write the codes as the data does. If it has both forms, write them without dots, "
                f"and compare them with REPLACE({cells.title(column)}, '.', '').",
                topic="codes",
                warning=True,
            )


def _undotted(code: str) -> str:
    return code.replace(".", "")


def _matching(values: pl.Series, codes: Iterable[str]) -> pl.Series:
    """Whether each value is one of the codes, or begins with one that ends in `*`."""
    listed = pl.Series(list(codes), dtype=pl.String)
    found = values.is_in(listed.implode())
    for length in listed.filter(listed.str.ends_with("*")).str.len_chars().unique():
        found |= (values.str.slice(0, length - 1) + "*").is_in(listed.implode())
    return found


def _unmatched(codes: Iterable[str], values: pl.Series) -> list[str]:
    listed = pl.Series(list(codes), dtype=pl.String)
    found = listed.is_in(values.implode())
    for length in listed.filter(listed.str.ends_with("*")).str.len_chars().unique():
        found |= listed.is_in((values.str.slice(0, length - 1) + "*").implode())
    return listed.filter(~found).to_list()
