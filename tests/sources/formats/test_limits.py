import bz2
import gzip

import pytest

from persontime.errors import StudyError
from persontime.sources.formats.limits import LONGEST_LINE, MOST_COLUMNS


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_endless_line_is_refused(opened, pack):
    with pytest.raises(StudyError, match="line 3 is longer than the limit"):
        opened(pack(b"x\n1\n" + b"a" * (LONGEST_LINE + 1)))


def test_an_endless_line_is_refused_before_the_rest_is_unpacked(opened):
    with pytest.raises(StudyError, match="line 1 is longer than the limit"):
        opened(gzip.compress(b"a" * 2 * LONGEST_LINE) + b"damaged")


def test_too_many_columns_are_refused(opened):
    with pytest.raises(StudyError, match="line 1 has 50,001 columns"):
        opened("a," * MOST_COLUMNS + "a\n")


def test_a_header_longer_than_the_part_that_is_sampled(opened):
    assert opened(f"{'a' * 300_000},x\n1,2\n").values("number") == [2]


@pytest.mark.parametrize("level", [1, 5, 9])
def test_every_level_of_bzip2(opened, level):
    assert opened(bz2.compress(b"x\n7\n", level), "a.csv.bz2").values("number") == [7]
