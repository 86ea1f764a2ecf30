"""Writes a parsed expression with few kinds of node, so that each meaning has one form.

Parts are shared rather than copied, so a simplified tree must not be changed in place.
"""

import re
from collections.abc import Callable, Iterator
from datetime import date

import polars as pl
from sqlglot import exp

from persontime.errors import StudyError
from persontime.sources.names import CODE_LIST, KEY_PATH
from persontime.sources.sql.syntax import bounded, rewritten
from persontime.study.section import Column

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_TRIMS = {"LEADING": "LTRIM", "TRAILING": "RTRIM"}


def simplified(
    tree: exp.Expr,
    key_path: str,
    column: Callable[[str], Column | exp.Expr],
    codes: Callable[[str], list[str]] = lambda name: [],
) -> exp.Expr:
    """The tree with what each column's name stands for, and with the codes of each list. The one given is spoiled."""

    def change(node: exp.Expr) -> exp.Expr:
        if isinstance(node, exp.Column):
            return as_tree(column(node.name))
        if isinstance(node, exp.In) and (name := node.text("field")):
            if not (listed := codes(name)):
                raise StudyError(f'{key_path}: IN needs a list in brackets, or code_lists.{name} = "FILE".')
            return _in_codes(node.this, listed, name)
        return _simple(node, key_path)

    return bounded(rewritten(tree, change), key_path)


def as_tree(value: Column | exp.Expr) -> exp.Expr:
    """The tree of a column's name or of a constant."""
    if isinstance(value, date):
        return exp.Cast(this=exp.Literal.string(value.isoformat()), to=exp.DataType.build("timestamp"))
    return (
        exp.column(value)
        if isinstance(value, str)
        else value
        if isinstance(value, exp.Expr)
        else _simple(exp.convert(value), "")
    )


def operands(node: exp.Expr) -> Iterator[exp.Expr]:
    """The parts of a chain of AND or of OR. A derived column stays one part."""
    waiting = [node.expression, node.this]
    while waiting:
        part = waiting.pop()
        if type(part) is type(node) and KEY_PATH not in part.meta:
            waiting += [part.expression, part.this]
        else:
            yield part


def compared_with(node: exp.Expr) -> list[exp.Expr]:
    """What a test compares its subject with."""
    values = node.expression if isinstance(node, exp.StartsWith) else node
    return list(values.expressions or [node.expression])


def codes_in(test: exp.Expr) -> list[str]:
    """The codes that a test looks for in its subject. Each prefix ends in `*`."""
    if not isinstance(test, exp.EQ | exp.NEQ | exp.In | exp.StartsWith | exp.Like | exp.ILike):
        return []
    texts = [each.name for each in compared_with(test) if each.is_string]
    if isinstance(test, exp.Like | exp.ILike):
        return [re.sub("%$", "*", text) for text in texts if re.fullmatch("[^%_]+%?", text)]
    return [f"{text}*" for text in texts] if isinstance(test, exp.StartsWith) else texts


def iso_text(node: exp.Expr) -> str | None:
    """The text of a date or time that is written out, with or without DATE or TIMESTAMP before it."""
    literal = node.this if isinstance(node, exp.Cast) and node.is_type("date", "timestamp") else node
    return literal.name if literal.is_string and _ISO.fullmatch(literal.name) else None


def _in_codes(subject: exp.Expr, codes: list[str], name: str) -> exp.Expr:
    exact = [exp.Literal.string(code) for code in codes if not code.endswith("*")]
    prefixes = [exp.Literal.string(code.rstrip("*")) for code in codes if code.endswith("*")]
    among = exp.In(this=subject, expressions=exact)
    starts = exp.StartsWith(this=subject, expression=exp.Tuple(expressions=prefixes))
    among.meta[CODE_LIST] = starts.meta[CODE_LIST] = name
    return exp.Or(this=among, expression=starts) if exact and prefixes else among if exact else starts


def _call(function: str, *arguments: exp.Expr | None) -> exp.Expr:
    return exp.Anonymous(this=function, expressions=[each for each in arguments if each])


def _simple(node: exp.Expr, key_path: str) -> exp.Expr:
    this, parts = node.this, node.args
    match node:
        case exp.Like() | exp.ILike() | exp.Is() if parts.get("negate") and not isinstance(node.parent, exp.Escape):
            return exp.Not(this=type(node)(this=this, expression=node.expression))
        case exp.Paren():
            return node.unnest()
        case exp.Neg() if isinstance(this, exp.Literal) and this.is_number and not this.name.startswith("-"):
            return exp.Literal(this=f"-{this.name}", is_string=False)
        case exp.Neg():
            return exp.Sub(this=exp.Literal.number(0), expression=this)
        case exp.Between():
            low, high = exp.GTE(this=this, expression=parts["low"]), exp.LTE(this=this, expression=parts["high"])
            return exp.And(this=low, expression=high)
        case exp.NullSafeEQ():
            return exp.Not(this=exp.NullSafeNEQ(this=this, expression=node.expression))
        case exp.EQ() if node.expression == exp.false() and isinstance(this, exp.Predicate | exp.Connector):
            return exp.Not(this=this)
        case exp.Anonymous() if this == "STARTS_WITH" and [each.is_string for each in node.expressions] == [
            False,
            True,
        ]:
            return exp.StartsWith(this=node.expressions[0], expression=exp.Tuple(expressions=node.expressions[1:]))
        case exp.Escape():
            return _without_escape(this, node.text("expression"), key_path)
        case exp.Case() if this:
            ifs = [
                exp.If(this=exp.EQ(this=this, expression=each.this), true=each.args["true"]) for each in parts["ifs"]
            ]
            return exp.Case(ifs=ifs, default=parts.get("default"))
        case exp.Anonymous() if this == "IF" and len(node.expressions) == 3:
            test, then, otherwise = node.expressions
            return exp.Case(ifs=[exp.If(this=test, true=then)], default=otherwise)
        case exp.Anonymous() if this == "NULLIF" and len(node.expressions) == 2:
            value, other = node.expressions
            return exp.Case(ifs=[exp.If(this=exp.EQ(this=value, expression=other), true=exp.Null())], default=value)
        case exp.Anonymous() if this == "DATE" and len(node.expressions) == 1:
            return exp.Cast(this=node.expressions[0], to=exp.DataType.build("date"))
        case exp.Extract():
            return _call("DATE_PART", exp.Literal.string(node.name.lower()), node.expression)
        case exp.Substring():
            return _call("SUBSTR", this, parts.get("start"), parts.get("length"))
        case exp.StrPosition():
            return _call("STRPOS", this, parts.get("substr"), parts.get("position"))
        case exp.Trim():
            return _call(_TRIMS.get(parts.get("position") or "", "TRIM"), this, node.expression)
    return node


def _without_escape(like: exp.Expr, escape: str, key_path: str) -> exp.Expr:
    """Polars has no ESCAPE, so the pattern becomes a regular expression."""
    if not isinstance(like, exp.Like | exp.ILike) or not like.expression.is_string or len(escape) != 1:
        raise StudyError(f"{key_path}: ESCAPE takes one character, after a pattern in quotes: LIKE '5!%' ESCAPE '!'.")
    wildcards = {"%": "(.|\n)*", "_": "(.|\n)"}
    pieces = re.findall(f"{re.escape(escape)}?.", like.expression.name, re.DOTALL)
    pattern = "".join(wildcards.get(piece) or pl.escape_regex(piece[-1]) for piece in pieces)
    subject = like.this
    if isinstance(like, exp.ILike):
        subject, pattern = _call("UPPER", subject), pattern.upper()
    test = exp.RegexpLike(this=subject, expression=exp.Literal.string(f"^{pattern}$"))
    return exp.Not(this=test) if like.args.get("negate") else test
