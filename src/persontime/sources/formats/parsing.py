"""Turns some lines of delimited text into rows, by the fastest way that reads them rightly."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import islice

import numpy as np
import polars as pl

from persontime.engine.arrays import Ints, empty
from persontime.engine.clocks import month_starts
from persontime.engine.kernels import text as kernels
from persontime.errors import StudyError
from persontime.sources.formats.dialect import Dialect, is_strict, records
from persontime.sources.formats.layout import filled, has_content
from persontime.sources.formats.limits import check_columns
from persontime.sources.formats.lines import Lines
from persontime.study.source import Location

_ISO_DATE, _WHOLE = "[0-9]{4}-[0-9]{2}-[0-9]{2}", "0|[1-9][0-9]{0,17}"
_ROWS_SAMPLED = 200


class Parser:
    """Reads the runs of one file. Cells are text, but for `dates` and, in a `large` file, plainly `whole` numbers.

    Those columns are guessed from the first rows, and are text too in a run where any of their cells has another form.
    """

    def __init__(
        self, first: Lines, dialect: Dialect, name: str, location: Location, section: str, *, large: bool
    ) -> None:
        self._dialect, self._name, self._section, self._large = dialect, name, section, large
        sample = [cells for _, cells in islice(records(first, dialect), _ROWS_SAMPLED)]
        self.dates = [] if location.date_format or location.missing else _columns_like(_ISO_DATE, sample, dialect)
        self.whole = _columns_like(_WHOLE, sample, dialect) if large else []

    def rows(self, lines: Lines, columns: Sequence[str]) -> pl.DataFrame:
        """Some columns of the rows that are not empty. The others are checked for their number."""
        if self._large and (rows := self._regular(lines, columns)) is not None:
            return rows
        # Polars keeps the quotes of a value that follows a space.
        spaced = f'{self._dialect.delimiter} "'.encode() in lines.text
        for dates in () if spaced or not lines.text else (self.dates, [])[not self.dates :]:
            if (rows := self._checked(lines.text, dates)) is not None:
                return self._typed(rows.select(columns))
        return self._typed(self._parsed_slowly(lines).select(columns))

    def _regular(self, lines: Lines, columns: Sequence[str]) -> pl.DataFrame | None:
        """The rows, or None unless the kernel vouches for each."""
        names, mark, room = self._dialect.names, self._dialect.delimiter.encode(), lines.feeds + 1
        if len(mark) > 1 or mark.isdigit() or mark == b"-":
            return None
        text = lines.text if lines.text.endswith(b"\n") else lines.text + b"\n"
        wanted = {**dict.fromkeys(self.whole, kernels.WHOLE), **dict.fromkeys(self.dates, kernels.DATE)}
        kinds = np.array([wanted.get(name, kernels.TEXT) if name in columns else kernels.TEXT for name in names])
        ends = np.cumsum(kinds != kernels.TEXT) * room
        values = empty(int(ends[-1]))
        height = kernels.parse(np.frombuffer(text, np.uint8), mark[0], kinds, ends - room, month_starts(1), values)
        if height < 0:
            return None
        found = {
            name: _series(name, values[end - room :][:height], kind)
            for name, kind, end in zip(names, kinds, ends, strict=True)
            if kind != kernels.TEXT
        }
        if rest := [name for name in columns if name not in found]:
            found |= self._lazy(text, []).select(rest).collect().to_dict()
        return pl.DataFrame([found[name] for name in columns])

    def _typed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows of an irregular run, in the types of the others where that loses nothing."""
        for name in self.whole:
            if name in rows.columns and rows[name].str.contains(f"^({_WHOLE})?$").all():
                rows = rows.with_columns(rows[name].cast(pl.Int64, strict=False))
        return rows

    def _lazy(self, text: bytes, dates: Sequence[str]) -> pl.LazyFrame:
        schema = {name: pl.Date if name in dates else pl.String for name in self._dialect.names}
        # Polars would unpack text that begins like a compressed file, and skip a mark or empty lines at its start.
        return pl.scan_csv(
            b"-\n" + text, has_header=False, separator=self._dialect.delimiter, skip_lines=1, schema=schema
        )

    def _checked(self, text: bytes, dates: Sequence[str]) -> pl.DataFrame | None:
        """The rows, or None if Polars refuses the text or may have misread it."""
        try:
            rows = self._lazy(text, dates).collect()
        except pl.exceptions.PolarsError:
            return None
        if any((rows[name] < date(1000, 1, 1)).any() for name in dates):
            return None
        if rows.width == 1:
            return rows
        if rows[:, -1].has_nulls() and self._has_short_rows(rows, text):
            return None
        first = rows[:, 0]
        blank = first.has_nulls() or (first.dtype == pl.String and (first < "!").any())
        return rows.filter(has_content()) if blank else rows

    def _has_short_rows(self, rows: pl.DataFrame, text: bytes) -> bool:
        """Polars fills a short row with nulls. Counting the delimiters shows whether it did."""
        mark, per_row = self._dialect.delimiter, rows.width - 1
        inside = pl.sum_horizontal(0, pl.col(pl.String).str.count_matches(mark, literal=True).sum())
        quoted = rows.select(inside).item() if b'"' in text else 0
        empty_lines, odd = divmod(rows.height * per_row + quoted - text.count(mark.encode()), per_row)
        return bool(odd or (empty_lines and empty_lines > rows.select((~has_content()).sum()).item()))

    def _parsed_slowly(self, lines: Lines) -> pl.DataFrame:
        """Reads what Polars refuses or might misread, or names the line that is wrong."""
        dialect, name = self._dialect, self._name
        width, rows, written = len(dialect.names), [], list[bytes]()
        for line, cells in records(lines, dialect):
            if width > 1 and not filled(cells):
                continue
            if any("\n" in cell and cell.count(dialect.delimiter) >= width - 1 > 0 for cell in cells):
                written = written or lines.text.split(b"\n")
                own = written[(start := line - lines.first) : start + 1 + sum(cell.count("\n") for cell in cells)]
                if not is_strict(b"\n".join(own), dialect.delimiter):
                    raise unclosed_quote(name, line)
            if filled(cells[width:]) or 0 < len(cells) < width - _unnamed_at_end(dialect):
                check_columns(len(cells), f"{name}, line {line}")
                wanted = f"line {dialect.header_line} names" if dialect.header_line else "the first line has"
                raise StudyError(
                    f"{name}, line {line} has {len(cells)} fields, but {wanted} {width}.\n"
                    f'Check that the line is complete and that any value with "{dialect.delimiter}" in it is in '
                    f"quotes. Or else set delimiter, header_line or footer_lines under [{self._section}]."
                )
            rows.append([cell or None for cell in cells[:width]] + [None] * (width - len(cells)))
        return pl.DataFrame(rows, schema=dict.fromkeys(dialect.names, pl.String), orient="row")


def unclosed_quote(name: str, line: int) -> StudyError:
    """The message for a quoted value that has no end."""
    return StudyError(f'{name}, line {line}: a quote (") is never closed. Remove or close it.')


def _columns_like(form: str, sample: list[list[str]], dialect: Dialect) -> list[str]:
    pattern, found = re.compile(form), []
    for index, name in enumerate(dialect.names):
        cells = [cell for row in sample for cell in row[index : index + 1] if cell]
        if cells and all(map(pattern.fullmatch, cells)):
            found.append(name)
    return found


def _series(name: str, values: Ints, kind: int) -> pl.Series:
    """A copy, so that it does not hold on to the other columns."""
    blank = values == kernels.EMPTY
    column = pl.Series(name, values.astype(np.int32 if kind == kernels.DATE else np.int64))
    column = column.set(pl.Series(blank), None) if blank.any() else column
    return column.cast(pl.Date) if kind == kernels.DATE else column


def _unnamed_at_end(dialect: Dialect) -> int:
    named = [index for index, name in enumerate(dialect.header, 1) if name.strip() or not dialect.header_line]
    return len(dialect.header) - max(named, default=0)
