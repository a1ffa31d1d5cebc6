"""Cuts a year whose storage ties its days together into windows, where it is too large for one model.

The levels between the windows come from an outline: the same year in longer steps, with each window as one day.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.batches import day_count, dispatch_variables, most_days_in_a_batch
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.horizon.time.calendar import Calendar
from pypsa_nwa.horizon.time.even_days import averaged
from pypsa_nwa.horizon.time.timeline import Timeline, with_ramps_per_step

# The most variables in a year that is one model, without and with outages.
_IN_ONE_MODEL, _IN_ONE_MODEL_WITH_OUTAGES = 1_000_000, 200_000
_IN_A_WINDOW, _IN_THE_OUTLINE = 70_000, 200_000
# Where the windows fail at its levels, a finer outline has this many.
_IN_A_FINER_OUTLINE = 1_000_000
# With committable units a window is a MILP, and has at most so many days.
_MOST_DAYS_WITH_COMMITMENT = 7
# These hold for the level at the end of a step.
_OF_LEVELS = ("state_of_charge_set", "e_set", "e_min_pu", "e_max_pu")


def has_commitment(year: Horizon) -> bool:
    """Whether any of the network's assets is committable."""
    return any(component.static.get("committable", pd.Series()).any() for component in year.grid.components)


def needs_windows(year: Horizon) -> bool:
    """Whether storage ties together more of its days than one model should have."""
    most = _IN_ONE_MODEL_WITH_OUTAGES if year.study.security else _IN_ONE_MODEL
    is_long = any(len(run) > _MOST_DAYS_WITH_COMMITMENT for calendar in year.calendars for run in calendar)
    return year.carries_energy and (dispatch_variables(year) > most or (is_long and has_commitment(year)))


def windows(year: Horizon) -> list[Calendar]:
    """For each stage, its runs cut into windows of about the same length."""
    length = min(_IN_A_WINDOW * day_count(year) / dispatch_variables(year), most_days_in_a_batch(year))
    length = max(min(length, _MOST_DAYS_WITH_COMMITMENT) if has_commitment(year) else length, 1)
    return [
        [part.tolist() for run in calendar for part in np.array_split(run, math.ceil(len(run) / length))]
        for calendar in year.calendars
    ]


def outline(year: Horizon, cut: list[Calendar], is_finer: bool) -> Horizon:
    """The year in longer steps and without commitment. Each window is a day, with the name of its first."""
    grid = year.grid.copy()
    for component in grid.components:
        if "committable" in component.static:
            component.static.loc[component.static.committable, "p_min_pu"] = 0.0
            component.static["committable"] = False
    merged = dispatch_variables(year) / (_IN_A_FINER_OUTLINE if is_finer else _IN_THE_OUTLINE)
    timelines, calendars = [], []
    for timeline, calendar, own in zip(year.timelines, year.calendars, cut, strict=True):
        timelines.append(with_ramps_per_step(grid, _in_longer_steps(year, timeline, own, merged)))
        firsts = {window[0] for window in own}
        calendars.append([[day for day in run if day in firsts] for run in calendar])
    return replace(year, grid=grid, timelines=timelines, calendars=calendars)


def _in_longer_steps(year: Horizon, timeline: Timeline, cut: Calendar, merged: float) -> Timeline:
    """Each step stands for about `merged` steps of one window."""
    positions, chunks, days = timeline.steps.groupby("day").indices, list[np.ndarray](), list[str]()
    for window in cut:
        steps = np.concatenate([positions[day] for day in window])
        parts = np.array_split(steps, min(math.ceil(len(steps) / merged), len(steps)))
        chunks, days = chunks + parts, days + [window[0]] * len(parts)
    last, ends = np.array([chunk[-1] for chunk in chunks]), timeline.steps.stores.to_numpy(float).cumsum()
    series = dict(timeline.series)
    for (component, attribute), table in timeline.series.items():
        if attribute == "p_min_pu" and "committable" in year.grid.c[component].static:
            series[component, attribute] = table * ~year.grid.c[component].static.committable[table.columns]
    if len(year.grid.storage_units):
        # PyPSA's standing loss spares what flows in during a step, so a longer step must be given less.
        hours_left = np.repeat(ends[last], list(map(len, chunks))) - ends
        kept = (1 - timeline.dense(year.grid, ("StorageUnit", "standing_loss"))).pow(hours_left, axis=0)
        series["StorageUnit", "inflow"] = timeline.dense(year.grid, ("StorageUnit", "inflow")) * kept
    means = averaged(Timeline(timeline.steps.assign(span=1.0), series), np.append(0, ends[last]), np.array(days))
    at_ends = {key: table.iloc[last].reset_index(drop=True) for key, table in series.items() if key[1] in _OF_LEVELS}
    return Timeline(means.steps, means.series | at_ends)
