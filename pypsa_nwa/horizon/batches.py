"""Cuts a horizon of many days into batches, each small enough for one model."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.checks.network import ENERGY_LIMITS
from pypsa_nwa.horizon.layout import Horizon

# Snapshots times buses in one model. Memory depends on this, and not on the length of the year.
_AT_ONCE = 110_000
# Batches may be so many times larger, or smaller, if that makes them equal.
_LARGER_IF_EQUAL, _SMALLER_IF_EQUAL = 1.2, 1.5


def bus_snapshots(horizon: Horizon) -> int:
    """Snapshots times buses, over all stages."""
    return sum(len(timeline.steps) for timeline in horizon.timelines) * len(horizon.grid.buses)


def day_count(horizon: Horizon) -> int:
    """The days of all stages."""
    return sum(timeline.steps.day.nunique() for timeline in horizon.timelines)


def energy_limits(horizon: Horizon) -> list[str]:
    """The names of the global constraints and the generators that limit a year's energy or emissions."""
    limits, units = horizon.grid.global_constraints, horizon.grid.generators
    has_budget = np.isfinite(units[["e_sum_min", "e_sum_max"]]).any(axis=1)
    return [*limits.index[limits.type.isin(ENERGY_LIMITS)], *units.index[has_budget]]


def stock_names(horizon: Horizon) -> list[str]:
    """The stores and storage units whose content must last the whole year."""
    return [name for names in horizon.stocks.values() for name in names]


def batches(horizon: Horizon, urgency: pd.Series | None = None) -> list[Horizon]:
    """Each batch has some days of every stage. Days come in their own order, or by `urgency`, the highest first."""
    days_by_stage = []
    for stage, timeline in enumerate(horizon.timelines, 1):
        days = timeline.steps.day.unique()
        if urgency is not None:
            days = urgency.loc[stage].sort_values(ascending=False, kind="stable").index
        days_by_stage.append(list(days))
    count = _batch_count(bus_snapshots(horizon) / _AT_ONCE, min(map(len, days_by_stage)))
    parts = []
    for number in range(count):
        timelines = []
        for timeline, names in zip(horizon.timelines, days_by_stage, strict=True):
            timelines.append(timeline.only(list(np.array_split(names, count)[number])))
        parts.append(replace(horizon, timelines=timelines))
    return parts


def _batch_count(needed: float, days: int) -> int:
    """Batches of equal length can share one model, so a count that divides the days is preferred."""
    for count in range(math.ceil(needed / _LARGER_IF_EQUAL), math.ceil(needed * _SMALLER_IF_EQUAL)):
        if days % count == 0:
            return count
    return min(math.ceil(needed), days)
