"""Instruments, market models and calibration; turns a book into a Problem."""
