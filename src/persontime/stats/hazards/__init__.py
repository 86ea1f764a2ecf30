"""The formulas of the Cox model, on sums over risk sets."""
