"""Accounts for every recorded day and every outcome record."""
