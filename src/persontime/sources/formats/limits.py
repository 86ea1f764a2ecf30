"""Limits on a file's shape. They lie well above real use, and stop a small file from filling the memory."""

from persontime.errors import StudyError

LONGEST_LINE = 10_000_000
MOST_COLUMNS = 50_000
MOST_CELLS = 100_000_000
MOST_SPARSE_CELLS, SPARSE = 5_000_000, 100
"""The most cells of a sheet in which fewer than one in `SPARSE` holds anything."""


def check_lines(text: bytes | bytearray, name: str, start: int = 0, first_line: int = 1) -> int:
    """Refuses a line that is too long. Returns the place from which to go on when more text has come."""
    while len(text) - start > LONGEST_LINE:
        ends = (text.rfind(mark, start, start + LONGEST_LINE + 1) for mark in (b"\n", b"\r"))
        if (end := next((each for each in ends if each >= 0), None)) is None:
            line = text[:start].count(b"\n") + first_line
            raise StudyError(
                f"{name}, line {line} is longer than the limit of {LONGEST_LINE:,} bytes. "
                "Check that the file is a table with a line for each row."
            )
        start = end + 1
    return start


def check_columns(count: int, name: str) -> None:
    """Refuses a table that is too wide."""
    if count > MOST_COLUMNS:
        raise StudyError(
            f"{name} has {count:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Check that each row is on a line of its own, or export only the columns that you need."
        )


def is_too_large(extent: int, filled: int) -> bool:
    """Whether a sheet spans too many cells, of which so many hold something."""
    return extent > MOST_CELLS or extent > max(MOST_SPARSE_CELLS, filled * SPARSE)


def check_unpacked_size(size: int, name: str) -> None:
    """Refuses what would unpack to more than half of the machine's memory."""
    if size > 2**29:
        import psutil

        if size > psutil.virtual_memory().total / 2:
            raise StudyError(f"{name} unpacks to more than half of the memory. Unpack it, or save it as Parquet.")
