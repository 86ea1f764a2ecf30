"""Gives a simplified expression its meaning, as SQL that Polars evaluates.

Each column is read as what it is compared with, so `code = '250'`, `code = 250` and `onset >= '2020-01-01'` mean
the same whether the file has types or not. A date plus a number is that many days later, and a date minus a date is
a number of days.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time
from itertools import groupby

import polars as pl
from sqlglot import exp

from persontime.errors import StudyError
from persontime.sources.failures import first_line
from persontime.sources.names import KEY_PATH, Kind, quoted
from persontime.sources.sql import formulas
from persontime.sources.sql.simplify import compared_with, iso_text, operands
from persontime.sources.sql.syntax import ARITHMETIC, COMPARISONS, MOST_OPERATIONS, too_long
from persontime.sources.sql.text_lengths import LONGEST_TEXT, guarded, too_long_test

TESTS = {**COMPARISONS, exp.In: "IN", exp.Like: "LIKE", exp.StartsWith: "starts", exp.NullSafeNEQ: "IS DISTINCT FROM"}

_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_TEXT_OPERATORS: dict[type[exp.Expr], str] = {exp.DPipe: "||", exp.ILike: "ILIKE", exp.RegexpLike: "~"}
_TEXT_FUNCTIONS = {
    *("UPPER", "LOWER", "TRIM", "LTRIM", "RTRIM", "LENGTH", "CHAR_LENGTH", "LEFT", "RIGHT", "SUBSTR"),
    *("REPLACE", "STARTS_WITH", "ENDS_WITH", "REGEXP_LIKE", "SPLIT_PART", "STRPOS", "STRPTIME"),
    *("LPAD", "RPAD", "REPEAT", "REGEXP_REPLACE"),
}
_CHOOSING_FUNCTIONS = {"COALESCE", "IFNULL", "LEAST", "GREATEST"}
_DATE_FUNCTIONS = {"YEAR", "MONTH", "DAY", "QUARTER", "DATE_PART", "HOUR", "MINUTE", "SECOND", "YEARS_BETWEEN"}
_BRACKETS_AN_OPERATION = 4
_THIRTY_DAYS = (
    "unless an INTERVAL is added to a date, SQL takes its month for 30 days and its year for 360. "
    "For calendar months, write b >= a + INTERVAL '1 year', not b - a >= INTERVAL '1 year'."
)


class Translator:
    """Translates expressions on a frame whose columns already have their types."""

    def __init__(self, frame: pl.LazyFrame, key_path: str) -> None:
        self.frame, self.key_path = frame, key_path
        self._written: dict[tuple[exp.Expr, Kind], str] = {}
        self._types: dict[str, pl.DataType] = {}
        self._refusals: list[tuple[pl.Expr, str]] = []

    def column(self, name: str, kind: Kind) -> str:
        """SQL for a column, read as this kind."""
        sql = quoted(name, '"')
        return f"CAST({sql} AS VARCHAR)" if kind == "text" else sql

    def stored_type(self, node: exp.Expr) -> pl.DataType | None:
        """The type in which a table holds a column. In text, 250.0 and 250.00 can be two codes."""
        return None

    def ignores_case(self, name: str, test: str) -> bool:
        """Whether a test of the column's text, with a NUL in the column's place, should overlook letter case."""
        return False

    def moments_in(self, text: str, cast: exp.Cast) -> str:
        """SQL for the dates or times that some text spells."""
        return f"STRPTIME({text}, '%Y-%m-%d{'' if cast.is_type('date') else ' %H:%M:%S'}')"

    def refuse_if(self, test: pl.Expr, message: str) -> None:
        """Raises if any row meets a test. This frame has no rows, so that waits until the expression gets some."""
        self.frame.select(test).collect()
        self._refusals.append((test, message))

    def warn(self, cause: str) -> None:
        """Says that the expression may not mean what its author thinks. With nowhere to say so, it is refused."""
        raise StudyError(f"{self.key_path}: {cause}")

    def expression(self, node: exp.Expr, kind: Kind) -> pl.Expr:
        """The expression, tried on no rows so that a mistake shows now."""
        try:
            sql = self._truth(node) if kind == "condition" else self._sql(node, "plain" if kind == "level" else "value")
        except RecursionError:
            raise too_long(self.key_path) from None
        dtype = self._tried(sql).dtype
        return guarded(pl.sql_expr(sql), dtype, self._refusals)

    def _tried(self, sql: str) -> pl.Series:
        try:
            named = {
                name: dtype for name, dtype in self.frame.collect_schema().items() if name.replace('"', '""') in sql
            }
            return pl.DataFrame(schema=named).select(pl.sql_expr(sql)).to_series()
        except pl.exceptions.PolarsError as error:
            raise StudyError(f"{self.key_path}: {first_line(error).rstrip(':')}.") from None

    def _type(self, sql: str) -> pl.DataType:
        if sql not in self._types:
            self._types[sql] = self._tried(sql).dtype
        return self._types[sql]

    def _sql(self, node: exp.Expr, kind: Kind = "value") -> str:
        # A part is tried as several kinds, so the work would otherwise double with each level.
        if (node, kind) not in self._written:
            outer, self.key_path = self.key_path, node.meta.get(KEY_PATH, self.key_path)
            sql = self._written[node, kind] = self._translated(node, kind)
            if sql.count("(") > _BRACKETS_AN_OPERATION * MOST_OPERATIONS:
                raise too_long(self.key_path)
            if self.key_path != outer:
                self._tried(sql)
            self.key_path = outer
        return self._written[node, kind]

    def _translated(self, node: exp.Expr, kind: Kind) -> str:
        match node:
            case exp.Column():
                return self.column(node.name, kind)
            case exp.Literal() if node.is_string and not (kind == "number" and _NUMBER.fullmatch(node.name)):
                return self._date(node) if kind == "time" else quoted(node.name)
            case exp.Literal() if kind == "text":
                return quoted(node.name)
            case exp.Literal():
                # Polars takes 0.5 for a fixed-point number, which rounds when divided.
                number = f"{node.name}e0" if "." in node.name and "e" not in node.name.lower() else node.name
                return f"({number})" if number.startswith("-") else number
            case exp.Boolean() | exp.Null():
                return node.sql()
            case exp.Interval():
                if self._interval(node).months:
                    self.warn(_THIRTY_DAYS)
                return self._interval(node).days
        sql = self._operation(node, kind)
        return f"CAST({sql} AS VARCHAR)" if kind == "text" else f"({sql})"

    def _operation(self, node: exp.Expr, kind: Kind) -> str:
        match node:
            case exp.And() | exp.Or():
                return f" {node.key.upper()} ".join(map(self._truth, operands(node)))
            case exp.Not():
                return f"NOT {self._truth(node.this)}"
            case exp.Is() if isinstance(node.expression, exp.Null):
                return f"{self._sql(node.this, 'plain')} IS NULL"
            case exp.Is():
                return f"{self._truth(node.this)} IS {node.expression.sql()}"
            case exp.Case():
                ifs, default = node.args["ifs"], node.args.get("default") or exp.Null()
                *results, otherwise = self._alike([*(each.args["true"] for each in ifs), default], kind)
                cases = (f"WHEN {self._truth(each.this)} THEN {then}" for each, then in zip(ifs, results, strict=True))
                return f"CASE {' '.join(cases)} ELSE {otherwise} END"
            case exp.Cast():
                return self._cast(node)
            case exp.Anonymous():
                return self._call(node, kind)
        if operator := _TEXT_OPERATORS.get(type(node)):
            texts = [self._sql(each, "text") for each in (node.this, node.expression)]
            self._check_length(operator, [node.this, node.expression], texts)
            return f" {operator} ".join(texts)
        if operator := ARITHMETIC.get(type(node)):
            return self._arithmetic(operator, node.this, node.expression)
        return self._comparison(TESTS[type(node)], node.this, compared_with(node))

    def _date(self, node: exp.Expr) -> str:
        try:
            moment = datetime.fromisoformat(iso_text(node) or "")
        except ValueError:
            raise StudyError(f"{self.key_path}: '{node.name}' is not a date. Write it as '2020-12-31'.") from None
        return f"DATE '{moment.date()}'" if moment.time() == time() else f"TIMESTAMP '{moment}'"

    def _interval(self, node: exp.Expr) -> formulas.Interval:
        return formulas.Interval.of(f"{node.name} {node.text('unit')}", self.key_path)

    def _truth(self, node: exp.Expr) -> str:
        sql = self._sql(node, "condition")
        if self._type(sql) not in (pl.Boolean, pl.Null):
            raise StudyError(f"{self.key_path}: this should be true or false. Compare it with something, as in x = 1.")
        return f"CAST({sql} AS BOOLEAN)"

    def _alike(self, nodes: Sequence[exp.Expr], kind: Kind) -> list[str]:
        """Values of which one is chosen, so that all need one type."""
        sqls = [self._sql(node, kind) for node in nodes]
        if kind in ("text", "time", "condition"):
            return sqls
        types = [self._type(sql) for sql in sqls]
        if any(map(_is_moment, types)) and pl.String in types:
            return self._alike(nodes, "time")
        return self._alike(nodes, "text") if pl.String in types else sqls

    def _cast(self, node: exp.Cast) -> str:
        to = node.to
        is_moment, is_text = to.is_type("date", "timestamp", "datetime"), to.this in exp.DataType.TEXT_TYPES
        # Read as a time, a column would be refused for the very values that TRY_CAST passes over.
        is_text |= is_moment and isinstance(node, exp.TryCast) and self.stored_type(node.this) == pl.String
        sql = self._sql(node.this, "text" if is_text else "time" if is_moment else "plain")
        if is_moment and self._type(sql) == pl.String:
            sql = self.moments_in(sql, node)
        elif is_moment and node.this.is_string and not to.is_type("date"):
            return sql
        elif to.this in exp.DataType.INTEGER_TYPES and (self._type(sql).is_float() or self._type(sql).is_decimal()):
            # Databases round a half to even if it is binary, and away from zero if it is decimal, as constants are.
            sql = f"ROUND({sql})" if self._type(sql).is_float() and node.find(exp.Column) else formulas.rounded(sql, 0)
        elif to.is_type("decimal") and to.expressions and self._type(sql).is_float():
            sql = formulas.rounded(sql, self._digits([each.this for each in to.expressions[1:]]))
        return f"{'TRY_CAST' if isinstance(node, exp.TryCast) else 'CAST'}({sql} AS {to.sql()})"

    def _digits(self, nodes: Sequence[exp.Expr]) -> int:
        if len(nodes) > 1 or not all(each.is_number and re.fullmatch(r"-?\d\d?", each.name) for each in nodes):
            raise StudyError(f"{self.key_path}: write the digits to round to as a small whole number: ROUND(x, 1).")
        return int(nodes[0].name) if nodes else 0

    def _call(self, node: exp.Expr, kind: Kind) -> str:
        function, args = node.name, node.expressions
        if function in ("UNNEST", "COLUMNS", "GENERATE_SERIES", "RANGE"):
            raise StudyError(f"{self.key_path}: {function} gives several values, but an expression has one a row.")
        if function in _CHOOSING_FUNCTIONS:
            sqls = self._alike(args, kind)
        elif function in _DATE_FUNCTIONS:
            sqls = [self._sql(arg, "value" if arg.is_string and not iso_text(arg) else "time") for arg in args]
        else:
            texts = len(args) if function.startswith("CONCAT") else int(function in _TEXT_FUNCTIONS)
            sqls = [self._sql(arg, "text" if index < texts else "value") for index, arg in enumerate(args)]
        self._check_length(function, args, sqls)
        sql = self._function(function, args, sqls)
        if len(self._tried(sql)) and node.find(exp.Column):
            raise StudyError(
                f"{self.key_path}: {function} sums up many rows, but an expression sees one row at a time."
            )
        return sql

    def _check_length(self, function: str, args: Sequence[exp.Expr], sqls: Sequence[str]) -> None:
        test = too_long_test(function, sqls, sum(not isinstance(arg, exp.Column | exp.Literal) for arg in args))
        message = f"{self.key_path}: {function} would make a text of more than {LONGEST_TEXT:,} characters. Shorten it."
        # A call that is wrong in another way gets its own message.
        with suppress(pl.exceptions.PolarsError):
            if test and pl.sql_expr(test).meta.root_names():
                self.refuse_if(pl.sql_expr(test), message)
            elif test and pl.select(pl.sql_expr(test)).item():
                raise StudyError(message)

    def _function(self, function: str, args: Sequence[exp.Expr], sqls: Sequence[str]) -> str:
        match function, sqls:
            case "YEARS_BETWEEN", _:
                if len(sqls) != 2 or not all(self._type(sql) in (pl.Date, pl.Datetime, pl.Null) for sql in sqls):
                    raise StudyError(
                        f"{self.key_path}: YEARS_BETWEEN takes two dates, as in YEARS_BETWEEN(born, entry)."
                    )
                return formulas.years_between(*(f"CAST({sql} AS TIMESTAMP)" for sql in sqls))
            case "ROUND", [number, *_]:
                digits, whole = self._digits(args[1:]), self._type(number).is_integer()
                sql = formulas.rounded(f"CAST({self._quantity(args[0])} AS DOUBLE)", digits)
                return sql if not whole else number if digits >= 0 else f"CAST({sql} AS BIGINT)"
            case "DATE_PART", [_, _] if self._is_elapsed(args[1]):
                return formulas.part_of_days(args[0].name.lower(), self._sql(args[1]), self.key_path)
            case "DATE_PART", [part, moment] if self._type(moment) == pl.Date:
                return f"DATE_PART({part}, CAST({moment} AS TIMESTAMP))"
            case "TRIM", [text, characters]:
                return f"TRIM(BOTH {characters} FROM {text})"
            case "HOUR" | "MINUTE" | "SECOND", [moment]:
                return f"{function}(CAST({moment} AS TIMESTAMP))"
            case "LOG", [number]:
                return f"LOG10({number})"
            case "LOG", [_, _]:
                self.warn("the base of LOG comes last here, but first in most databases. Write LN(x) / LN(base).")
            case "POW" | "POWER", [base, exponent]:
                return f"POWER(CAST({base} AS DOUBLE), {exponent})"
        return f"{function}({', '.join(sqls)})"

    def _arithmetic(self, operator: str, one: exp.Expr, other: exp.Expr) -> str:
        if operator == "+" and isinstance(one, exp.Interval):
            one, other = other, one
        if operator in "+-" and isinstance(other, exp.Interval) and not self._is_elapsed(one):
            dtype = self._type(moment := self._sql(one, "time"))
            if not (_is_moment(dtype) or dtype == pl.Null):
                raise StudyError(
                    f"{self.key_path}: an INTERVAL can be added to a date, but not to a number or to text."
                )
            return self._interval(other).added(moment, operator, is_date=dtype == pl.Date)
        if any(isinstance(each, exp.Interval) and self._interval(each).months for each in (one, other)):
            raise StudyError(
                f"{self.key_path}: months differ in length, so an INTERVAL of them must be added to a date."
            )
        left, right = self._quantity(one), self._quantity(other)
        first, second = self._type(left), self._type(right)
        if operator == "+" and _is_moment(second) and first.is_numeric():
            left, right, first, second, other = right, left, second, first, one
        if pl.Null in (first, second):
            return "NULL"
        if operator == "-" and _is_moment(first) and _is_moment(second):
            return formulas.days_between(right, left, dates=first == second == pl.Date)
        if operator in "+-" and _is_moment(first) and second.is_numeric():
            has_hours = second.is_float() and other.find(exp.Interval)
            return formulas.days_added(left, operator, right, as_date=first == pl.Date and not has_hours)
        if operator == "/" and first.is_numeric() and one.find(exp.Column) and not other.find(exp.Column):
            return formulas.divided(left, right)
        if operator in "+-*" and {first, second} <= {pl.Int64(), pl.Float64()}:
            # Trying each partial sum of a long score would take seconds.
            self._types[f"({left} {operator} {right})"] = first if first.is_float() else second
        return f"{left} {operator} {right}"

    def _quantity(self, node: exp.Expr) -> str:
        sql = self._sql(node, "time" if iso_text(node) else "value")
        if self._type(sql) == pl.Boolean:
            return f"CAST({sql} AS BIGINT)"
        return self._sql(node, "number") if self._type(sql) == pl.String else sql

    def _is_elapsed(self, node: exp.Expr) -> bool:
        """Whether the value is a number that is known to count days."""
        return (
            any(
                isinstance(part, exp.Interval)
                or self.stored_type(part) == pl.Duration
                or (isinstance(part, exp.Sub) and _is_moment(self._type(self._quantity(part.expression))))
                for part in node.walk()
            )
            and self._type(self._sql(node)).is_numeric()
        )

    def _comparison(self, operator: str, left: exp.Expr, others: Sequence[exp.Expr]) -> str:
        is_written_out = isinstance(left, exp.Literal) or iso_text(left)
        if operator in COMPARISONS.values() and is_written_out and isinstance(others[0], exp.Column):
            mirrored = operator if operator == "<>" else operator.translate(str.maketrans("<>", "><"))
            return self._comparison(mirrored, others[0], [left])
        if operator in ("=", "<>") and isinstance(others[0], exp.Null):
            raise StudyError(f"{self.key_path}: a comparison with NULL is never true. Write IS NULL or IS NOT NULL.")
        if any(isinstance(each, exp.Interval) for each in (left, *others)) and not all(
            map(self._is_elapsed, (left, *others))
        ):
            raise StudyError(f"{self.key_path}: an INTERVAL can be compared only with one date or time minus another.")
        kind = self._compared_as(operator, left, others)
        subject, values = self._sql(left, kind), [self._sql(other, kind) for other in others]
        texts = [other.name for other in others]
        if kind == "text" and isinstance(left, exp.Column) and all(other.is_string for other in others):
            if self.ignores_case(left.name, written_test(operator, "\0", values, texts)):
                return written_test(operator, f"UPPER({subject})", [each.upper() for each in values], texts)
            return written_test(operator, subject, values, texts)
        types = [self._type(sql) for sql in (subject, values[0])]
        if any(map(_is_moment, types)) and any(dtype.is_numeric() for dtype in types):
            raise StudyError(
                f"{self.key_path}: a date is compared with a number. Write a date in quotes: '2020-12-31'."
            )
        if operator == "IN" and not all(each.is_number or isinstance(each, exp.Null | exp.Boolean) for each in others):
            return " OR ".join(f"{subject} = {value}" for value in values)
        return written_test(operator, subject, values, texts)

    def _compared_as(self, operator: str, left: exp.Expr, others: Sequence[exp.Expr]) -> Kind:
        if operator in ("LIKE", "starts"):
            return "text"
        ordered, are_dates = operator in ("<", "<=", ">", ">="), all(map(iso_text, others))
        given = [other for other in others if not isinstance(other, exp.Null | exp.Boolean)]
        is_written = self.stored_type(left) == pl.String
        if any(iso_text(other) and not other.is_string for other in given) or (ordered and are_dates):
            return "time"
        if given and all(other.is_number for other in given):
            if ordered or self._type(self._sql(left, "plain")) not in (pl.String, pl.Categorical, pl.Enum):
                return "number"
            return "code" if is_written else "text"
        own = self._type(self._sql(left, "value" if are_dates else "plain"))
        if any(other.is_string for other in given):
            if _is_moment(own):
                return "time"
            numeric = own.is_numeric() and all(_NUMBER.fullmatch(other.name) for other in others)
            return "number" if numeric and (ordered or not is_written) else "text"
        if not ordered and pl.String in (own, *(self._type(self._sql(other, "plain")) for other in others)):
            return "text"
        return "value"


def written_test(operator: str, subject: str, values: Sequence[str], texts: Sequence[str]) -> str:
    """SQL that compares a subject with some values, whose `texts` give the lengths of prefixes."""
    if operator == "starts":
        by_length = groupby(sorted(zip(map(len, texts), values, strict=True)), key=lambda pair: pair[0])
        return " OR ".join(f"LEFT({subject}, {n}) IN ({', '.join(v for _, v in group)})" for n, group in by_length)
    return f"{subject} IN ({', '.join(values)})" if operator == "IN" else f"{subject} {operator} {values[0]}"


def _is_moment(dtype: pl.DataType) -> bool:
    return dtype in (pl.Date, pl.Datetime)
