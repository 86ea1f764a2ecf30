import polars as pl
import pytest

from persontime.errors import StudyError
from persontime.sources import condition

CODES = "a,n\n7,3\n250,20000\n"


@pytest.mark.parametrize(
    "expression",
    [
        "LPAD(a, 9000000000, 'b')",
        "RPAD(a, n)",
        "REPEAT('b', 9000000000)",
        "REPEAT(REPEAT('b', 200), 200)",
        "REPLACE(REPEAT('b', 200), 'b', REPEAT('c', 200))",
        "REGEXP_REPLACE(REPEAT('b', 200), 'b', REPEAT('c', 200), 'g')",
        "REPEAT('b', 6000) || REPEAT('b', 6000)",
    ],
)
def test_too_long_a_text_is_refused_before_it_is_built(opened, expression):
    with pytest.raises(StudyError, match="a text of more than 10,000 characters"):
        opened(CODES).values("text", expression)


def test_ordinary_padding_and_recoding_pass(opened):
    assert opened(CODES).values("text", "LPAD(a, 4, '0') || REPLACE(a, '7', 'seven')") == ["0007seven", "0250250"]


def test_a_condition_on_levels_is_checked_once_they_are_known():
    levels = pl.DataFrame({"a": ["7", "8"], "n": [3, 20000]})
    test = condition("LPAD(a, n, '0') = '007'", levels.schema, "where")
    assert levels.head(1).select(test).item() is True
    with pytest.raises(StudyError, match="a text of more than 10,000 characters"):
        levels.select(test)
