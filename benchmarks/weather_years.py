"""Make three weather years from one, by moving its wind and solar by whole weeks against its load.

Usage: python benchmarks/weather_years.py YEAR.csv NEW_FILE.csv
"""

import sys

import numpy as np
import pandas as pd

HOURS_PER_WEEK = 168

if __name__ == "__main__":
    year = pd.read_csv(sys.argv[1])[["load", "wind", "solar"]]
    years = [
        year.assign(**{name: np.roll(year[name], weeks * HOURS_PER_WEEK) for name in ("wind", "solar")})
        for weeks in (0, 2, -2)
    ]
    table = pd.concat(years)
    table.set_axis(pd.date_range("2029-01-01", periods=len(table), freq="h", name="time")).to_csv(sys.argv[2])
