"""Finds the column that a name means, and names the ways in which a column is read."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

from persontime.errors import StudyError, did_you_mean

ROW = "§row"

Kind = Literal["id", "time", "number", "code", "text", "level", "plain", "value", "condition"]
"""What a column is read as. `plain` is the type that all of its values have, and `value` the type that most have.
`code` is a number, where text that is none differs from every number."""

# Keys of a tree's `meta`: a derived column's key path, and the name of the list that a test's codes are from.
KEY_PATH, CODE_LIST = "key_path", "code_list"


def quoted(text: str, quote: str = "'") -> str:
    """Text as a SQL literal or, with a double quote, as a name."""
    return quote + text.replace(quote, quote * 2) + quote


def column_named(name: str, columns: Sequence[str], key_path: str, table: str = "the table") -> str:
    """The column that a name means."""
    found = matching(name, columns)
    if len(found) > 1:
        raise StudyError(f'{key_path}: "{name}" could be {" or ".join(found)} in {table}. Write it exactly.')
    if not found:
        raise StudyError(f'{key_path}: {table} has no column "{name}". {did_you_mean(name, columns)}')
    return found[0]


def folded(name: str) -> str:
    """A name without the letter case and spacing that people vary."""
    return re.sub(r"[\s_]+", "_", name.strip()).casefold()


def matching(name: str, names: Iterable[str]) -> list[str]:
    """The name itself if it is there, else those that differ from it only by case or spacing."""
    known = list(names)
    return [name] if name in known else [each for each in known if folded(each) == folded(name)]
