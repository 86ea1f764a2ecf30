"""Tallies to estimates. Each kind of analysis is a folder, which `registry` names."""
