"""Cuts a horizon of many days into batches, each small enough for one model."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.checks.memory import network_variables
from pypsa_nwa.horizon.checks.network import ENERGY_LIMITS
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.libraries.networks import NOMINAL

# Snapshots times buses in one model. Memory depends on this, and not on the length of the year.
_AT_ONCE = 110_000
# The same in variables, for a year in windows.
_VARIABLES_AT_ONCE = 500_000
# Batches may be so many times larger, or smaller, if that makes them equal.
_LARGER_IF_EQUAL, _SMALLER_IF_EQUAL = 1.2, 1.5


def bus_snapshots(horizon: Horizon) -> int:
    """Snapshots times buses, over all stages."""
    return horizon.snapshot_count * len(horizon.grid.buses)


def dispatch_variables(horizon: Horizon) -> int:
    """Roughly, those of the network's own assets and of its unserved load, over all stages."""
    per_step = network_variables(horizon.grid) + horizon.grid.loads.bus.nunique()
    return per_step * horizon.snapshot_count


def day_count(horizon: Horizon) -> int:
    """The days of all stages."""
    return sum(timeline.steps.day.nunique() for timeline in horizon.timelines)


def energy_limits(horizon: Horizon) -> list[str]:
    """The names of the global constraints and the generators that limit a year's energy or emissions."""
    limits, units = horizon.grid.global_constraints, horizon.grid.generators
    has_budget = np.isfinite(units[["e_sum_min", "e_sum_max"]]).any(axis=1)
    return [*limits.index[limits.type.isin(ENERGY_LIMITS)], *units.index[has_budget]]


def extendable_assets(horizon: Horizon) -> list[str]:
    """The names of the network's own assets that PyPSA sizes."""
    names: list[str] = []
    for component, nominal in NOMINAL.items():
        static = horizon.grid.c[component].static
        names.extend(static.index[static[f"{nominal}_extendable"]])
    return names


def _batches_needed(horizon: Horizon) -> float:
    return max(
        bus_snapshots(horizon) / _AT_ONCE, horizon.carries_energy * dispatch_variables(horizon) / _VARIABLES_AT_ONCE
    )


def most_days_in_a_batch(horizon: Horizon) -> float:
    """Those of each stage."""
    return day_count(horizon) / len(horizon.timelines) / _batches_needed(horizon)


def batches(horizon: Horizon, urgency: pd.Series | None = None) -> list[Horizon]:
    """Each batch has some days of every stage. Days come in their own order, or by `urgency`, the highest first.

    Where storage carries energy, the days of each run stay together. So that batches can share a model, runs of one
    length come together too, and the first, which may start at an initial level, comes last.
    """
    runs_by_stage = []
    for stage, calendar in enumerate(horizon.calendars, 1):
        runs = calendar if horizon.carries_energy else [[day] for run in calendar for day in run]
        if urgency is not None:
            of_day = urgency.loc[stage].to_dict()
            order = np.argsort([-max(of_day[day] for day in run) for run in runs], kind="stable")
            runs = [runs[position] for position in order]
        if horizon.carries_energy:
            runs = [*sorted((run for run in runs if run != calendar[0]), key=len), calendar[0]]
        runs_by_stage.append(runs)
    count = _batch_count(_batches_needed(horizon), min(map(len, runs_by_stage)))
    parts = []
    for number in range(count):
        timelines = []
        for timeline, runs in zip(horizon.timelines, runs_by_stage, strict=True):
            chosen = np.array_split(np.arange(len(runs)), count)[number]
            timelines.append(timeline.only([day for position in chosen for day in runs[position]]))
        parts.append(replace(horizon, timelines=timelines))
    return parts


def _batch_count(needed: float, days: int) -> int:
    """Batches of equal length can share one model, so a count that divides the days is preferred."""
    for count in range(math.ceil(needed / _LARGER_IF_EQUAL), math.ceil(needed * _SMALLER_IF_EQUAL)):
        if days % count == 0:
            return count
    return min(math.ceil(needed), days)
