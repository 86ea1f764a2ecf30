"""What other modules need of SQL expressions. sqlglot is imported only once there is one to parse."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import polars as pl

from persontime.errors import StudyError, did_you_mean
from persontime.sources.scan import matching

if TYPE_CHECKING:
    from sqlglot.expressions import Expr

Kind = Literal["id", "time", "number", "code", "text", "level", "plain", "value", "condition"]
"""What a column is read as. `plain` is the type that all of its values have, and `value` the type that most have.
`code` is a number, where text that is none differs from every number."""

# Keys of a tree's `meta`: a derived column's place in the study, and the name of the list that a test's codes are from.
PLACE, CODE_LIST = "place", "code_list"


def quoted(text: str, quote: str = "'") -> str:
    """Text as a SQL literal or, with a double quote, as a name."""
    return quote + text.replace(quote, quote * 2) + quote


def column_named(name: str, columns: Sequence[str], place: str, table: str = "the table") -> str:
    """The column that a name means."""
    found = matching(name, columns)
    if len(found) > 1:
        raise StudyError(f'{place}: "{name}" could be {" or ".join(found)} in {table}. Write it exactly.')
    if not found:
        raise StudyError(f'{place}: {table} has no column "{name}". {did_you_mean(name, columns)}')
    return found[0]


def names_in(sql: str, place: str) -> list[str]:
    """The columns that an expression names."""
    from persontime.sources.syntax import columns_of, parse

    return columns_of(parse(sql, place))


def condition(sql: "str | Expr", schema: pl.Schema, place: str) -> pl.Expr:
    """A SQL condition, as text or as a tree of `syntax.parse`, on any frame with this schema."""
    from persontime.sources.simplify import simplified
    from persontime.sources.syntax import parse
    from persontime.sources.translator import Translator

    tree = parse(sql, place) if isinstance(sql, str) else sql.copy()
    tree = simplified(tree, place, lambda name: column_named(name, schema.names(), place))
    return Translator(pl.LazyFrame(schema=schema), place).expression(tree, "condition")
