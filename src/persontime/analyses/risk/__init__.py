"""The analysis of kind "risk"."""
