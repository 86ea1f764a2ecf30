"""Lists of cases over a table of the population."""
