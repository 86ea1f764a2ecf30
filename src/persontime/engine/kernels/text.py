"""Reading whole numbers and dates from delimited text, about four times as fast as a general parser."""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, NEVER, Bytes, Ints, Out
from persontime.engine.jit import Kernel, step

TEXT, WHOLE, DATE = range(3)
EMPTY = NEVER
_FEED, _RETURN, _SPACE, _QUOTE, _DASH, _ZERO = b'\n\r "-0'
_MOST_DIGITS = 18


@step
def _at(text: Bytes, i: int) -> int:
    return int(text[i & INDEX_MASK])


@step
def _digit(text: Bytes, i: int) -> int:
    """Far below zero for any other byte."""
    digit = _at(text, i) - _ZERO
    return digit if 0 <= digit <= 9 else -100_000


@step
def _whole(text: Bytes, start: int) -> tuple[int, int]:
    """A number as it would be printed, and where it ends. For anything else, that is where it starts."""
    i, value = start, 0
    while i - start < _MOST_DIGITS and _digit(text, i) >= 0:
        value, i = value * 10 + _at(text, i) - _ZERO, i + 1
    return value, start if i - start > 1 and _at(text, start) == _ZERO else i


@step
def _date(text: Bytes, i: int, month_starts: Ints) -> tuple[int, int]:
    """The same for a date such as 2020-01-31, as a day from 1970."""
    if i + 10 >= len(text) or _at(text, i + 4) != _DASH or _at(text, i + 7) != _DASH:
        return 0, i
    year = 1000 * _digit(text, i) + 100 * _digit(text, i + 1) + 10 * _digit(text, i + 2) + _digit(text, i + 3)
    month, day = 10 * _digit(text, i + 5) + _digit(text, i + 6), 10 * _digit(text, i + 8) + _digit(text, i + 9)
    if year < 1000 or not 1 <= month <= 12 or day < 1:
        return 0, i
    index = (12 * year + month - 1) & INDEX_MASK
    value = int(month_starts[index]) + day - 1
    return value, i + 10 if value < month_starts[index + 1] else i


@step
def _past_quotes(text: Bytes, i: int) -> int:
    """From within a quoted value, where it ends. That is the text's length if it never does."""
    while i < len(text) - 1:
        if _at(text, i) == _QUOTE:
            if _at(text, i + 1) != _QUOTE:
                return i + 1
            i += 1
        i += 1
    return len(text)


@Kernel
def parse(text: Bytes, delimiter: int, kinds: Out, starts: Ints, month_starts: Ints, values: Out) -> int:
    """Reads the columns of each kind into `values`, from their `starts`. The text ends with a line feed.

    A column with a cell of another form becomes `TEXT`. Returns the number of rows, or -1 unless each has the right
    number of cells, regular quotes, and something in its first cell.
    """
    i = row = 0
    while i < len(text):
        if _at(text, i + (_at(text, i) == _QUOTE)) <= _QUOTE or _at(text, i) == delimiter:
            return -1
        for column in range(len(kinds)):
            quoted = _at(text, i) == _QUOTE
            i += quoted
            start, kind = i, kinds[column]
            if kind != TEXT:
                value, i = _whole(text, i) if kind == WHOLE else _date(text, i, month_starts)
                values[(starts[column] + row) & INDEX_MASK] = value if i > start else EMPTY
            read = i
            if quoted:
                i = _past_quotes(text, i)
                if i == len(text):
                    return -1
            else:
                while _at(text, i) != delimiter and _at(text, i) != _FEED and _at(text, i) != _RETURN:
                    if _at(text, i) == _QUOTE:
                        return -1
                    i += 1
            if i - quoted > read:
                kinds[column] = TEXT
            last = column == len(kinds) - 1
            i += last and _at(text, i) == _RETURN
            if _at(text, i) != (_FEED if last else delimiter):
                return -1
            i += 1
        row += 1
    return row


@Kernel
def last_record_end(text: Bytes, delimiter: int) -> int:
    """Where the last line ends that is not within a quoted value. Only the start of a cell can open one."""
    i = end = 0
    opening = True
    while i < len(text):
        byte = _at(text, i)
        i = _past_quotes(text, i + 1) if opening and byte == _QUOTE else i + 1
        opening = byte in (delimiter, _FEED) or (opening and byte == _SPACE)
        if byte == _FEED:
            end = i
    return end
