"""The analysis of kind "nested_case_control"."""
