"""Typical days from a year of series that stands alone, with no network."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_nwa.days.cluster import Year, fit, reduce_year
from pypsa_nwa.errors import InputError, hint, refuse
from pypsa_nwa.inputs.year import as_days, read_year, regular_year
from pypsa_nwa.study.days import Method
from pypsa_nwa.study.fields import check_choice

_LOAD_WORDS = ("load", "demand", "last", "负荷")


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
    refuse(f"there is no series '{name}'{hint(name, series)}" for name in mw or {} if name not in series)
    size = np.array([(mw or {}).get(name, 1.0) for name in series])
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
    length = data.values.shape[1]
    table = pd.DataFrame(
        {
            "day": np.repeat(days.names, length),
            "days_per_year": np.repeat(days.weights * steps.days_per_year.iloc[0], length),
            "hour": np.tile(steps.hour.iloc[:length], len(days.names)),
            **({"duration": 24.0} if length == 1 else {}),
            **dict(zip(series, days.values.reshape(-1, series.shape[1]).T, strict=True)),
        }
    )
    table.attrs["notes"] = notes
    return table, fit(data, days).set_axis(series.columns).rename_axis("series")
