"""Keeps the rows of files between runs, typed and grouped by person."""
