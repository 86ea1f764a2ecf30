"""Writes a test of a group of columns as tests of each."""

from collections.abc import Callable
from functools import reduce

from sqlglot import exp

from persontime.errors import StudyError
from persontime.sources.sql.syntax import COMPARISONS, rewritten

_TESTS = (*COMPARISONS, exp.In, exp.Between, exp.Like, exp.ILike, exp.RegexpLike, exp.Escape)
_FUNCTIONS = ("STARTS_WITH", "ENDS_WITH", "REGEXP_LIKE")


def without_groups(tree: exp.Expr, key_path: str, members: Callable[[str], list[str]]) -> exp.Expr:
    """The parsed tree with no group in it. `members` gives a group's columns, and none for any other name."""

    def groups_in(node: exp.Expr) -> list[str]:
        return list(dict.fromkeys(each.name for each in node.find_all(exp.Column) if members(each.name)))

    def change(node: exp.Expr) -> exp.Expr:
        is_test = isinstance(node, _TESTS) or (isinstance(node, exp.Anonymous) and node.name in _FUNCTIONS)
        if not is_test or isinstance(node.parent, exp.Escape) or not (groups := groups_in(node)):
            return node
        if len(groups) > 1:
            raise StudyError(f"{key_path}: one test uses the groups {' and '.join(groups)}. Test each on its own.")
        like = node.this if isinstance(node, exp.Escape) else node
        negated = like.args.pop("negate", False) or isinstance(node, exp.NEQ)
        test = exp.EQ(**node.args) if isinstance(node, exp.NEQ) else node
        tests = (_of_column(test, groups[0], column) for column in members(groups[0]))
        either = reduce(lambda a, b: exp.Or(this=a, expression=b), tests)
        holds = exp.Is(this=either, expression=exp.true())
        return exp.Not(this=holds) if negated else holds

    tree = rewritten(tree, change)
    if left := groups_in(tree):
        raise StudyError(
            f"{key_path}: {left[0]} is a group of columns, so it can only be tested, as with IN, LIKE or =. "
            f"To ask whether any of them has a value, write {left[0]} LIKE '%'. For a row for each value, use stack."
        )
    return tree


def _of_column(test: exp.Expr, group: str, column: str) -> exp.Expr:
    return test.transform(lambda node: exp.column(column) if node.key == "column" and node.name == group else node)
