"""Reads a text file, once and in pieces. Numbers and ids stay text until a section says what they mean."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from persontime.engine.kernels.text import last_record_end
from persontime.notes import Note
from persontime.sources.formats.agencies import without_eurostat_flags, without_wonder_totals
from persontime.sources.formats.aligned import scan_positions, tab_separated
from persontime.sources.formats.dialect import dialect_of, gap_between_columns, records, without_footer
from persontime.sources.formats.layout import filled, record_layout, refuse_repeated_names
from persontime.sources.formats.limits import LONGEST_LINE
from persontime.sources.formats.lines import Lines, TextFile, edge_of, line_finder, marking_the_last
from persontime.sources.formats.parsing import Parser, unclosed_quote
from persontime.sources.scan import Scan, worth_keeping
from persontime.sources.spool import Piece, Spool, estimated_bytes, table_of
from persontime.study.source import Location
from persontime.threads import in_threads


def scan_text(
    path: Path, name: str, location: Location, section: str, needed: Callable[[str], bool], spool: Spool
) -> Scan:
    """The table in a text file."""
    file = TextFile(path, name, location.encoding, section)
    if location.positions:
        scan = file.decoder.settling(partial(scan_positions, file, location, section, spool))
    else:
        scan = file.decoder.settling(lambda: _Delimited(file, location, section).scan(needed, spool))
    encoding = file.decoder.encoding
    scan.guessed = {"encoding": encoding} | scan.guessed
    if location.encoding is None and not encoding.startswith("utf"):
        advice = f"If accented letters look wrong, set encoding under [{section}]."
        scan.notes.append(Note.of("reading", f"{scan.name} is not UTF-8, and was read as {encoding}. {advice}"))
    return scan


class _Delimited:
    """A file whose columns are set apart by a delimiter, or by spaces."""

    def __init__(self, file: TextFile, location: Location, section: str) -> None:
        self._file, self._section = file, section
        runs = marking_the_last(file.runs())
        first, alone = next(runs)
        self._gap = gap_between_columns(first.text, location)
        self._location = location.model_copy(update={"delimiter": "\t"}) if self._gap else location
        start = self._with_tabs(first).text
        self._dialect = dialect_of(start[: edge_of(start)], file.name, self._location)
        self._footer: list[list[str]] = []
        self._large = not alone
        self._first_pass = self._bodies(chain([(first, alone)], runs))

    def scan(self, needed: Callable[[str], bool], spool: Spool) -> Scan:
        """Reads it."""
        name, dialect, section = self._file.name, self._dialect, self._section
        first = next(self._first_pass)
        parser = Parser(first, dialect, name, self._location, section, large=self._large)
        top = parser.rows(first, dialect.names)
        kept = worth_keeping(top, needed) if self._large else dialect.names

        def piece(lines: Lines) -> tuple[pl.Schema, Piece]:
            rows = top.select(kept) if lines is first else parser.rows(lines, kept)
            return rows.schema, spool.keep(rows)

        schemas, pieces = zip(*in_threads(piece, chain([first], self._first_pass), spool.threads), strict=True)
        types = {column: {schema[column] for schema in schemas} for column in kept}
        stored = dict.fromkeys(dialect.names, pl.String()) | {
            key: own.pop() for key, own in types.items() if len(own) == 1
        }
        rows = table_of(pieces, pl.Schema(stored), partial(self._again, parser))
        locate = line_finder(name, [each.height for each in pieces], self._reread, self._lines_of_rows)
        size, decimal = estimated_bytes(pieces), None if dialect.delimiter == ";" else "."
        scan = Scan(name, rows, size, untyped=True, decimal=decimal, locator=locate)
        scan.whole = [column for column, dtype in stored.items() if dtype == pl.Int64]
        scan.first_rows = top.head(Scan.FIRST_ROWS).cast(pl.Schema(stored)) if self._large else None
        scan.guessed["delimiter"] = " " if self._gap else dialect.delimiter
        stated = self._location.footer_lines is not None
        record_layout(scan, dialect.header_line, self._footer, section, stated=stated)
        refuse_repeated_names(scan, dialect.header, self._location)
        return without_eurostat_flags(without_wonder_totals(scan, self._footer, section, keep=stated))

    def _again(self, parser: Parser, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        return (parser.rows(lines, columns) for lines in self._reread())

    def _reread(self) -> Iterator[Lines]:
        return self._bodies(marking_the_last(self._file.runs()))

    def _lines_of_rows(self, lines: Lines) -> Iterator[int]:
        single = len(self._dialect.names) == 1
        return (line for line, cells in records(lines, self._dialect) if single or filled(cells))

    def _with_tabs(self, lines: Lines) -> Lines:
        titles = lines.first == 1 and self._location.header_line is None
        return lines._replace(text=tab_separated(lines.text, self._gap, titles=titles)) if self._gap else lines

    def _bodies(self, runs: Iterable[tuple[Lines, bool]]) -> Iterator[Lines]:
        """The runs without the header and the footer, each with whole records."""
        rest = None
        for run, last in runs:
            lines = self._with_tabs(run).below(self._dialect.lines_above) if run.first == 1 else self._with_tabs(run)
            lines, rest = rest.joined(lines) if rest else lines, None
            if last:
                lines, self._footer = without_footer(lines, self._dialect, self._location)
            elif b'"' in lines.text:
                end = last_record_end(np.frombuffer(lines.text, np.uint8), ord(self._dialect.delimiter))
                if end < len(lines.text):
                    whole = Lines.of(lines.text[:end], lines.first)
                    lines, rest = whole, Lines.of(lines.text[end:], whole.first + whole.feeds)
                    if len(rest.text) > LONGEST_LINE:
                        raise unclosed_quote(self._file.name, rest.first)
            yield lines
