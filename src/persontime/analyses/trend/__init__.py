"""The analysis of kind "trend"."""
