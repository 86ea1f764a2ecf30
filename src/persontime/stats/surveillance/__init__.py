"""Formulas for following rates over the years, and across many areas."""
