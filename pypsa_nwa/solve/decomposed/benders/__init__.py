"""Benders cuts, and the master problem over the investments."""
