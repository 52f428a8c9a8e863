"""Ways to value a contract."""
