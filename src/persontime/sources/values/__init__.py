"""Reads the cells of a column as ids, times, numbers or levels."""
