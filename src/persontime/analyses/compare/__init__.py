"""The analysis of kind "compare"."""
