"""Turns the errors of other libraries into messages."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from persontime.errors import StudyError


@contextmanager
def reading(table_name: str) -> Iterator[None]:
    """Turns a failure to read a table into a message."""
    try:
        yield
    except (pl.exceptions.InvalidOperationError, pl.exceptions.DuplicateError, pl.exceptions.ShapeError) as error:
        raise StudyError(f"{table_name} could not be read: {first_line(error)}.") from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, EOFError, zlib.error) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else first_line(error)
        raise StudyError(
            f"{table_name} could not be read: {cause}. Check that it is complete and not open in another program."
        ) from None


def first_line(error: BaseException) -> str:
    """The gist of another library's error."""
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
