"""The analysis of kind "prevalence"."""
