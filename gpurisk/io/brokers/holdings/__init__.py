"""One row of a broker's table as a position."""
