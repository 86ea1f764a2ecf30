"""An analysis's `where`: a SQL condition on splits, in which a constant may fall inside a band."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Any

import polars as pl
from sqlglot import exp

from persontime.cohort.batch import Where
from persontime.cohort.levels import typed_range
from persontime.cohort.splits.bands import written
from persontime.cohort.splits.calendar import CalendarSplit
from persontime.cohort.splits.compared import Compared, Constant, Equal, changing
from persontime.cohort.splits.covariates import CovariateSplit
from persontime.cohort.splits.exposures import ValuesSplit
from persontime.cohort.splits.split import Split
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.names import column_named
from persontime.sources.sql.expressions import condition
from persontime.sources.sql.syntax import parse
from persontime.study.scales import AgeScale
from persontime.units import DAYS_IN

# Each comparison, and the one that says the same with its sides swapped.
_SWAPPED: dict[type[exp.Expr], type[exp.Expr]] = {
    **{same: same for same in (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ)},
    **{exp.LT: exp.GT, exp.GT: exp.LT, exp.LTE: exp.GTE, exp.GTE: exp.LTE},
}
_MONTHS_IN = {"YEAR": 12, "QUARTER": 3, "MONTH": 1}


def where_of(sql: str, splits: Sequence[Split], key_path: str) -> Where:
    """The condition on the splits that it names."""
    rewriting = _Rewriting({split.name: split for split in splits}, key_path)
    tree = rewriting.rewritten(parse(sql, key_path))
    named = {column_named(column.name, list(rewriting.splits), key_path) for column in tree.find_all(exp.Column)}
    used = tuple(split for name, split in rewriting.splits.items() if name in named)
    schema = pl.Schema({split.name: split.dtype for split in used})
    test, lenient = condition(tree, schema, key_path), _true_of_empty_levels(tree)
    lost = None if lenient == tree else Where(condition(lenient, schema, key_path) & test.is_null(), used, key_path)
    notes = tuple(dict.fromkeys(rewriting.notes))
    return Where(test, used, key_path, tuple(splits), rewriting.ranges, notes, lost, frozenset(rewriting.notched))


def _true_of_empty_levels(tree: exp.Expr) -> exp.Expr:
    """The condition with each of its negations true where a level is empty."""
    root = tree.copy()
    for node in list(root.walk(prune=lambda node: not isinstance(node, exp.Connector | exp.Paren))):
        if isinstance(node, exp.NEQ) or (isinstance(node, exp.Not) and not isinstance(node.this, exp.Is)):
            node.replace(exp.Anonymous(this="COALESCE", expressions=[node.copy(), exp.true()]))
    return root


@dataclass
class _Rewriting:
    """Gives each comparison with a constant inside a band a split of its own, which is cut at that constant."""

    splits: dict[str, Split]
    key_path: str
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    # The splits with a band that is cut in a way that `ranges` does not show.
    notched: set[str] = field(default_factory=set)
    # For each split, the bands that an equality names by their bound.
    _named_bands: dict[str, list[Equal]] = field(default_factory=dict)
    _named_values: set[str] = field(default_factory=set)

    def rewritten(self, tree: exp.Expr) -> exp.Expr:
        root = exp.Paren(this=tree.copy())
        for among in list(root.find_all(exp.In)):
            if self._names_empty(among.this, among.expressions):
                among.replace(exp.Paren(this=_as_comparisons(among)))
        for test in list(root.find_all(exp.EQ, exp.NEQ)):
            if self._names_empty(test.this, [test.expression]):
                empty = exp.Is(this=test.this.copy(), expression=exp.Null())
                test.replace(exp.Paren(this=empty if isinstance(test, exp.EQ) else exp.Not(this=empty)))
        for order in root.find_all(exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between):
            self._check_order_of_text(order)
        for node in list(root.find_all(exp.Between, exp.In)):
            if self._banded(node.this) and not node.args.get("field"):
                node.replace(exp.Paren(this=_as_comparisons(node)))
        for column in list(root.find_all(exp.Column)):
            if (split := self._banded(column)) and not self._compare(column, split):
                self._warn_unless_harmless(column, split)
        for name in sorted(self._named_values & self._named_bands.keys()):
            self._warn_of_mixed_list(self.splits[name], self._named_bands[name][0])
        return root

    def _split(self, node: exp.Expr) -> Split | None:
        is_column = isinstance(node, exp.Column)
        return self.splits[column_named(node.name, list(self.splits), self.key_path)] if is_column else None

    def _names_empty(self, node: exp.Expr, constants: Sequence[exp.Expr]) -> bool:
        """Whether a split is compared with the label of its empty level, which is no value of its type."""
        split = self._split(node)
        return bool(split and split.labeled and any(c.is_string and c.name == split.label(None) for c in constants))

    def _check_order_of_text(self, test: exp.Expr) -> None:
        split, bound = self._split(test.this), test.args.get("expression") or test.args["low"]
        if split and split.dtype == pl.String and isinstance(bound, exp.Literal) and typed_range(bound.name):
            examples = ", ".join(map(repr, getattr(split, "levels", ["0-4", "5-9"])[:2]))
            said = (
                f"""{self.key_path}: "{split.name}" holds text, which goes letter by letter, so that '40-44' is """
                f"below '5'. List the levels instead, as in {split.name} IN ({examples})."
            )
            if not bound.is_string:
                raise StudyError(said)
            self.notes.append(Note.of("text_order", said, warning=True))

    def _banded(self, node: exp.Expr) -> Split | None:
        """The banded split that a node reads, perhaps with a constant in place of its empty level."""
        node = node.unnest()
        node = node.expressions[0].unnest() if _is_coalesce(node) else node
        split = self._split(node)
        return split if split and split.banded else None

    def _compare(self, column: exp.Column, split: Split) -> bool:
        """Translates the comparison that a column is one side of, if the other is a constant."""
        side, default, moving = _with_brackets(column), None, changing(split)
        if (coalesce := side.parent) and _is_coalesce(coalesce) and side is coalesce.expressions[0]:
            default = _constant(coalesce.expressions[1], moving)
            side = side if default is None else _with_brackets(coalesce)
        test = side.parent
        if test is None or type(test) not in _SWAPPED:
            return False
        operator, other = (type(test), test.expression) if side is test.this else (_SWAPPED[type(test)], test.this)
        if (constant := _constant(other, moving)) is None:
            return False
        if (
            not isinstance(moving, CalendarSplit | ValuesSplit | CovariateSplit)
            and isinstance(constant, float)
            and constant < 0
        ):
            return True
        value, band = Equal.to_value(moving, constant), Equal.to_band(moving, constant)
        if band and operator in (exp.GT, exp.LTE) and not _holds_one_value(moving):
            self._warn_of_band(split, operator, band)
        if operator in (exp.EQ, exp.NEQ) and band and not _holds_one_value(moving):
            self._named_bands.setdefault(split.name, []).append(band)
        elif operator in (exp.EQ, exp.NEQ) and not band:
            self._named_values.add(split.name)
        if not band and (operator is exp.NEQ or not _is_required(test)):
            self.notched.add(split.name)
        self._narrow_range(test, split.name, operator, band or value)
        compared = Compared(f"{split.name} {len(self.splits)}", split, band or value)
        self.splits[compared.name] = compared
        sign: exp.Expr = exp.column(compared.name, quoted=True)
        if default is not None:
            below, above = (Equal.to_value(moving, default).start, compared.equal.start)
            sign = exp.Anonymous(
                this="COALESCE", expressions=[sign, exp.Literal.number((below > above) - (below < above))]
            )
        test.replace(operator(this=sign, expression=exp.Literal.number(0)))
        return True

    def _narrow_range(self, test: exp.Expr, name: str, operator: type[exp.Expr], equal: Equal) -> None:
        if isinstance(equal.start, date) or not _is_required(test):
            return
        start, stop = equal.start, math.inf if equal.stop is None else equal.stop
        low, high = self.ranges.get(name, (-math.inf, math.inf))
        lows: dict[type, float] = {exp.GTE: start, exp.EQ: start, exp.GT: stop}
        highs: dict[type, float] = {exp.LT: start, exp.EQ: stop, exp.LTE: stop}
        self.ranges[name] = max(low, lows.get(operator, low)), min(high, highs.get(operator, high))

    def _warn_of_band(self, split: Split, operator: type[exp.Expr], band: Equal) -> None:
        name, start, label = split.name, _sql(band.start), split.label(band.start)
        if operator is exp.GT:
            taken = f"the bands from {split.label(band.stop)} on" if band.stop is not None else "no band"
            said = f'"{name} > {start}" leaves out the whole band {label}, and takes {taken}.'
            fix = f"To take that band too, write {name} >= {start}."
            fix += "" if band.stop is None else f" To leave it out, write {name} >= {_sql(band.stop)}."
        else:
            said = f'an upper limit of {start} on "{name}" takes the bands up to and including all of {label}.'
            fix = f"To stop before that band, write {name} < {start}."
            fix += "" if band.stop is None else f" To take it, write {name} < {_sql(band.stop)}."
        self.notes.append(Note.of("band_bound", f"{self.key_path}: {said} {fix}", warning=True))

    def _warn_of_mixed_list(self, split: Split, band: Equal) -> None:
        said = (
            f"{self.key_path}: {_sql(band.start)} stands for the whole band {split.label(band.start)} "
            f'of "{split.name}", '
            "although others that are listed are single values. For a range of values, write >= and <."
        )
        self.notes.append(Note.of("band_bound", said, warning=True))

    def _warn_unless_harmless(self, column: exp.Column, split: Split) -> None:
        use, moving = _with_brackets(column).parent, changing(split)
        if not (isinstance(use, exp.Is) or _holds_one_value(moving) or _is_one_for_each_band(use, moving)):
            said = (
                f'{self.key_path}: "{split.name}" stands here for the lower bound of each band, not '
                "for the value itself. "
                "To mean the value, compare it directly with a constant, or use narrower bands."
            )
            self.notes.append(Note.of("band_bound", said, warning=True))


def _as_comparisons(node: exp.Expr) -> exp.Expr:
    def test(operator: type[exp.Expr], other: exp.Expr) -> exp.Expr:
        return operator(this=node.this.copy(), expression=other)

    if isinstance(node, exp.Between):
        return exp.And(this=test(exp.GTE, node.args["low"]), expression=test(exp.LTE, node.args["high"]))
    return exp.or_(*(test(exp.EQ, item) for item in node.expressions), copy=False)


def _is_coalesce(node: exp.Expr) -> bool:
    return isinstance(node, exp.Anonymous) and node.name in ("COALESCE", "IFNULL") and len(node.expressions) > 1


def _with_brackets(node: exp.Expr) -> exp.Expr:
    return _with_brackets(node.parent) if isinstance(node.parent, exp.Paren) else node


def _is_required(test: exp.Expr) -> bool:
    """Whether the whole condition fails where this part of it does."""
    return test.parent is None or (isinstance(test.parent, exp.And | exp.Paren) and _is_required(test.parent))


def _constant(node: exp.Expr, split: Split) -> Constant | None:
    """A number, a date or a year that is written out, if it suits the split."""
    node = node.unnest()
    node = node.this if isinstance(node, exp.Cast) and split.dtype.is_temporal() else node
    if not (node.is_number or node.is_string):
        return None
    with suppress(ValueError):
        if not split.dtype.is_temporal():
            return number if abs(number := float(node.to_py())) < 1e15 else None
        if re.fullmatch(r"[1-8]\d{3}", node.name):
            return float(node.name)
        moment = datetime.fromisoformat(node.name)
        return None if moment.tzinfo else moment if moment.time() != time() else moment.date()
    return None


def _holds_one_value(split: Any) -> bool:
    """Whether a band's lower bound is all there is to know, as with single years of age."""
    if getattr(split.section, "every", None) != 1:
        return False
    return isinstance(split.section, AgeScale) or (split.timeline.step == DAYS_IN[split.section.unit])


def _is_one_for_each_band(use: exp.Expr | None, split: Split) -> bool:
    """Whether a function, such as the year of a monthly band, is the same throughout each band."""
    if not (isinstance(split, CalendarSplit) and split.section.every and isinstance(use, exp.Func)):
        return False
    words = re.findall(r"\w+", use.sql().upper())
    months = next((_MONTHS_IN[word] for word in words if word in _MONTHS_IN), None)
    width = split.section.every * _MONTHS_IN.get(split.section.unit.upper().removesuffix("S"), math.inf)
    return months is not None and months % width == 0


def _sql(constant: Constant) -> str:
    return f"'{constant}'" if isinstance(constant, date) else written(constant)
