"""The loss of each single circuit, with the planned dispatch left as it is."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_nwa.libraries import pandapower_import, pandapower_internals
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW, branch_limits, branch_values
from pypsa_nwa.validation.pandapower_net import to_pandapower

_OVERLOADS = ["stage", "outage", "branch", "loading_percent", "flow_mw", "day", "step"]
_ISLANDING = ["stage", "outage", "buses", "lost_flow_mw"]
# One outage is too quick to be worth a line of progress.
_OUTAGES_PER_REPORT = 100
# Stands in for a rating of zero, so that a loading can be computed.
_LEAST_RATING_MW = 1e-9


def screen_outages(
    result: Result, report: Callable[[str], None] = lambda phase: None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each outage's worst overload, worst first, and the outages that cut buses off."""
    overload_rows, islanding_rows = [], []
    for stage in result.stages.index:
        stage_overloads, stage_islanding = _screen_stage(result, stage, report)
        overload_rows += stage_overloads
        islanding_rows += stage_islanding
    overloads = pd.DataFrame(overload_rows, columns=_OVERLOADS)
    islanding = pd.DataFrame(islanding_rows, columns=_ISLANDING)
    return overloads.sort_values("loading_percent", ascending=False, kind="stable", ignore_index=True), islanding


def _buses_cut_off(ends: np.ndarray, lost: int, buses: int) -> np.ndarray:
    """The buses of the smaller part, if the loss of a branch splits its island."""
    start, end = np.delete(ends, lost, axis=0).T
    _, island = connected_components(coo_matrix((np.ones(len(start)), (start, end)), (buses, buses)), directed=False)
    first, second = island[ends[lost]]
    if first == second:
        return np.array([], int)
    return min(np.flatnonzero(island == second), np.flatnonzero(island == first), key=len)


def _screen_stage(result: Result, stage: int, report: Callable[[str], None]) -> tuple[list[tuple], list[tuple]]:
    """One stage's rows of overloads and of islanding.

    Losing a share of a branch is the same as a transfer between its ends that takes over that share's flow.
    """
    n = result.network
    year = result.stages.year[stage]
    positions = np.flatnonzero(result.steps.stage == stage)
    planned = branch_values(n, year, "p0")
    if planned.empty:
        return [], []
    net = to_pandapower(n, positions[:1].tolist())
    pandapower_import.pandapower().rundcpp(net, numba=False)
    matrices = pandapower_internals.dc_matrices(net)
    bus_rows = pandapower_internals.bus_rows(net)
    non_slack = np.setdiff1d(np.arange(len(n.buses)), matrices.slack_rows)
    susceptance_lu = splu(matrices.susceptance[non_slack][:, non_slack])
    angles_to_flows = matrices.angles_to_flows[:, non_slack]
    ends = np.vstack([net.line[["from_bus", "to_bus"]], net.trafo[["hv_bus", "lv_bus"]]]).astype(int)
    flows = planned.to_numpy()[positions]
    limits = branch_limits(n, year).to_numpy()[positions]
    # The share of each branch that one of its parallel circuits makes up.
    shares = 1 / branch_values(n, year, "num_parallel").iloc[0].clip(lower=1).to_numpy()

    overloads: list[tuple] = []
    islanding: list[tuple] = []
    for k, share in enumerate(shares):
        if k % _OUTAGES_PER_REPORT == 0:
            report(f"outage {k + 1} of {len(ends)} in stage {stage}")
        outage = planned.columns[k]
        if share == 1:
            cut_off = _buses_cut_off(ends, k, len(n.buses))
            if len(cut_off):
                islanding.append((stage, outage, ", ".join(n.buses.index[cut_off]), float(np.abs(flows[:, k]).max())))
                continue
        transfer = np.zeros(len(n.buses))
        transfer[bus_rows[ends[k]]] = 1, -1
        ptdf = angles_to_flows @ susceptance_lu.solve(transfer[non_slack])
        flows_after = flows + np.outer(share * flows[:, k] / (1 - share * ptdf[k]), ptdf)
        flows_after[:, k] *= 1 - share
        limits_after = limits.copy()
        limits_after[:, k] = limits[:, k] * (1 - share) if share < 1 else np.inf
        overloaded = np.abs(flows_after) > limits_after + TOLERANCE_MW
        if overloaded.any():
            loading = np.where(overloaded, np.abs(flows_after) / np.maximum(limits_after, _LEAST_RATING_MW), 0)
            row, column = np.unravel_index(loading.argmax(), loading.shape)
            _, day, step = result.steps.iloc[positions[row]]
            flow_mw = abs(flows_after[row, column])
            overloads.append((stage, outage, planned.columns[column], 100 * loading.max(), flow_mw, day, step))
    return overloads, islanding
