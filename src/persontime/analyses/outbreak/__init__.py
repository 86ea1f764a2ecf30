"""The analysis of kind "outbreak"."""
