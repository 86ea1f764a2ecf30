"""Reads the OMOP Common Data Model."""
