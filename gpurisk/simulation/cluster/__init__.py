"""Simulating on a Dask cluster."""
