"""Takes a DataFrame that is indexed by time to whole days of standard time."""

import logging

import numpy as np
import pandas as pd

from pypsa_nwa.study.summer_time import DAY, HOUR, on_smallest_offset, standard_time, usual_step

_log = logging.getLogger("pypsa_nwa")


def is_indexed_by_time(frame: pd.DataFrame) -> bool:
    """Whether its rows are labelled with times or periods."""
    return isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)


def whole_days(frame: pd.DataFrame) -> pd.DataFrame:
    """The series on their whole days. Nothing is mended: a gap or a hole raises a `ValueError`."""
    if frame.empty or frame.index.hasnans:
        raise ValueError("a year needs at least one series, and a time for each row")
    if frame.columns.has_duplicates:
        raise ValueError(f"the column '{frame.columns[frame.columns.duplicated()][0]}' is there twice")
    times = _standard_times(frame.index).sort_values(kind="stable")
    step = _even_step(times)
    numbers = frame.iloc[times.index].apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy()))[:1]:
        raise ValueError(f"the column '{frame.columns[column]}' needs a finite number at {times.iloc[row]}")
    first, last = times.iloc[0], times.iloc[-1]
    has_zone = getattr(frame.index, "tz", None) is not None
    if not has_zone and first - first.normalize() == step and last == last.normalize():
        _log.warning("The year's times run from %s to a midnight, so each is taken as the end of its step.", first)
        times = times - step
    partial = times.groupby(times.dt.normalize()).transform("size") < DAY / step
    if partial.all():
        raise ValueError("the data holds no whole day")
    for date in times[partial].dt.date.unique():
        _log.warning("The year covers only part of %s, which is left out.", date)
    return numbers.set_axis(pd.DatetimeIndex(times.to_numpy()))[~partial.to_numpy()]


def _standard_times(index: pd.DatetimeIndex | pd.PeriodIndex) -> pd.Series:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    clock = index.tz_localize(None)
    if index.tz is None:
        return standard_time(pd.Series(clock))[0]
    return on_smallest_offset(pd.Series(clock), pd.Series((clock - index.tz_convert(None)) / HOUR))


def _even_step(times: pd.Series) -> pd.Timedelta:
    """The spacing of sorted times, which may skip only a leap day."""
    step, jumps = usual_step(times), times.diff()
    middle = times - DAY / 2
    leap = (jumps == step + DAY) & (middle.dt.month == 2) & (middle.dt.day == 29)
    uneven = jumps.notna() & (jumps != step) & ~leap
    if uneven.any():
        before, after = times.shift()[uneven].iloc[0], times[uneven].iloc[0]
        raise ValueError(f"the times must be evenly spaced, but {before} is followed by {after}")
    if DAY % step:
        raise ValueError("the times must be in steps that divide a day")
    return step
