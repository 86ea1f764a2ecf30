"""The analysis of kind "adherence"."""
