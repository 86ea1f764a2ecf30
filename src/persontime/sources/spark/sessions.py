"""Starts a Spark session, or checks that the user's can run a study."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from persontime.errors import StudyError
from persontime.sources.extras import from_extra
from persontime.sources.failures import first_line
from persontime.sources.remote import on_cluster

_OLDEST = (3, 5)
_PURPOSE = "Running on Spark"


@contextmanager
def session_of(spark: Any) -> Iterator[Any]:
    """The user's session, or one on their master that is stopped afterward. None for None.

    Meanwhile Spark's errors become messages, also those of a DataFrame that brings its own session.
    """
    if not (spark is None or isinstance(spark, str) or hasattr(spark, "createDataFrame")):
        raise StudyError(f"spark should be a SparkSession or the address of a master, not {type(spark).__name__}.")
    with on_cluster(), _started(spark) as session:
        if session is not None:
            check_session(session)
        yield session


def check_session(session: Any) -> None:
    """Raises if a session is too old or stopped, or if a package that it needs is missing."""
    try:
        version = session.version
        _check_version(version)
        session.range(0)
    except StudyError:
        raise
    except Exception:
        raise StudyError("The Spark session has stopped. Start a new one, and make its DataFrames again.") from None
    # Polars sends its queries with the first. Spark asks for the others before it passes Arrow to Python.
    for module in ("cloudpickle", "pandas", "pyarrow"):
        from_extra(module, "spark", _PURPOSE)


def _check_version(version: str) -> None:
    if tuple(map(int, re.findall("[0-9]+", version)[:2])) < _OLDEST:
        raise StudyError(
            f"This is Spark {version}, but persontime needs Spark {'.'.join(map(str, _OLDEST))} or later. "
            "Use a newer one, or save the tables as Parquet files and run the study without Spark."
        )


@contextmanager
def _started(spark: Any) -> Iterator[Any]:
    if not isinstance(spark, str):
        yield spark
        return
    _check_version(from_extra("pyspark", "spark", _PURPOSE).__version__)
    sessions = from_extra("pyspark.sql", "spark", _PURPOSE).SparkSession
    if running := sessions.getActiveSession():
        yield running
        return
    if spark.startswith("local"):
        # Executors on this machine need this environment, whichever Python is first on the path.
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    builder = sessions.builder.master(spark).appName("persontime").config("spark.ui.showConsoleProgress", "false")
    try:
        session = builder.config("spark.log.level", "ERROR").getOrCreate()
    except Exception as error:
        raise StudyError(
            f'Spark could not start on "{spark}": {first_line(error)}. '
            "Check the address, and that Java 17 or later is installed."
        ) from None
    try:
        yield session
    finally:
        session.stop()
