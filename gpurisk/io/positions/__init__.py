"""Positions from a file."""
