"""The part of a book's value that needs no simulation."""
