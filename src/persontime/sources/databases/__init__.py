"""Fetches rows from SQLite, DuckDB and PostgreSQL."""
