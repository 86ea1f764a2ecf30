"""Draws a study and its data, crowded onto awkward days.

The first of each choice is the plainest, which shrinking favors.
"""
