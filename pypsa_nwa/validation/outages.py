"""The loss of each single circuit, with the planned dispatch left as it is."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pypsa_nwa.libraries.networks import ties
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.bus_power import BusPower
from pypsa_nwa.validation.dc_flow import LEAST_RATING_MW, TOLERANCE_MW, branch_limits, branch_values
from pypsa_nwa.validation.outage_flows import Damage, DamagedGrid

_OVERLOADS = ["stage", "outage", "branch", "loading_percent", "flow_mw", "day", "step"]
_ISLANDING = ["stage", "outage", "buses", "lost_flow_mw"]


def screen_outages(result: Result, report: Callable[[str], None]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each outage's worst overload, worst first, and the outages that cut buses off."""
    overload_rows, islanding_rows = [], []
    for stage in result.stages.index:
        report(f"screening the outages of stage {stage}")
        stage_overloads, stage_islanding = _screen_stage(result, stage)
        overload_rows += stage_overloads
        islanding_rows += stage_islanding
    overloads = pd.DataFrame(overload_rows, columns=_OVERLOADS)
    islanding = pd.DataFrame(islanding_rows, columns=_ISLANDING)
    return overloads.sort_values("loading_percent", ascending=False, kind="stable", ignore_index=True), islanding


def _buses_cut_off(island: np.ndarray, ends: np.ndarray, power: BusPower) -> np.ndarray:
    """The buses of the part that is not the main one, if the ends of a lost branch are in two islands."""
    first, second = island[ends]
    if first == second:
        return np.array([], int)
    return power.main_first([np.flatnonzero(island == first), np.flatnonzero(island == second)])[1]


def _screen_stage(result: Result, stage: int) -> tuple[list[tuple], list[tuple]]:
    """One stage's rows of overloads and of islanding."""
    n = result.network
    year = result.stages.year[stage]
    positions = np.flatnonzero(result.steps.stage == stage)
    planned = branch_values(n, year, "p0")
    if planned.empty:
        return [], []
    grid, power = DamagedGrid(n, int(positions[0])), BusPower(result, positions)
    flows = planned.to_numpy()[positions]
    limits = branch_limits(n, year).to_numpy()[positions]
    # The share of each branch that one of its parallel circuits makes up.
    shares = 1 / branch_values(n, year, "num_parallel").iloc[0].clip(lower=1).to_numpy()
    days_and_steps = result.steps[["day", "step"]].to_numpy()[positions]

    overloads: list[tuple] = []
    islanding: list[tuple] = []
    for k, share in enumerate(shares):
        if planned.columns[k] in ties(n):
            continue
        outage, damage = planned.columns[k], Damage(np.array([k]), np.array([share]))
        flows_after, left_over = grid.flows_after(flows, damage, np.zeros(0, int), flows[:, :0])
        cut_off = _buses_cut_off(grid.islands(damage), grid.ends[k], power) if left_over.size else np.zeros(0, int)
        if len(cut_off):
            islanding.append((stage, outage, ", ".join(n.buses.index[cut_off]), float(np.abs(flows[:, k]).max())))
            continue
        limits_after = limits.copy()
        limits_after[:, k] = limits[:, k] * (1 - share) if share < 1 else np.inf
        overloaded = np.abs(flows_after) > limits_after + TOLERANCE_MW
        if overloaded.any():
            loading = np.where(overloaded, np.abs(flows_after) / np.maximum(limits_after, LEAST_RATING_MW), 0)
            row, column = np.unravel_index(loading.argmax(), loading.shape)
            day, step = days_and_steps[row]
            flow_mw = abs(flows_after[row, column])
            overloads.append((stage, outage, planned.columns[column], 100 * loading.max(), flow_mw, day, step))
    return overloads, islanding
