"""The analysis of kind "poisson"."""
