"""Users' functions: traced, tried on a pilot, and run as array code where they must be."""
