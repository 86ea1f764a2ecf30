"""Finds data that mean something else than a study takes them for, and words the warnings."""
