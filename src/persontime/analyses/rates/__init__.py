"""The analysis of kind "rates"."""
