import pytest
from support.tabulated import on_cells

from persontime import StudyError
from persontime.analyses.models.formula import Formula


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a * b + c", "a b c a:b"),
        ("~ 1 + a + a", "a"),
        ("(a + b + c)^2 - a:b", "a b c a:c b:c"),
        ("a / b", "a a:b"),
        ("a + (b + c):a", "a a:b a:c"),
        ("`my age` + age.group", "my age age.group"),
        ("1", ""),
    ],
)
def test_operators_mean_what_they_do_in_r(text, terms):
    assert " ".join(":".join(factor.split for factor in term) for term in Formula.of(text).terms) == terms


@pytest.mark.parametrize(
    "text",
    [
        "x + {CODE}",
        "I(CODE)",
        "C(CODE)",
        "C(x, CODE)",
        "log(CODE)",
        "spline(x, df=CODE)",
        "spline(x, knots=[1, CODE])",
        "x + CODE",
        "(x)(CODE)",
        "x[CODE]",
        "`x` + `CODE`",
        "x\n+ CODE",
    ],
)
def test_a_formula_never_runs_code(text, tmp_path):
    mark = tmp_path / "ran"
    code = f"__import__('pathlib').Path({mark.as_posix()!r}).touch()"
    with pytest.raises(StudyError, match="formula"):
        on_cells({"x": [0, 1], "deaths": [1, 2], "years": [5, 5]}, kind="poisson", formula=text.replace("CODE", code))
    assert not mark.exists()


def test_names_and_levels_that_look_like_code_are_only_text():
    cells = {"exit(1)": ["1 / 0", "v0[T.1]"], "deaths": [1, 2], "years": [5, 5]}
    table = on_cells(cells, kind="poisson", formula="`exit(1)`")["a"]
    assert table.select("term", "level", "estimate").rows() == [("exit(1)", "v0[T.1]", pytest.approx(2))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends where it needs"),
        ("deaths ~ x", "right of"),
        ("x - 1", "intercept"),
        ("x y", "an operator"),
        ("x^2", "not a power"),
        ("poly(x, 2)", "not a function"),
        ("spline(x, degree=2)", "no option"),
        ("spline(x, df=0)", "whole number"),
        ("spline(x, knots=[3, 2])", "rising"),
        ("(" * 500 + "x" + ")" * 500, "brackets"),
        (" * ".join(f"x{n}" for n in range(40)), "more than 200 terms"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(StudyError, match=message):
        Formula.of(text)
