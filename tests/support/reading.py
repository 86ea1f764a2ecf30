"""Reads one table through the public interface of the sources layer."""

from pathlib import Path

import polars as pl

from persontime.sources import Field, Reader, reading
from persontime.study.source import Location


class Opened:
    """A table, with the reader's notes and guesses."""

    def __init__(self, source=None, *, numbers=False, zone=None, spool=None, cache=None, **keys):
        is_file = isinstance(source, Path)
        self.reader = Reader(source.parent if is_file else Path(), numbers=numbers, zone=zone, spool=spool, cache=cache)
        self.location = Location(**({"file": source.name} if is_file else {"data": source}), **keys)
        self.table = self.reader.open(self.location, "outcomes.x")

    def frame(self, role, expression, key="at"):
        rows = self.table.rows(self.location, "outcomes.x", {"x": Field(role, expression, key)})
        with reading(self.table.name):
            return rows.collect()

    def values(self, role, expression="x", key="at"):
        """The values, with the text of each that could not be read in angle brackets."""
        rows = self.frame(role, expression, key)
        texts = rows.get_column("x.unreadable", default=pl.repeat(None, len(rows), eager=True))
        return [value if text is None else f"<{text}>" for value, text in zip(rows["x"], texts, strict=True)]

    @property
    def notes(self):
        return "\n".join(map(str, self.reader.notes))

    @property
    def guessed(self):
        return self.reader.inputs()[0]["guessed"]


def column(texts, role, key="at", **keys):
    """One column of text, read in a role."""
    return Opened(pl.DataFrame({"x": texts}, schema={"x": pl.String}), **keys).values(role, key=key)
