"""Typical days from a year of series that stands alone, with no network."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError, hint, listing, refuse
from pypsa_nwa.horizon.time.clustering import Year, reduce_year, reduction_errors
from pypsa_nwa.io.years.year_table import read_year, regular_year
from pypsa_nwa.study.days import Method, as_days
from pypsa_nwa.study.fields import check_choice
from pypsa_nwa.study.series_units import mw_per_value, series_key

_LOAD_WORDS = ("load", "demand", "last", "verbrauch", "consumption", "负荷")
# A series that never exceeds this seems to be per unit.
_MOST_PER_UNIT = 1.5


def year_table(year: pd.DataFrame | str | PathLike[str]) -> tuple[pd.DataFrame, list[str]]:
    """A year from a file, or from a DataFrame indexed by time, and notes on it."""
    return regular_year(year) if isinstance(year, pd.DataFrame) else read_year(Path(year))


def typical_days(
    year: pd.DataFrame | str | PathLike[str],
    count: int,
    *,
    method: Method = "kmeans",
    extremes: bool = True,
    mw: Mapping[str, float] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Reduce a year of series, from a file or indexed by time, to `count` days plus its extreme days.

    Returns the days in the layout of `typical_days.csv`, and each series' error in annual energy and
    in its duration curve. What was assumed is in the first table's `attrs["notes"]`.

    Series with "load" or "demand" in their name are load, and the others supply. `mw` gives the MW
    for which one unit of a series stands, by default 1, which decides how much the series counts.
    """
    check_choice("method", method, Method)
    if count < 1:
        raise InputError(f"the number of days must be at least 1, not {count}")
    series, notes = year_table(year)
    size = _sizes(series, mw or {}, notes)
    is_load = np.array([any(word in str(name).lower() for word in _LOAD_WORDS) for name in series])
    if extremes and not is_load.any():
        notes.append("No series is named as a load, so the extreme days are those of most and least supply.")
    steps, dates = as_days(series), series.index.normalize().unique()
    data = Year(
        series.to_numpy(float).reshape(len(dates), -1, series.shape[1]),
        dates,
        size * is_load,
        size * ~is_load,
    )
    days = reduce_year(data, count, method, extremes)
    steps_per_day = data.values.shape[1]
    columns = {
        "day": np.repeat(days.names, steps_per_day),
        "days_per_year": np.repeat(days.weights * steps.days_per_year.iloc[0], steps_per_day),
        "hour": np.tile(steps.hour.iloc[:steps_per_day], len(days.names)),
    }
    if steps_per_day == 1:
        columns["duration"] = np.full(len(days.names), 24.0)
    columns.update(zip(series, days.values.reshape(-1, series.shape[1]).T, strict=True))
    table = pd.DataFrame(columns)
    table.attrs["notes"] = notes
    return table, reduction_errors(data, days).set_axis(series.columns).rename_axis("series")


def _sizes(series: pd.DataFrame, mw: Mapping[str, float], notes: list[str]) -> np.ndarray:
    """The MW for which a value of 1 stands in each series."""
    keys = [series_key(name) for name in series]
    refuse(f"there is no series '{name}'{hint(name, series)}" for name in mw if series_key(name) not in keys)
    mw_by_key = {series_key(name): size for name, size in mw.items()}
    unsized = [name for name in series if series_key(name) not in mw_by_key and not mw_per_value(name)]
    small = [name for name in unsized if series[name].abs().max() <= _MOST_PER_UNIT]
    if 0 < len(small) < series.shape[1]:
        notes.append(
            f"The series {listing(small)} seem to be per unit, and count as 1 MW each beside the others in choosing "
            "the days. Give their sizes with --mw, or with mw= in Python."
        )
    return np.array([mw_by_key.get(series_key(name), mw_per_value(name) or 1.0) for name in series])
