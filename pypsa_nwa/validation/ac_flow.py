"""pandapower's AC power flow on every snapshot: how far the DC plan holds."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import listing
from pypsa_nwa.libraries import pandapower_import, pandapower_internals
from pypsa_nwa.libraries.networks import series, ties
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.dc_flow import batches, branch_results, branch_values, switch_off_lone_buses
from pypsa_nwa.validation.pandapower_net import to_pandapower

_FIGURES = ["max_loading_percent", "most_loaded", "min_voltage_pu", "max_voltage_pu", "losses_mw", "dc_error_mw"]
# Buses times snapshots in one power flow. It is small, as one snapshot that fails makes the others run again.
_BUSES_AT_ONCE = 8_000
# Newton-Raphson that has not converged by now is taken to diverge.
_ITERATIONS = 30
# The power mismatch at which a snapshot has converged; it is pandapower's default.
_TOLERANCE_PU = 1e-8


def check_ac_data(n: pypsa.Network) -> tuple[bool, list[str]]:
    """Whether an AC power flow would mean anything, and what it lacks."""
    parts = [static.loc[static.active, ["bus0", "r"]] for static in (n.lines, n.transformers.drop(ties(n)))]
    if not any(len(part) for part in parts):
        return False, ["No AC power flow was run: the network has no line or transformer in service."]
    branches = pd.concat([part for part in parts if len(part)])
    reactive = bool(series(n, "Load", "q_set").any(axis=None))
    dc_lines = branches.index[branches.bus0.map(n.buses.carrier) == "DC"]
    if len(dc_lines):
        return False, [f"No AC power flow was run: {listing(dc_lines)} are DC lines."]
    if not branches.r.any() and not reactive:
        return False, [
            "No AC power flow was run: the network lacks the data, as no branch has resistance and no load has "
            "reactive power."
        ]
    notes = [
        "In the AC power flow, plants hold their bus's voltage set point with no reactive limit, and each "
        "island's largest plant covers the losses."
    ]
    if len(ties(n)):
        notes[0] += " Where external grids hold their angles, they cover them."
    lossless = branches.index[branches.r == 0]
    if len(lossless):
        notes.append(f"The branches {listing(lossless)} have no resistance, so losses are understated.")
    if not reactive:
        notes.append("No load has reactive power, so the voltages are too good.")
    return True, notes


def run_ac(result: Result, report: Callable[[str], None]) -> pd.DataFrame:
    """One row for each snapshot. Where the power flow does not converge, its figures are NaN."""
    n = result.network
    rows: dict[int, dict[str, Any]] = {}
    for stage, year in result.stages.year.items():
        planned = branch_values(n, year, "p0")
        if planned.empty:
            continue
        waiting = list(batches(result, stage, _BUSES_AT_ONCE))
        while waiting:
            positions = waiting.pop(0)
            report(f"AC power flow {positions[0] + 1} of {len(result.steps)}")
            net = to_pandapower(n, positions.tolist())
            if _solve(net):
                rows.update(zip(positions, _figures(net, planned.iloc[positions]), strict=True))
            else:
                waiting = [*_batches_to_retry(net, positions), *waiting]
    table = pd.DataFrame([rows.get(position, {}) for position in range(len(result.steps))], columns=_FIGURES)
    table.insert(0, "converged", table.index.isin(list(rows)))
    return result.steps.join(table)


def _solve(net: Any) -> bool:
    """Run one power flow for many snapshots, each on islands of its own, which saves most of pandapower's time."""
    pp = pandapower_import.pandapower()
    switch_off_lone_buses(net)
    try:
        pp.runpp(net, init="dc", max_iteration=_ITERATIONS, tolerance_mva=_TOLERANCE_PU, numba=False)
    except (pp.LoadflowNotConverged, np.linalg.LinAlgError, FloatingPointError, RuntimeError):
        # The last three are how a singular or overflowing system can end.
        return False
    return True


def _batches_to_retry(net: Any, positions: np.ndarray) -> list[np.ndarray]:
    """After a failed power flow, the groups of its snapshots that may converge without the others."""
    if len(positions) == 1:
        return []
    mismatch = pandapower_internals.ac_mismatch(net)
    if mismatch is None:
        # One singular snapshot has spoilt the figures of all.
        return np.array_split(positions, 2)
    rows = pandapower_internals.bus_rows(net)[net.bus.index[net.bus.in_service]].reshape(len(positions), -1)
    largest_mismatch = np.maximum(np.abs(mismatch.real), np.abs(mismatch.imag))
    converged = (largest_mismatch[rows] < _TOLERANCE_PU).all(axis=1)
    if converged.all():
        return np.array_split(positions, 2)
    return [positions[converged]] if converged.any() else []


def _figures(net: Any, planned: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The figures of each snapshot of a solved net, whose planned flows are the rows of `planned`."""
    count = len(planned)
    loadings = branch_results(net, "loading_percent", "loading_percent", count)
    errors = branch_results(net, "p_from_mw", "p_hv_mw", count) - planned.to_numpy()
    losses = branch_results(net, "pl_mw", "pl_mw", count)
    voltages = net.res_bus.vm_pu.to_numpy(float).reshape(count, -1)
    for loading, error, loss, voltage in zip(loadings, errors, losses, voltages, strict=True):
        yield {
            "max_loading_percent": np.nanmax(loading),
            "most_loaded": planned.columns[np.nanargmax(loading)],
            "min_voltage_pu": np.nanmin(voltage),
            "max_voltage_pu": np.nanmax(voltage),
            "losses_mw": loss.sum(),
            "dc_error_mw": np.abs(error).max(),
        }


def by_stage(snapshots: pd.DataFrame) -> pd.DataFrame:
    """The worst of each stage."""
    return snapshots.groupby("stage").agg(
        snapshots=("converged", "size"),
        converged=("converged", "sum"),
        max_loading_percent=("max_loading_percent", "max"),
        min_voltage_pu=("min_voltage_pu", "min"),
        max_voltage_pu=("max_voltage_pu", "max"),
        max_losses_mw=("losses_mw", "max"),
        dc_error_mw=("dc_error_mw", "max"),
    )
