"""Reads tables that stay on a Spark cluster."""
