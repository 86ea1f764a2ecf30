"""The analysis of kind "self_controlled"."""
