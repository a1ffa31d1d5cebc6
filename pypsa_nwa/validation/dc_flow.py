"""pandapower's DC power flow on every snapshot, against the plan's flows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import series
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.pandapower_net import to_pandapower

TOLERANCE_MW = 0.01
_BUSES_AT_ONCE = 50_000


def batches(result: Result, stage: int, buses: int = _BUSES_AT_ONCE) -> Iterator[np.ndarray]:
    """A stage's snapshot positions, in as many parts as keep each power flow small."""
    positions = np.flatnonzero(result.steps.stage == stage)
    yield from np.array_split(positions, min(len(positions), len(positions) * len(result.network.buses) // buses + 1))


def switch_off_lone_buses(net: Any) -> None:
    """A bus with no branch, such as a battery's own, has no flow or voltage to find, yet costs pandapower time."""
    ends = np.concatenate([net.line.from_bus, net.line.to_bus, net.trafo.hv_bus, net.trafo.lv_bus]).astype(int)
    net.bus["in_service"] = net.bus.index.isin(ends)
    net.gen["in_service"] = net.gen.bus.isin(ends)


def branch_values(n: pypsa.Network, year: int, attribute: str) -> pd.DataFrame:
    """An attribute of the lines, then the transformers, that are in service in a year, by snapshot."""
    parts = [
        series(n, c, attribute).loc[:, n.c[c].get_active_assets(year).astype(bool)] for c in ("Line", "Transformer")
    ]
    return pd.concat(parts, axis=1)


def branch_limits(n: pypsa.Network, year: int) -> pd.DataFrame:
    """The most MW that each of those branches may carry, by snapshot."""
    return (branch_values(n, year, "s_max_pu") * branch_values(n, year, "s_nom_opt")).fillna(0.0)


def branch_results(net: Any, line: str, transformer: str, count: int) -> np.ndarray:
    """A result of pandapower's for `count` snapshots, in the order of `branch_values`."""
    parts = (net.res_line[line], net.res_trafo[transformer])
    return np.hstack([part.to_numpy(float).reshape(count, -1) for part in parts])


def place(result: Result, position: int) -> str:
    """A snapshot in words."""
    stage, day, step = result.steps.iloc[position]
    return f"stage {stage}, " + ("" if day == "all" else f"day '{day}', ") + f"step {step}"


def check_flows(result: Result, report: Callable[[str], None] = lambda phase: None) -> tuple[pd.DataFrame, list[str]]:
    """The largest differences in each stage, and a sentence for each that is too large."""
    pp, n, rows, problems = pandapower_import.pandapower(), result.network, [], []
    for stage, year in result.stages.year.items():
        planned, limits = branch_values(n, year, "p0"), branch_limits(n, year)
        flows, loadings, unbalanced = [], [], []
        for positions in batches(result, stage):
            report(f"checking snapshot {positions[0] + 1} of {len(result.steps)} with pandapower")
            net = to_pandapower(n, positions.tolist())
            switch_off_lone_buses(net)
            if planned.shape[1]:
                # DC power flow has every voltage at 1, but pandapower's loadings would use the set points.
                net.gen["vm_pu"] = 1.0
                pp.rundcpp(net, trafo_loading="power", numba=False)
                flows.append(branch_results(net, "p_from_mw", "p_hv_mw", len(positions)))
                loadings.append(branch_results(net, "loading_percent", "loading_percent", len(positions)))
            unbalanced.append(_unbalanced(net, len(positions)))
        here = np.flatnonzero(result.steps.stage == stage)
        ours, limit = planned.to_numpy()[here], limits.to_numpy()[here]
        theirs, loading = (np.vstack(part) if part else ours for part in (flows, loadings))
        rated = (limit > 0) & (limit < 1e8)
        differences = {
            "flow differs from the plan's": (np.abs(theirs - ours), planned.columns),
            "loading differs from the plan's": (
                np.where(rated, np.abs(loading / 100 * np.where(rated, limit, 0) - np.abs(ours)), 0),
                planned.columns,
            ),
            "flow is above the rating": (np.abs(theirs) - limit, planned.columns),
            "supply and demand differ": (
                np.vstack(unbalanced),
                net.bus.name[net.gen.bus[net.gen.slack]].to_numpy(),
            ),
        }
        for what, (values, names) in differences.items():
            if not (worst := values.max(initial=0)) <= TOLERANCE_MW:
                row, column = np.unravel_index(np.argmax(values), values.shape)
                at = "in the island of bus" if what.startswith("supply") else "on"
                problems.append(
                    f"{place(result, here[row])}: in pandapower, {what} by {worst:.4g} MW {at} '{names[column]}'"
                )
        error, _, _, imbalance = (float(values.max(initial=0)) for values, _ in differences.values())
        rows.append((stage, len(here), error, imbalance, float(loading[rated].max(initial=0))))
    columns = ["stage", "snapshots", "flow_error_mw", "imbalance_mw", "max_loading_percent"]
    return pd.DataFrame(rows, columns=columns).set_index("stage"), problems


def _unbalanced(net: Any, count: int) -> np.ndarray:
    """What each island's slack has to make up, by snapshot."""
    slack = net.gen[net.gen.slack]
    # A bus with no branch is an island with no flow to compute.
    fed = sum(
        sign * np.bincount(net[table].bus.to_numpy(int), net[table].p_mw.to_numpy(float), len(net.bus))
        for table, sign in (("gen", 1), ("sgen", 1), ("load", -1), ("storage", -1))
    )
    made_up = net.res_gen.p_mw.reindex(slack.index).to_numpy(float)
    return np.abs(np.where(slack.in_service, made_up, np.asarray(fed)[slack.bus.to_numpy(int)])).reshape(count, -1)
