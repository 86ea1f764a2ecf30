"""Reads files, databases and tables in memory into typed rows."""

from persontime.sources.failures import reading
from persontime.sources.reader import Reader
from persontime.sources.spark.sessions import session_of
from persontime.sources.sql.expressions import condition, names_in
from persontime.sources.table import Field, SourceTable

__all__ = ["Field", "Reader", "SourceTable", "condition", "names_in", "reading", "session_of"]
