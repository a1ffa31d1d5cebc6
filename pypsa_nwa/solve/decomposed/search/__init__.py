"""The search for cheap plans."""
