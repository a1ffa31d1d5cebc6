"""Typical days from a year of series."""
