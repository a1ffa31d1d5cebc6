"""The loss of each single circuit, with the planned dispatch left as it is."""

from collections.abc import Callable, Iterator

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
_OUTAGES_PER_REPORT = 100


def screen_outages(
    result: Result, report: Callable[[str], None] = lambda phase: None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each outage's worst overload, worst first, and the outages that cut buses off."""
    found = [row for stage in result.stages.index for row in _outages(result, stage, report)]
    overloads = pd.DataFrame([row for row in found if len(row) == len(_OVERLOADS)], columns=_OVERLOADS)
    islanding = pd.DataFrame([row for row in found if len(row) == len(_ISLANDING)], columns=_ISLANDING)
    return overloads.sort_values("loading_percent", ascending=False, kind="stable", ignore_index=True), islanding


def _cut_off(ends: np.ndarray, lost: int, buses: int) -> np.ndarray:
    """The buses of the smaller part, if the loss of a branch splits its island."""
    start, end = np.delete(ends, lost, axis=0).T
    _, island = connected_components(coo_matrix((np.ones(len(start)), (start, end)), (buses, buses)), directed=False)
    first, second = island[ends[lost]]
    if first == second:
        return np.array([], int)
    return min(np.flatnonzero(island == second), np.flatnonzero(island == first), key=len)


def _outages(result: Result, stage: int, report: Callable[[str], None]) -> Iterator[tuple]:
    """Losing a share of a branch is the same as a transfer between its ends that takes over that share's flow."""
    n, year, here = result.network, result.stages.year[stage], np.flatnonzero(result.steps.stage == stage)
    planned = branch_values(n, year, "p0")
    if planned.empty:
        return
    net = to_pandapower(n, here[:1].tolist())
    pandapower_import.pandapower().rundcpp(net, numba=False)
    case, row_of = pandapower_internals.dc_matrices(net), pandapower_internals.bus_rows(net)
    free = np.setdiff1d(np.arange(len(n.buses)), case.slack_rows)
    angles, to_flows = splu(case.susceptance[free][:, free]), case.angles_to_flows[:, free]
    ends = np.vstack([net.line[["from_bus", "to_bus"]], net.trafo[["hv_bus", "lv_bus"]]]).astype(int)
    flows, limits = planned.to_numpy()[here], branch_limits(n, year).to_numpy()[here]
    shares = 1 / branch_values(n, year, "num_parallel").iloc[0].clip(lower=1).to_numpy()
    for k, ((a, b), share) in enumerate(zip(ends.tolist(), shares, strict=True)):
        if k % _OUTAGES_PER_REPORT == 0:
            report(f"outage {k + 1} of {len(ends)} in stage {stage}")
        if share == 1 and len(cut_off := _cut_off(ends, k, len(n.buses))):
            yield (
                stage,
                planned.columns[k],
                ", ".join(n.buses.index[cut_off]),
                float(np.abs(flows[:, k]).max()),
            )
            continue
        transfer = np.zeros(len(n.buses))
        transfer[row_of[[a, b]]] = 1, -1
        spread = to_flows @ angles.solve(transfer[free])
        after, left = flows + np.outer(share * flows[:, k] / (1 - share * spread[k]), spread), limits.copy()
        after[:, k] *= 1 - share
        left[:, k] = left[:, k] * (1 - share) if share < 1 else np.inf
        if (over := np.abs(after) > left + TOLERANCE_MW).any():
            loading = np.where(over, np.abs(after) / np.maximum(left, 1e-9), 0)
            row, column = np.unravel_index(loading.argmax(), loading.shape)
            _, day, step = result.steps.iloc[here[row]]
            yield (
                stage,
                planned.columns[k],
                planned.columns[column],
                100 * loading.max(),
                abs(after[row, column]),
                day,
                step,
            )
