"""Positions as terms, and their flows."""
