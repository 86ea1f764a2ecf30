"""The analysis of kind "cox"."""
