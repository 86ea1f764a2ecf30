"""The analysis of kind "standardize"."""
