"""The analysis of kind "compare_risks"."""
