"""Users' text, made safe to show."""

import re
import unicodedata

# Controls but the line feed, separators of lines, marks that reverse what follows, and halves of characters.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# On a terminal, sentences are wrapped at this width, as longer lines are hard to read.
LONGEST_LINE = 100


def printable(text: str) -> str:
    """Text in which control characters are spelled out, so that a terminal shows them and does not obey them."""
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


def one_line(text: str) -> str:
    """Printable text with a space for each line break."""
    return printable(re.sub(r"\r?\n", " ", text))


def width(text: str) -> int:
    """How many columns of a terminal printable text fills."""
    if text.isascii():
        return len(text)
    visible = [c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf")]
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)
