"""The analysis of kind "smr"."""
