"""Third, the rules decide who is at risk and when."""
