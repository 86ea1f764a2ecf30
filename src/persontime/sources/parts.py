"""Recognizes files that are numbered parts of one table."""

import glob
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

_NUMBERED = re.compile(r"(.*?)([0-9]+)((?:[^0-9]|(?<=\.bz)2|(?<=\.sas)7)*)")


def pattern_of(name: str) -> str:
    """A file's name as a glob in which its last number may be any."""
    found = _NUMBERED.fullmatch(name)
    return f"{glob.escape(found[1])}[0-9]*{glob.escape(found[3])}" if found else glob.escape(name)


def are_parts(names: Sequence[str], beside: Sequence[str]) -> bool:
    """Whether names count up from 0 or 1 with no gap, and their pattern fits none of the others `beside` them."""
    pattern = pattern_of(names[0])
    numbers = sorted(int(found[2]) for name in names if (found := _NUMBERED.fullmatch(name)))
    alike = all(pattern_of(name) == pattern for name in names)
    alone = {name for name in beside if fnmatchcase(name, pattern)} == set(names)
    return alike and alone and numbers in (list(range(len(names))), list(range(1, len(names) + 1)))
