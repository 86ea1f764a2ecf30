"""Parses a SQL expression into sqlglot's tree. Import it late, as sqlglot takes a while to load.

Only the allowed kinds of node pass, which is why an expression cannot read a file or run code.
"""

import re
import sys
from collections.abc import Callable, Iterator

from sqlglot import ParseError, Tokenizer, exp
from sqlglot.parsers.postgres import PostgresParser
from sqlglot.tokenizer_core import Token, TokenType

from persontime.errors import StudyError

COMPARISONS: dict[type[exp.Expr], str] = {
    exp.EQ: "=", exp.NEQ: "<>", exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">="
}  # fmt: skip
ARITHMETIC: dict[type[exp.Expr], str] = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.Mod: "%"}
DEEPEST, MOST_OPERATIONS = 200, 20_000

_LEAVES = (exp.Column, exp.Literal, exp.Boolean, exp.Null, exp.Interval, exp.DataType, exp.Var)
_ALLOWED = {
    *(*_LEAVES, *COMPARISONS, *ARITHMETIC, exp.Paren, exp.Neg, exp.DPipe, exp.And, exp.Or, exp.Not, exp.Is, exp.In),
    *(exp.Between, exp.NullSafeEQ, exp.NullSafeNEQ, exp.Like, exp.ILike, exp.Escape, exp.RegexpLike, exp.Case, exp.If),
    *(exp.Cast, exp.TryCast, exp.Anonymous, exp.Extract, exp.Substring, exp.StrPosition, exp.Trim),
}
_TOKEN = re.compile(
    r"""\s+|--[^\n]*
    |(?P<text>'(?:[^']|'')*')
    |(?P<quoted>"(?:[^"]|"")+"|`[^`]+`)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?!\w))
    |(?P<word>\w[\w.]*)
    |(?P<sign><>|!=|<=|>=|==|\|\||::|[-+*/%=<>(),~])""",
    re.VERBOSE,
)
_KEYWORDS = {**Tokenizer.SINGLE_TOKENS, **Tokenizer.KEYWORDS, "~": TokenType.RLIKE, "INT8": TokenType.BIGINT}
_BEFORE_A_VALUE = {
    *("AND", "OR", "IN", "BETWEEN", "LIKE", "ILIKE", "REGEXP", "ESCAPE", "WHEN", "THEN", "ELSE", "FROM", "FOR")
}
_AFTER_A_NAME = {*COMPARISONS.values(), "!=", "==", "IS", "IN", "AND", "OR", "THEN", ")", ",", ""}
_WITH_OWN_GRAMMAR = ("CAST", "TRY_CAST", "EXTRACT", "SUBSTRING", "POSITION", "TRIM")
_CALL = "call "
_FRAMES_A_LEVEL = 40


class Excerpt(str):
    """Part of a parsed expression, where text is due. It keeps its tree, which its text might not give again."""

    tree: exp.Expr

    @classmethod
    def of(cls, node: exp.Expr) -> "Excerpt":
        """The part at a node."""
        excerpt = cls(node.name if isinstance(node, exp.Column) else node.sql())
        excerpt.tree = node.copy()
        return excerpt


def parse(text: str, key_path: str) -> exp.Expr:
    """The tree of an expression. `key_path` begins any message.

    A function with ordinary arguments is `Anonymous`, and the name of a code list is the `field` of its `In`.
    """
    if isinstance(text, Excerpt):
        return text.tree.copy()
    limit = sys.getrecursionlimit()
    try:
        sys.setrecursionlimit(limit + DEEPEST * _FRAMES_A_LEVEL)
        # PostgreSQL's grammar, in which x > 0 IS NULL tests the comparison and not the 0.
        tree = PostgresParser().parse_into(exp.Condition, list(_tokens(text)), text)[0]
        if tree is None:
            raise ParseError("a value is missing.")
        return bounded(rewritten(tree, _checked), key_path)
    except ParseError as error:
        raise StudyError(f'{key_path}: cannot read "{text}": {_cause(error)}') from None
    except RecursionError:
        raise too_long(key_path) from None
    finally:
        sys.setrecursionlimit(limit)


def columns_of(tree: exp.Expr) -> list[str]:
    """The columns named, each once."""
    return list(dict.fromkeys(column.name for column in tree.find_all(exp.Column, bfs=False)))


def rewritten(tree: exp.Expr, change: Callable[[exp.Expr], exp.Expr]) -> exp.Expr:
    """The tree with each node changed in place, from the leaves up."""
    for node in reversed(list(tree.dfs(prune=lambda node: isinstance(node, _LEAVES)))[1:]):
        parent, key, index = node.parent, node.arg_key, node.index
        if parent and key and (changed := change(node)) is not node:
            parent.set(key, changed, index)
    return change(tree)


def bounded(tree: exp.Expr, key_path: str) -> exp.Expr:
    """The tree, unless it is too large to work with. A part that is used twice counts twice."""
    operations, waiting = 0, [(tree, 1)]
    while waiting:
        node, depth = waiting.pop()
        if not isinstance(node, _LEAVES):
            operations += 1
            if depth > DEEPEST or operations > MOST_OPERATIONS:
                raise too_long(key_path)
            # A long chain of alternatives is read as a flat list, so that its depth is no limit.
            chain = type(node) if isinstance(node, exp.Connector) else exp.Paren
            waiting += [(part, depth + (type(part) not in (chain, exp.Paren))) for part in node.iter_expressions()]
            if isinstance(node, exp.In) and len(node.expressions) > 1:
                # It may be written out as comparisons, each with its own copy of the subject.
                waiting.append((node.this, depth + 1))
    return tree


def too_long(key_path: str) -> StudyError:
    """The refusal of an expression for its size."""
    return StudyError(f"{key_path}: the expression is too long, with the derived columns that it uses. Simplify it.")


def _words(text: str) -> Iterator[re.Match[str]]:
    at = 0
    while at < len(text):
        if not (match := _TOKEN.match(text, at)):
            sign, advice = text[at], "Write AND and OR as words, and text in 'straight quotes'."
            raise ParseError(f"a quote ({sign}) is not closed." if sign in "'\"`" else f"{sign} is not SQL. {advice}")
        if match.lastgroup:
            yield match
        at = match.end()


def _tokens(text: str) -> Iterator[Token]:
    """sqlglot's own tokenizer would take columns such as `end`, `left` and `dx.1` for SQL.

    Here a word is a name wherever a value is due, and a keyword only elsewhere.
    """
    words = list(_words(text))
    upper = ["", "", *(match[0].upper() for match in words), ""]
    value_due, previous = True, TokenType.VAR
    for index, match in enumerate(words):
        (opener, before, word, after), written = upper[index : index + 4], match[0]
        kind = _KEYWORDS.get(word, TokenType.VAR)
        if value_due and word == "+":
            continue
        if not value_due and match.lastgroup in ("text", "quoted", "number"):
            raise ParseError(f"an operator should come before {written}.")
        if value_due and match.lastgroup == "sign" and word not in "(-" and before + word != "()":
            raise ParseError(f"a value should come before {written}.")
        if match.lastgroup in ("text", "quoted"):
            kind = TokenType.STRING if match.lastgroup == "text" else TokenType.IDENTIFIER
            written, value_due = written[1:-1].replace(written[0] * 2, written[0]), False
        elif match.lastgroup == "number":
            kind, value_due = TokenType.NUMBER, False
        elif match.lastgroup == "sign":
            value_due = word not in (")", "::")
        elif word == "SELECT":
            raise ParseError("an expression can use only the columns of its own table, so no SELECT.")
        elif not value_due or (previous, word) == (TokenType.CASE, "WHEN"):
            value_due = word in _BEFORE_A_VALUE
            if (before, word) == ("DOUBLE", "PRECISION"):
                continue
        elif word in ("NULL", "TRUE", "FALSE"):
            value_due = False
        elif (opener, before) == ("EXTRACT", "("):
            kind, value_due = TokenType.STRING, False
        elif opener == "TRIM" and word in ("BOTH", "LEADING", "TRAILING") and after != ")":
            value_due = after != "FROM"
        elif not _begins_a_value(word, after):
            is_call = after == "("
            kind, value_due = TokenType.VAR if is_call else TokenType.IDENTIFIER, False
            # Under its own name, a function would be read with the arguments of some other database.
            written = _CALL + word if is_call and word not in _WITH_OWN_GRAMMAR else written
        previous = kind
        yield Token(kind, written, start=match.start(), end=match.end() - 1)
    if value_due:
        raise ParseError("a value is missing at the end.")


def _begins_a_value(word: str, after: str) -> bool:
    if word in ("DATE", "TIMESTAMP", "INTERVAL"):
        return after.startswith("'") or (word == "INTERVAL" and after[:1].isdigit())
    return word == "NOT" or (word == "CASE" and after not in _AFTER_A_NAME)


def _checked(node: exp.Expr) -> exp.Expr:
    if isinstance(node, exp.Anonymous):
        node.set("this", node.name.removeprefix(_CALL))
    elif isinstance(node, exp.In) and isinstance(field := node.args.get("field"), exp.Column):
        node.set("field", exp.Var(this=field.name))
    elif isinstance(node, exp.In) and not node.expressions:
        raise ParseError("IN needs a list in brackets, or the name of a code list.")
    elif isinstance(node, exp.Is) and not isinstance(node.expression, exp.Null | exp.Boolean):
        raise ParseError("IS should be followed by NULL, TRUE or FALSE. To compare values, write =.")
    elif type(node) not in _ALLOWED or node.args.get("symmetric") or node.args.get("format"):
        raise ParseError(f"{node.sql().replace(_CALL.upper(), '')} is not among the things that an expression can do.")
    return node


def _cause(error: ParseError) -> str:
    if not error.errors:
        return str(error)
    problem, found = error.errors[0]["description"], error.errors[0]["highlight"]
    if problem.startswith("Invalid expression"):
        return f"an operator should come before {found}."
    if expected := re.match(r"Expect(?:ing|ed) (\)|END|AS|FROM|TYPE)", problem):
        return f"{expected[1].replace('TYPE', 'a type')} is missing near {found}."
    return f"something is missing or out of place near {found}."
