"""pandapower's AC power flow on every snapshot: how far the DC plan holds."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.convert import compat
from pypsa_nwa.convert.to_pandapower import series, to_pandapower
from pypsa_nwa.errors import listing
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.dc import batches, branch_results, branch_values

_BY_SNAPSHOT = {
    "gen": ["p_mw"],
    "sgen": ["p_mw", "q_mvar"],
    "load": ["p_mw", "q_mvar"],
    "storage": ["p_mw"],
    "line": ["max_i_ka"],
    "trafo": ["df"],
}


def missing_data(n: pypsa.Network) -> tuple[bool, list[str]]:
    """Whether an AC power flow would mean anything, and what it lacks."""
    branches = pd.concat([n.lines, n.transformers]).query("active")
    reactive = bool(series(n, "Load", "q_set").any(axis=None))
    if len(direct := branches.index[branches.bus0.map(n.buses.carrier) == "DC"]):
        return False, [f"No AC power flow was run: {listing(direct)} are DC lines."]
    if not branches.r.any() and not reactive:
        return False, [
            "No AC power flow was run: the network lacks the data, as no branch has resistance and no load has "
            "reactive power."
        ]
    notes = [
        "In the AC power flow, plants hold their bus's voltage set point with no reactive limit, and each "
        "island's largest plant covers the losses."
    ]
    if len(lossless := branches.index[branches.r == 0]):
        notes.append(f"The branches {listing(lossless)} have no resistance, so losses are understated.")
    if not reactive:
        notes.append("No load has reactive power, so the voltages are too good.")
    return True, notes


def run_ac(result: Result, report: Callable[[str], None]) -> pd.DataFrame:
    """One row for each snapshot. Where the power flow does not converge, its figures are NaN."""
    pp, n, rows = compat.pandapower(), result.network, []
    for stage, year in result.stages.year.items():
        planned = branch_values(n, year, "p0")
        for positions in batches(result, stage):
            net, together = to_pandapower(n, positions[:1].tolist()), to_pandapower(n, positions.tolist())
            for copy, position in enumerate(positions):
                report(f"AC power flow {position + 1} of {len(result.steps)}")
                for table, columns in _BY_SNAPSHOT.items():
                    bus = together[table][{"line": "from_bus", "trafo": "hv_bus"}.get(table, "bus")]
                    net[table][columns] = together[table][bus // len(n.buses) == copy][columns].to_numpy()
                try:
                    pp.runpp(net, init="dc", max_iteration=30, numba=False)
                except pp.LoadflowNotConverged:
                    rows.append({"converged": False})
                    continue
                loading = branch_results(net, "loading_percent", "loading_percent", 1)[0]
                error = branch_results(net, "p_from_mw", "p_hv_mw", 1)[0] - planned.iloc[position].to_numpy()
                rows.append(
                    {
                        "converged": True,
                        "max_loading_percent": np.nanmax(loading),
                        "most_loaded": planned.columns[np.nanargmax(loading)],
                        "min_voltage_pu": net.res_bus.vm_pu.min(),
                        "max_voltage_pu": net.res_bus.vm_pu.max(),
                        "losses_mw": branch_results(net, "pl_mw", "pl_mw", 1).sum(),
                        "dc_error_mw": np.abs(error).max(),
                    }
                )
    columns = [
        "converged",
        "max_loading_percent",
        "most_loaded",
        "min_voltage_pu",
        "max_voltage_pu",
        "losses_mw",
        "dc_error_mw",
    ]
    return result.steps.join(pd.DataFrame(rows, columns=columns))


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
