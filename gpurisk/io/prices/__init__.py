"""Price histories from files."""
