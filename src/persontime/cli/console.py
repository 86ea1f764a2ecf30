"""Diagnostics and progress. They go to stderr, so that stdout holds only results."""

import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from persontime.notes import Note
from persontime.text import LONGEST_LINE, printable

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 10.0


def tell(message: str) -> None:
    """Says something to the user."""
    print(printable(message), file=sys.stderr)


def tell_notes(notes: Iterable[Note]) -> None:
    """Tells the notes, the warnings first."""
    for note in sorted(notes, key=lambda note: not note.warning):
        text, room = (
            f"{'Warning' if note.warning else 'Note'}: {note}",
            min(shutil.get_terminal_size().columns, LONGEST_LINE),
        )
        tell(textwrap.fill(text, room, subsequent_indent="  ", break_on_hyphens=False) if sys.stderr.isatty() else text)


class _Progress:
    """The stage and the time left in it: redrawn on a terminal, and now and then a new line in a log."""

    def __init__(self) -> None:
        self.on_terminal = sys.stderr.isatty()
        self.stage, self.began, self.done_then = "", 0.0, 0
        self.due = time.monotonic() + _QUIET_SECONDS
        self.width = 0

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage != self.stage or done < self.done_then:
            self.stage, self.began, self.done_then = stage, now, done
        if now < self.due:
            return
        self.due = now + (0.2 if self.on_terminal else _SECONDS_BETWEEN_LINES)
        line = f"{stage}: {done / max(total, 1):.0%}"
        if done > self.done_then:
            seconds = round((now - self.began) * (total - done) / (done - self.done_then))
            line += f", about {seconds // 60}:{seconds % 60:02} left"
        if self.on_terminal:
            print(f"\r{line:<{self.width}}", end="", file=sys.stderr, flush=True)
            self.width = len(line)
        else:
            tell(line)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A function to call with the stage, the steps done and the steps in all. Short work shows nothing."""
    shown = _Progress()
    try:
        yield shown
    finally:
        if shown.width:
            print(f"\r{'':<{shown.width}}\r", end="", file=sys.stderr)
