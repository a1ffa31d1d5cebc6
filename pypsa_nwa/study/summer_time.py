"""Takes clock times to standard time, in which every day has 24 hours."""

import numpy as np
import pandas as pd

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
# One zone for each of the common rules of summer time.
_ZONES = ("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland")
# Clocks change in these months, north and south.
_MONTHS_OF_CHANGE = (3, 4, 9, 10)


def usual_step(times: pd.Series) -> pd.Timedelta:
    """The most common spacing of some times."""
    jumps = times.drop_duplicates().sort_values().diff().dropna()
    return jumps.mode().iloc[0] if len(jumps) else DAY


def on_smallest_offset(times: pd.Series, offsets: pd.Series) -> pd.Series:
    """Clock times with their hours ahead of UTC, on the one clock that is least ahead."""
    return (times - pd.to_timedelta(offsets - offsets.min(), "h")).dt.round("min")


def offset_name(hours: float) -> str:
    """A clock's name, such as UTC+01:00."""
    if not hours:
        return "UTC"
    sign = "-" if hours < 0 else "+"
    whole, minutes = divmod(round(abs(hours) * 60), 60)
    return f"UTC{sign}{whole:02d}:{minutes:02d}"


def without_skipped_hour(times: pd.Series, empty: pd.Series) -> pd.Series:
    """Some exports keep empty rows for the hour that the clock skips in spring. Leave those out."""
    suspects = times[empty & times.dt.hour.between(1, 3)]
    if suspects.empty:
        return times
    for zone in _ZONES:
        skipped = suspects[suspects.dt.normalize().isin(_changes(zone, times)[0])]
        rest = times.drop(skipped.index)
        if len(skipped) and standard_time(rest)[1] is not None:
            return rest
    return times


def standard_time(times: pd.Series) -> tuple[pd.Series, pd.Timestamp | None]:
    """Undo summer time in clock times that skip or repeat an hour. Also gives the first change, if any."""
    if times.iloc[0] > times.iloc[-1]:
        times = times.iloc[::-1]
    step, distinct = usual_step(times), times.drop_duplicates().sort_values()
    after_skip = distinct[(distinct.diff() == step + HOUR) & _at_night(distinct)]
    repeats = times[times.duplicated()]
    ends = repeats.groupby(repeats.dt.normalize()).max()
    if after_skip.empty and repeats.empty:
        return times, None
    if step > HOUR or len(repeats) != len(ends) * (HOUR / step) or not _at_night(repeats).all():
        return times, None
    paired = len(after_skip) == len(ends) and after_skip.dt.month.isin(_MONTHS_OF_CHANGE).all()
    if not paired and not any(_follows_rule(zone, times, after_skip, ends) for zone in _ZONES):
        return times, None
    # The repeated hour may follow itself, or be interleaved by sorting.
    forward = np.searchsorted(after_skip.to_numpy(), times.to_numpy(), side="right")
    back = np.searchsorted(ends.to_numpy(), times.to_numpy()) + times.duplicated()
    summer = forward - back
    if summer.max() - summer.min() > 1:
        return times, None
    return on_smallest_offset(times, summer), min([*after_skip, *ends])


def _at_night(times: pd.Series) -> pd.Series:
    return (times.dt.hour <= 4) | (times.dt.hour == 23)


def _changes(zone: str, times: pd.Series) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The dates, within the span of `times`, on which a zone's clocks go forward and on which they go back."""
    dates = pd.date_range(times.min().normalize(), times.max().normalize() + DAY)
    midnights = dates.tz_localize(zone)
    lengths = midnights[1:] - midnights[:-1]
    return dates[:-1][lengths < DAY], dates[:-1][lengths > DAY]


def _follows_rule(zone: str, times: pd.Series, after_skip: pd.Series, repeated: pd.Series) -> bool:
    """Whether the skipped and repeated hours are just those of a zone, as in half a year of data."""
    for changes, dates in zip((after_skip, repeated), _changes(zone, times), strict=True):
        # Where a day's hours are counted to 23 or 25, the change shows at the midnight after it.
        if list((changes - pd.Timedelta(minutes=59)).dt.normalize()) != list(dates):
            return False
    return True
