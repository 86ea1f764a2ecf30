"""Gives a text file of any size, encoding and packing as runs of whole lines."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from persontime.errors import StudyError
from persontime.sources.formats.limits import LONGEST_LINE, check_lines
from persontime.sources.formats.packed import blocks_of
from persontime.study.decoding import Decoder

EDGE = 2**18
"""How many bytes at each end of a file are looked at, unless its lines are long."""
_FEWEST_LINES, _WIDEST_EDGE = 4, 2**24


class Lines(NamedTuple):
    """Some whole lines in UTF-8, the number of the first, and how many line feeds they hold."""

    text: bytes
    first: int
    feeds: int

    @classmethod
    def of(cls, text: bytes, first: int) -> "Lines":
        """The lines of a text."""
        return cls(text, first, int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))))

    def joined(self, following: "Lines") -> "Lines":
        """These lines and the next."""
        return Lines(self.text + following.text, self.first, self.feeds + following.feeds)

    def below(self, count: int) -> "Lines":
        """All but the first few lines."""
        rest = b"".join(self.text.split(b"\n", count)[count:])
        return Lines(rest, self.first + count, max(self.feeds - count, 0))


def edge_of(text: bytes) -> int:
    """How many bytes at each end of a text to look at, so that they hold some whole lines."""
    edge = EDGE
    while edge < min(len(text), _WIDEST_EDGE) and max(map(text[:edge].count, b"\n\r")) < _FEWEST_LINES:
        edge *= 2
    return edge


class TextFile:
    """Each pass over it reads the file anew."""

    def __init__(self, path: Path, name: str, encoding: str | None, section: str) -> None:
        advice = f"Save the file as UTF-8, or set encoding under [{section}]."
        self.name, self.decoder = name, Decoder(partial(blocks_of, path, name), encoding, name, advice)

    def runs(self) -> Iterator[Lines]:
        """One or more runs. The first holds the file's start, and the last its end."""
        runs = self._runs()
        held = next(runs)
        coming = None
        for run in runs:
            if len(held.text) <= edge_of(held.text):
                held = held.joined(run)
            elif len((coming := coming.joined(run) if coming else run).text) > EDGE:
                yield held
                held, coming = coming, None
        yield held.joined(coming) if coming else held

    def _runs(self) -> Iterator[Lines]:
        blocks, line, rest = iter(self.decoder), 1, b""
        start = next(blocks)
        if b"\0" in start[:EDGE]:
            raise StudyError(f"{self.name} is not text, nor in another format that can be read. Save it as CSV.")
        returns = b"\r" in start and re.search(rb"\r(?!\n)", start[:EDGE].removesuffix(b"\r"))
        for block in chain([start], blocks):
            if returns:
                # A line feed may follow the last returns.
                block, rest = rest + block, b""
                ended = block.rstrip(b"\r")
                block = _with_feeds(ended) + block[len(ended) :]
            if len(rest) + len(block) > LONGEST_LINE:
                check_lines(rest + block, self.name, first_line=line)
            if end := block.rfind(b"\n") + 1:
                yield (run := Lines.of(b"".join([rest, memoryview(block)[:end]]), line))
                line, rest = line + run.feeds, b""
            rest += block[end:]
        yield Lines.of((_with_feeds(rest) if returns else rest).rstrip(b"\x1a"), line)


def _with_feeds(text: bytes) -> bytes:
    return re.sub(rb"\r+\n|\r", b"\n", text)


def marking_the_last(runs: Iterable[Lines]) -> Iterator[tuple[Lines, bool]]:
    """Each of one or more runs, with whether it is the last."""
    held = next(runs := iter(runs))
    for run in runs:
        yield held, False
        held = run
    yield held, True


def line_finder(
    name: str, heights: Sequence[int], runs: Callable[[], Iterable[Lines]], numbers: Callable[[Lines], Iterable[int]]
) -> Callable[[int], str]:
    """What tells where a row stands, given how many rows each run gave, and the lines of a run's rows."""

    def locate(row: int) -> str:
        starts = [0, *accumulate(heights[:-1])]
        index = bisect_right(starts, row) - 1
        run, within = next(islice(runs(), index, None)), row - starts[index]
        return f"{name}, line {next(islice(numbers(run), within, None), run.first + within)}"

    return locate
