"""The analysis of kind "funnel"."""
