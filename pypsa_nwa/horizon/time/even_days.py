"""Days of even steps from snapshots that have no dates, or that differ in length."""

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.time.clustering import LEAST_WEIGHT
from pypsa_nwa.horizon.time.timeline import HOURS_PER_DAY, Timeline, calendar_days

_STEP_HOURS = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])
_LEAST_DAYS = 2


def as_days(snapshots: Timeline, may_average: bool, notes: list[str]) -> Timeline:
    """The days of the calendar. Failing that, days of 24 hours, if the snapshots follow one another without a gap.

    Each snapshot is then as long as its `stores` weighting. Only with `may_average` need they not fit those days.
    """
    try:
        return calendar_days(snapshots)
    except InputError:
        times, hours = snapshots.steps.index, snapshots.steps.stores.to_numpy(float)
        has_gaps = isinstance(times, pd.DatetimeIndex) and not np.allclose(
            (times[1:] - times[:-1]) / pd.Timedelta(hours=1), hours[:-1]
        )
        if has_gaps or hours.min() <= 0 or hours.sum() < _LEAST_DAYS * HOURS_PER_DAY:
            raise
        step = _STEP_HOURS[np.abs(_STEP_HOURS - np.median(hours)).argmin()]
        fits = np.allclose(hours, step) and len(hours) * step % HOURS_PER_DAY == 0
        if not (fits or may_average):
            raise
    days = round(hours.sum() / HOURS_PER_DAY)
    notes.append(
        f"The snapshots are no days of the calendar. By their weightings, they are taken as {days} days in steps of "
        f"{step:g} h" + ("." if fits else ", over which they are averaged.")
    )
    per_day = round(HOURS_PER_DAY / step)
    names = np.repeat([f"day {day + 1:0{len(str(days))}}" for day in range(days)], per_day)
    if fits:
        return Timeline(snapshots.steps.assign(day=names), snapshots.series)
    return averaged(snapshots, np.linspace(0, hours.sum(), days * per_day + 1), names, "objective")


def averaged(timeline: Timeline, edges: np.ndarray, days: np.ndarray, weighting: str = "stores") -> Timeline:
    """The means between `edges`, which are hours from the start. `days` has the day of each new step.

    Each series keeps its sum under `weighting`.
    """
    hours = timeline.steps.stores.to_numpy(float)
    own_edges = np.append(0, hours.cumsum())
    cuts = np.union1d(own_edges, edges)
    middles = (cuts[1:] + cuts[:-1]) / 2
    new, old = (np.searchsorted(each, middles).clip(1, len(each) - 1) - 1 for each in (edges, own_edges))
    overlap = sparse.csr_array((np.diff(cuts), (new, old)), (len(edges) - 1, len(hours)))
    sums = timeline.steps.drop(columns="day")
    steps = pd.DataFrame(overlap @ sums.div(hours, axis=0).to_numpy(float), columns=sums.columns).assign(day=days)
    weights = timeline.steps[weighting].to_numpy(float).clip(min=LEAST_WEIGHT) / hours
    shares = overlap * weights / (overlap @ weights)[:, None]
    series = {
        key: pd.DataFrame(shares @ frame.to_numpy(float), columns=frame.columns)
        for key, frame in timeline.series.items()
    }
    return Timeline(steps, series)
