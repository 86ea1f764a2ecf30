"""Writes a test of a group of columns as tests of each."""

from collections.abc import Callable, Sequence
from functools import reduce

from sqlglot import exp

from persontime.errors import StudyError
from persontime.sources.sql.syntax import COMPARISONS, rewritten

_TESTS = (*COMPARISONS, exp.In, exp.Between, exp.Like, exp.ILike, exp.RegexpLike, exp.Escape)
_BOUNDS = (exp.LT, exp.LTE, exp.GT, exp.GTE)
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
        return exp.Not(this=of_any(test, groups[0])) if negated else of_any(test, groups[0])

    def of_any(test: exp.Expr, group: str) -> exp.Expr:
        tests = (_of_column(test, group, column) for column in members(group))
        return exp.Is(this=reduce(lambda a, b: exp.Or(this=a, expression=b), tests), expression=exp.true())

    def join_bounds(node: exp.Expr) -> exp.Expr:
        """The two ends of a range must hold of the same column, as in BETWEEN."""
        if not isinstance(node, exp.And):
            return node
        parts = list(node.flatten())
        for group in groups_in(node):
            bounds = [part for part in parts if isinstance(part, _BOUNDS) and groups_in(part) == [group]]
            if len({type(part) for part in bounds}) > 1:
                parts = [part for part in parts if part not in bounds] + [of_any(_all_of(bounds), group)]
        return _all_of(parts) if len(parts) < len(list(node.flatten())) else node

    tree = rewritten(rewritten(tree, join_bounds), change)
    if left := groups_in(tree):
        raise StudyError(
            f"{key_path}: {left[0]} is a group of columns, so it can only be tested, as with IN, LIKE or =. "
            f"To ask whether any of them has a value, write {left[0]} LIKE '%'. For a row for each value, use stack."
        )
    return tree


def _all_of(tests: Sequence[exp.Expr]) -> exp.Expr:
    return reduce(lambda a, b: exp.And(this=a, expression=b), tests)


def _of_column(test: exp.Expr, group: str, column: str) -> exp.Expr:
    return test.transform(lambda node: exp.column(column) if node.key == "column" and node.name == group else node)
