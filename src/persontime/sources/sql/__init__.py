"""Gives a study's SQL expressions their meaning."""
