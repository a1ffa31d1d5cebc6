"""Brings data whose step changes, as from hours to quarter hours, to its longest step."""

import pandas as pd

from pypsa_nwa.io.files.tables import Table
from pypsa_nwa.study.series_units import as_power
from pypsa_nwa.study.summer_time import DAY, usual_step

# A longer step is no gap if it is kept for this long, and this many times in a row.
_SHORTEST_STRETCH = DAY / 2
_FEWEST_STEPS = 3
_MINUTE = pd.Timedelta(minutes=1)


def steps_before(ends: pd.Series) -> pd.Series:
    """The length of the step that ends at each time."""
    longest = _longest_step(ends)
    if longest is None:
        return pd.Series(usual_step(ends), ends.index)
    jumps = _jumps(ends)
    return ends.map(jumps.where(jumps <= longest[0]).bfill().ffill())


def on_longest_step(series: pd.DataFrame, times: pd.Series, table: Table) -> tuple[pd.DataFrame, pd.Series]:
    """Merge the rows that share one longest step: power by its mean, and energy by its sum.

    Rows that do not fill that step evenly, or that are a lone exception, stay as they are and are refused later.
    """
    longest = _longest_step(times)
    if longest is None:
        return series, times
    step, origin = longest
    offset = (times - origin) % step
    starts = times - offset
    # The hour that a clock repeats is a group of its own.
    keys = [starts, times.groupby(times).cumcount()]
    groups = offset.groupby(keys)
    size = groups.transform("size")
    is_even = ((groups.rank() - 1) * step / size == offset).groupby(keys).transform("all")
    divided = starts[size > 1]
    has_neighbour = (starts - step).isin(divided) | (starts + step).isin(divided)
    at_an_end = starts.isin([starts.min(), starts.max()])
    merged = (size > 1) & is_even & (has_neighbour | at_an_end)
    if not merged.any():
        return series, times
    means = series.groupby(keys).transform("mean").mask(series.isna().groupby(keys).transform("any"))
    for name in series:
        if as_power(str(name)) != str(name):
            means[name] *= size
    table.notes.append(
        f"{table.name}: the step changes. The shorter steps from {times[merged].min()} to {times[merged].max()} are "
        f"averaged over {step / _MINUTE:g} minutes, the step of the rest."
    )
    unfinished = at_an_end & has_neighbour & ~is_even
    kept = ~unfinished & (~merged | (offset == pd.Timedelta(0)))
    return series.mask(merged, means, axis=0)[kept], times[kept]


def _jumps(times: pd.Series) -> pd.Series:
    """By each distinct time in order, how long after the one before it comes."""
    distinct = times.drop_duplicates().sort_values()
    return distinct.diff().set_axis(distinct)


def _longest_step(times: pd.Series) -> tuple[pd.Timedelta, pd.Timestamp] | None:
    """The longest step that is kept for a while, and a time on it. None if there is no shorter one."""
    jumps = _jumps(times).dropna()
    in_a_row = jumps.groupby((jumps != jumps.shift()).cumsum()).transform("size")
    kept = jumps[(in_a_row >= _FEWEST_STEPS) & (in_a_row * jumps >= _SHORTEST_STRETCH) & (jumps < DAY)]
    if kept.empty or kept.max() == jumps.min():
        return None
    return kept.max(), kept.idxmax()
