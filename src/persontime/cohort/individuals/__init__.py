"""Gives rows about single persons: accounts, exports and risk sets."""
