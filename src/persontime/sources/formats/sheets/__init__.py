"""Workbooks: their values, which fastexcel reads, and what it does not tell about their cells."""
