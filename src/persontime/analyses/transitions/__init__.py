"""The analysis of kind "transitions"."""
