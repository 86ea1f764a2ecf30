"""Formulas, design matrices and inference, for every kind that fits a model."""
