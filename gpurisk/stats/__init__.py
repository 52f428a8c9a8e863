"""Statistics that several procedures share."""
