"""Cheap stand-ins for a simulated value, fitted to a few scenarios."""
