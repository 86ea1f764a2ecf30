"""Formulas for weighted analyses."""
