"""Positions from brokers' and funds' exports. One mechanism reads all; their words are data."""
