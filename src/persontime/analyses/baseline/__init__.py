"""The analysis of kind "baseline"."""
