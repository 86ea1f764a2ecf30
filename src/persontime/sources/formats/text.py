"""Reads delimited text. Numbers and ids stay text until a section says what they mean."""

import re
from collections.abc import Iterable
from datetime import date
from functools import partial
from itertools import islice
from mmap import ACCESS_READ, mmap
from pathlib import Path

import polars as pl

from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources.formats.agencies import without_eurostat_flags, without_wonder_totals
from persontime.sources.formats.aligned import scan_positions, tab_separated
from persontime.sources.formats.dialect import EDGE, Dialect, dialect_of, edge_of, gap_between_columns, records
from persontime.sources.formats.layout import filled, has_content, record_layout, refuse_repeated_names
from persontime.sources.formats.limits import check_columns, check_lines
from persontime.sources.formats.packed import is_packed, unpacked
from persontime.sources.scan import Scan
from persontime.study.decoding import marked_encoding, to_utf8
from persontime.study.source import Location

LARGEST_HELD = 400 * 2**20
"""A clean file above this many bytes stays on disk and is streamed."""

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_ROWS_SAMPLED = 200


def scan_text(path: Path, name: str, location: Location, section: str) -> Scan:
    """The table in a text file."""
    if location.positions:
        data, encoding = _content(path, name, location, section)
        return _with_encoding(scan_positions(data, name, location, section), encoding, location, section)
    size, gap = path.stat().st_size, None
    if clean := _read_directly(path, size, name, location):
        (rows, dialect), encoding = clean, "utf-8"
    else:
        data, encoding = _content(path, name, location, section)
        if gap := gap_between_columns(data, location):
            data = tab_separated(data, gap, titles=location.header_line is None)
            location = location.model_copy(update={"delimiter": "\t"})
        size, edge = len(data), edge_of(data)
        dialect = dialect_of(data[:edge], data[-edge:], size, name, location)
        body = data[: -dialect.footer_bytes] if dialect.footer_bytes else data
        rows = _parsed(body, dialect, name, section)

    def locate(row: int) -> str:
        if size > LARGEST_HELD:
            return f"{name}, row {row + 1} below the header"
        found = records(_content(path, name, location, section)[0], dialect)
        lines = (line for line, cells in found if filled(cells) or len(dialect.names) == 1)
        return f"{name}, line {next(islice(lines, row, None), row + dialect.lines_above + 1)}"

    scan = Scan(name, rows, size, untyped=True, decimal=None if dialect.delimiter == ";" else ".", locator=locate)
    scan.guessed |= {"encoding": encoding, "delimiter": " " if gap else dialect.delimiter}
    stated = location.footer_lines is not None
    record_layout(scan, dialect.header_line, dialect.footer, section, stated=stated)
    refuse_repeated_names(scan, dialect.header, location)
    scan = without_eurostat_flags(without_wonder_totals(scan, dialect.footer, section, keep=stated))
    return _with_encoding(scan, encoding, location, section)


def _with_encoding(scan: Scan, encoding: str, location: Location, section: str) -> Scan:
    scan.guessed["encoding"] = encoding
    if location.encoding is None and not encoding.startswith("utf"):
        advice = f"If accented letters look wrong, set encoding under [{section}]."
        scan.notes.append(Note.of("reading", f"{scan.name} is not UTF-8, and was read as {encoding}. {advice}"))
    return scan


def _read_directly(
    path: Path, size: int, name: str, location: Location
) -> tuple[pl.DataFrame | pl.LazyFrame, Dialect] | None:
    """The rows of a clean file, which Polars reads from disk. None if the file needs cleaning in memory."""
    if not size:
        return None
    with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as text:
        if is_packed(text[:8]) or (marked_encoding(text[:EDGE]) or location.encoding or "utf-8") != "utf-8":
            return None
        if _has_odd_bytes(text[:EDGE]):
            return None
        check_lines(text, name)
        edge = edge_of(text)
        start, end = text[:edge], text[-edge:]
    if gap_between_columns(start, location):
        return None
    dialect = dialect_of(start, end, size, name, location)
    if end.endswith(b"\x1a") or any(map(filled, dialect.footer)) or (dialect.footer and len(dialect.names) == 1):
        return None
    sample = [cells for _, cells in islice(records(start, dialect), _ROWS_SAMPLED)]
    dates = [] if location.date_format or location.missing else _date_columns(sample, dialect)
    for typed in (dates, [])[not dates :]:
        with path.open("rb") as file:
            chunks = iter(partial(file.read, EDGE), b"")
            rows = _checked(_lazy(path, dialect, typed), start, chunks, dialect, hold=size <= LARGEST_HELD)
        if rows is not None:
            return rows, dialect
    return None


def _has_odd_bytes(text: bytes) -> bool:
    return b"\0" in text or bool(re.search(rb"\r[^\n]", text))


def _date_columns(sample: list[list[str]], dialect: Dialect) -> list[str]:
    columns = (
        [cell for row in sample for cell in row[index : index + 1] if cell] for index in range(len(dialect.names))
    )
    return [
        name
        for name, cells in zip(dialect.names, columns, strict=True)
        if cells and all(map(_ISO_DATE.fullmatch, cells))
    ]


def _content(path: Path, name: str, location: Location, section: str) -> tuple[bytes, str]:
    advice = f"Save the file as UTF-8, or set encoding under [{section}]."
    data, encoding = to_utf8(unpacked(path, name), location.encoding, name, advice)
    if b"\0" in data[:EDGE]:
        raise StudyError(f"{name} is not text, nor in another format that can be read. Save it as CSV.")
    if b"\r" in data and re.search(rb"\r(?!\n)", data[:EDGE].removesuffix(b"\r")):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data.rstrip(b"\x1a"), encoding


def _lazy(source: Path | bytes, dialect: Dialect, dates: list[str]) -> pl.LazyFrame:
    return pl.scan_csv(
        source,
        has_header=False,
        separator=dialect.delimiter,
        skip_lines=dialect.lines_above,
        schema={name: pl.Date if name in dates else pl.String for name in dialect.names},
        glob=False,
    )


def _parsed(data: bytes, dialect: Dialect, name: str, section: str) -> pl.DataFrame | pl.LazyFrame:
    rows = _checked(_lazy(data, dialect, []), data[:EDGE], [data], dialect, hold=True)
    return _parsed_slowly(data, dialect, name, section) if rows is None else rows


def _checked(
    scan: pl.LazyFrame, start: bytes, chunks: Iterable[bytes], dialect: Dialect, *, hold: bool
) -> pl.DataFrame | pl.LazyFrame | None:
    """The rows that are not empty, or None if Polars refuses the text or may have misread it."""
    if f'{dialect.delimiter} "'.encode() in start:
        return None
    first = pl.nth(0) < "!" if scan.collect_schema().dtypes()[0] == pl.String else pl.nth(0).is_null()
    # Counting every column makes Polars check the encoding and the length of each row.
    questions = {
        "nulls": pl.concat_list(pl.all().null_count()),
        "blank_start": first.fill_null(True).any(),
        "short_year": pl.any_horizontal(False, pl.col(pl.Date).min() < date(1000, 1, 1)),
    }
    try:
        rows = scan.collect() if hold else scan
        nulls, blank_start, short_year = rows.lazy().select(**questions).collect(engine="streaming").row(0)
    except pl.exceptions.PolarsError:
        return None
    if short_year or (len(nulls) > 1 and nulls[-1] and _has_short_rows(rows.lazy(), start, chunks, dialect)):
        return None
    return rows.filter(has_content()) if blank_start and len(nulls) > 1 else rows


def _has_short_rows(rows: pl.LazyFrame, start: bytes, chunks: Iterable[bytes], dialect: Dialect) -> bool:
    """Polars fills a short row with nulls. Counting the delimiters shows whether it did."""
    import numpy as np

    mark, per_row = ord(dialect.delimiter), len(dialect.names) - 1
    above = b"".join(start.splitlines(keepends=True)[: dialect.lines_above]).count(mark)
    found, quotes = -above, False
    for chunk in chunks:
        found, quotes = found + int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == mark)), quotes or b'"' in chunk
    inside = (
        pl.sum_horizontal(0, pl.col(pl.String).str.count_matches(dialect.delimiter, literal=True).sum())
        if quotes
        else pl.lit(0)
    )
    height, quoted = rows.select(pl.len(), inside.alias("quoted")).collect(engine="streaming").row(0)
    empty_lines, odd = divmod(height * per_row + quoted - found, per_row)
    return bool(
        odd or (empty_lines and empty_lines > rows.select((~has_content()).sum()).collect(engine="streaming").item())
    )


def _parsed_slowly(data: bytes, dialect: Dialect, name: str, section: str) -> pl.DataFrame:
    """Reads what Polars refuses or might misread, or names the line that is wrong."""
    width, rows = len(dialect.names), []
    for line, cells in records(data, dialect):
        if width > 1 and not filled(cells):
            continue
        if (
            any(cell.count("\n") and cell.count(dialect.delimiter) >= width - 1 > 0 for cell in cells)
            and data.count(b'"') % 2
        ):
            raise StudyError(f'{name}, line {line}: a quote (") is never closed. Remove or close it.')
        if filled(cells[width:]) or 0 < len(cells) < width - _unnamed_at_end(dialect):
            check_columns(len(cells), f"{name}, line {line}")
            wanted = f"line {dialect.header_line} names" if dialect.header_line else "the first line has"
            raise StudyError(
                f"{name}, line {line} has {len(cells)} fields, but {wanted} {width}.\n"
                f'Check that the line is complete and that any value with "{dialect.delimiter}" in it is in quotes. '
                f"Or else set delimiter, header_line or footer_lines under [{section}]."
            )
        rows.append([cell or None for cell in cells[:width]] + [None] * (width - len(cells)))
    return pl.DataFrame(rows, schema=dict.fromkeys(dialect.names, pl.String), orient="row")


def _unnamed_at_end(dialect: Dialect) -> int:
    named = [index for index, name in enumerate(dialect.header, 1) if name.strip() or not dialect.header_line]
    return len(dialect.header) - max(named, default=0)
