"""The analysis of kind "bias"."""
