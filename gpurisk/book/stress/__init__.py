"""A book under generalised scenarios."""
