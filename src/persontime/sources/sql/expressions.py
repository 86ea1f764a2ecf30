"""What other modules need of SQL expressions. sqlglot is imported only once there is one to parse."""

from typing import TYPE_CHECKING

import polars as pl

from persontime.sources.names import Kind, column_named

if TYPE_CHECKING:
    from sqlglot.expressions import Expr


def names_in(sql: str, key_path: str) -> list[str]:
    """The columns that an expression names."""
    from persontime.sources.sql.syntax import columns_of, parse

    return columns_of(parse(sql, key_path))


def condition(sql: "str | Expr", schema: pl.Schema, key_path: str) -> pl.Expr:
    """A SQL condition, as text or as a tree of `syntax.parse`, on any frame with this schema."""
    return translated(sql, schema, key_path, "condition")


def translated(sql: "str | Expr", schema: pl.Schema, key_path: str, kind: Kind) -> pl.Expr:
    """As `condition`, for any kind of value."""
    from persontime.sources.sql.simplify import simplified
    from persontime.sources.sql.syntax import parse
    from persontime.sources.sql.translator import Translator

    tree = parse(sql, key_path) if isinstance(sql, str) else sql.copy()
    tree = simplified(tree, key_path, lambda name: column_named(name, schema.names(), key_path))
    return Translator(pl.LazyFrame(schema=schema), key_path).expression(tree, kind)
