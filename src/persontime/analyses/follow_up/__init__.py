"""Follows persons to their first event, for every kind that estimates a risk."""
