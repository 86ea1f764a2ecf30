"""Writes the part of a `where` that a database can be trusted with, so that fewer rows are fetched."""

import re
from collections.abc import Callable
from functools import partial

import polars as pl
from sqlglot import exp

from persontime.sources.databases.fetching import Prefilter, Schema
from persontime.sources.names import matching, quoted
from persontime.sources.sql.simplify import compared_with, iso_text, operands, simplified
from persontime.sources.sql.syntax import parse
from persontime.sources.sql.translator import TESTS

_ORDERINGS = ("<", "<=", ">", ">=")
_SPACES = "' \t\r\n\u00a0'"


def prefilter_of(where: str, key_path: str, codes: Callable[[str], list[str]]) -> Prefilter:
    """The prefilter for a condition."""
    return partial(_trusted_part, simplified(parse(where, key_path), key_path, str, codes))


def _trusted_part(node: exp.Expr, schema: Schema) -> str | None:
    if isinstance(node, exp.And | exp.Or):
        tests = [_trusted_part(part, schema) for part in operands(node)]
        usable = any(tests) if isinstance(node, exp.And) else all(tests)
        return "(" + f" {node.key.upper()} ".join(filter(None, tests)) + ")" if usable else None
    operator = TESTS.get(type(node), "")
    if operator not in ("=", "IN", "LIKE", "starts", *_ORDERINGS) or not isinstance(node.this, exp.Column):
        return None
    found, values = matching(node.this.name, schema), compared_with(node)
    if len(found) != 1:
        return None
    name, dtype, texts = quoted(found[0], '"'), schema[found[0]], [iso_text(each) or each.name for each in values]
    holds_numbers = dtype is None or dtype.is_integer() or dtype == pl.Float64
    if all(each.is_number for each in values) and operator != "LIKE" and holds_numbers:
        test = _compared(name, operator, texts)
        return test if dtype else f"(typeof({name}) = 'text' OR {test})"
    are_dates = [re.fullmatch(r"\d{4}-\d\d-\d\d", iso_text(each) or "") for each in values]
    if dtype == pl.Date and all(are_dates) and operator not in ("LIKE", "starts"):
        return _compared(name, operator, [quoted(text) for text in texts])
    plain = all(each.is_string and each.name.isascii() and "\\" not in each.name for each in values)
    if dtype in (None, pl.String) and plain and not any(are_dates) and operator not in _ORDERINGS:
        test = _text_test(name, operator, [text.upper() for text in texts])
        return test if dtype else f"(typeof({name}) <> 'text' OR {test})"
    return None


def _compared(name: str, operator: str, values: list[str]) -> str:
    return f"{name} IN ({', '.join(values)})" if operator == "IN" else f"{name} {operator} {values[0]}"


def _text_test(name: str, operator: str, texts: list[str]) -> str:
    # An enum comes as text, but has none of its functions.
    text = f"upper(ltrim(rtrim(CAST({name} AS TEXT), {_SPACES}), {_SPACES}))"
    if operator != "LIKE":
        # Codes that differ by a dot are fetched too, so that they can be warned of.
        text, texts = f"replace({text}, '.', '')", [each.replace(".", "") for each in texts]
    if operator != "starts":
        return _compared(text, operator, [quoted(each) for each in texts])
    shortest = min(map(len, texts))
    return _compared(f"substr({text}, 1, {shortest})", "IN", sorted({quoted(each[:shortest]) for each in texts}))
