"""A year of time series, as its sources give it."""
