"""Warns where a test of a column of yes and no takes only one spelling, or counts the unknown as no."""

from collections.abc import Collection, Iterable

import polars as pl

from persontime.notes import Private
from persontime.sources.values.raw_columns import RawColumns

_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1"), "yes"),
    **dict.fromkeys(("no", "n", "false", "0"), "no"),
    **dict.fromkeys(("unknown", "unk", "u", "?", "not known", "don't know", "dk", "unsure", "missing"), "unknown"),
}


def by_answer(values: Iterable[str]) -> dict[str, list[str]]:
    """The spellings of yes, no and unknown, or nothing if any value is none of these."""
    found: dict[str, list[str]] = {}
    for value in values:
        if (answer := _ANSWERS.get(value.casefold())) is None:
            return {}
        found.setdefault(answer, []).append(value)
    return found


def check_answers(cells: RawColumns, name: str, named: Collection[str], key_path: str) -> None:
    """Looks at a working column of text, of which a condition names some values."""
    if len(asked := by_answer(named)) != 1 or "unknown" in asked:
        return
    held, folded = by_answer(cells.distinct(name)), {each.casefold() for each in named}
    start = f'{key_path}: column "{cells.title(name)}" also holds '
    if missed := [value for value in held.get(next(iter(asked)), ()) if value.casefold() not in folded]:
        advice = ", which the condition does not name. If that means the same, list all spellings with IN."
        cells.note(start, _shown(missed), advice, topic="where", warning=True)
    if "unknown" in held and key_path.startswith("[outcomes."):
        advice = (
            ", so those persons count as not having the outcome. Name that value in missing. To leave them out, "
            f"also add where = '{cells.title(name)} IS NOT NULL' under [population]."
        )
        cells.note(start, _shown(held["unknown"]), advice, topic="where", warning=True)


def check_blanks(cells: RawColumns, name: str, undecided: pl.Expr) -> None:
    """Notes the persons whose outcome is `undecided` because they have neither yes nor no in its column."""
    dtype, column = cells.dtype(name), pl.col(name)
    value = cells.trimmed(name) if dtype == pl.String else column.fill_nan(None) if dtype.is_float() else column
    # The first two tests are quick, and spare most tables a pass.
    if cells.sample[name].n_unique() > len(_ANSWERS) or not cells.ask(value.null_count())[0]:
        return
    persons = cells.ask((value.is_null() & undecided).sum())[0]
    if persons and "no" in by_answer(cells.texts(name, quantity=False).values.str.strip_suffix(".0")):
        said = f'Persons with an empty "{name}": '
        cells.note(said, persons, ". They count as having no event.", topic="unknown_outcome")


def _shown(values: Iterable[str]) -> Private:
    return Private(" and ".join(f"'{value}'" for value in values))
