"""pandapower's DC power flow on every snapshot, against the plan's flows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import BRANCHES, series, ties
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.pandapower_net import to_pandapower

# Far above the solvers' rounding, and far below what matters in a grid.
TOLERANCE_MW = 0.01
# Stands in for a rating of zero, so that a loading can be computed.
LEAST_RATING_MW = 1e-9
# A rating from here on stands for no limit, so a loading says nothing.
_UNRATED_FROM_MW = 1e8
# Buses times snapshots in one power flow, which bounds its memory.
_BUSES_AT_ONCE = 50_000


def batches(result: Result, stage: int, buses: int = _BUSES_AT_ONCE) -> Iterator[np.ndarray]:
    """A stage's snapshot positions, in as many parts as keep each power flow small."""
    positions = np.flatnonzero(result.steps.stage == stage)
    count = len(positions) * len(result.network.buses) // buses + 1
    yield from np.array_split(positions, min(len(positions), count))


def switch_off_lone_buses(net: Any) -> None:
    """A bus with no branch, such as a battery's own, has no flow or voltage to find, yet costs pandapower time."""
    ends = np.concatenate([net.line.from_bus, net.line.to_bus, net.trafo.hv_bus, net.trafo.lv_bus]).astype(int)
    net.bus["in_service"] = net.bus.index.isin(ends)
    net.gen["in_service"] = net.gen.bus.isin(ends)


def branch_values(n: pypsa.Network, year: int, attribute: str) -> pd.DataFrame:
    """An attribute of the lines, then the transformers, that are in service in a year, by snapshot."""
    parts = []
    for component in BRANCHES:
        in_service = n.c[component].get_active_assets(year).astype(bool)
        parts.append(series(n, component, attribute).loc[:, in_service])
    return pd.concat(parts, axis=1)


def branch_limits(n: pypsa.Network, year: int) -> pd.DataFrame:
    """The most MW that each of those branches may carry, by snapshot. A tie between external grids has no limit."""
    limits = (branch_values(n, year, "s_max_pu") * branch_values(n, year, "s_nom_opt")).fillna(0.0)
    limits.loc[:, limits.columns.isin(ties(n))] = np.inf
    return limits


def branch_results(net: Any, line: str, transformer: str, count: int) -> np.ndarray:
    """A result of pandapower's for `count` snapshots, in the order of `branch_values`."""
    parts = (net.res_line[line], net.res_trafo[transformer])
    return np.hstack([part.to_numpy(float).reshape(count, -1) for part in parts])


def snapshot_name(result: Result, position: int) -> str:
    """A snapshot in words."""
    stage, day, step = result.steps.iloc[position]
    if day == "all":
        return f"stage {stage}, step {step}"
    return f"stage {stage}, day '{day}', step {step}"


def check_flows(result: Result, report: Callable[[str], None]) -> tuple[pd.DataFrame, list[str]]:
    """The largest differences in each stage, and a sentence for each that is too large."""
    n = result.network
    rows, problems = [], []
    for stage, year in result.stages.year.items():
        positions = np.flatnonzero(result.steps.stage == stage)
        planned_table = branch_values(n, year, "p0")
        branches = planned_table.columns
        planned = planned_table.to_numpy()[positions]
        limits = branch_limits(n, year).to_numpy()[positions]
        flows, loadings, imbalance, slack_buses = _run_dc(result, stage, len(branches), report)

        rated = (limits > 0) & (limits < _UNRATED_FROM_MW)
        flow_error = np.abs(flows - planned)
        loading_mw = loadings / 100 * np.where(rated, limits, 0)
        loading_error = np.where(rated, np.abs(loading_mw - np.abs(planned)), 0)
        differences = [
            ("flow differs from the plan's", flow_error, "on", branches),
            ("loading differs from the plan's", loading_error, "on", branches),
            ("flow is above the rating", np.abs(flows) - limits, "on", branches),
            ("supply and demand differ", imbalance, "in the island of bus", slack_buses),
        ]
        for what, values, where, names in differences:
            worst = _largest(values)
            if np.isnan(worst) or worst > TOLERANCE_MW:
                row, column = np.unravel_index(np.argmax(values), values.shape)
                snapshot = snapshot_name(result, positions[row])
                problems.append(f"{snapshot}: in pandapower, {what} by {worst:.4g} MW {where} '{names[column]}'")
        rows.append((stage, len(positions), _largest(flow_error), _largest(imbalance), _largest(loadings[rated])))
    columns = ["stage", "snapshots", "flow_error_mw", "imbalance_mw", "max_loading_percent"]
    return pd.DataFrame(rows, columns=columns).set_index("stage"), problems


def _largest(values: np.ndarray) -> float:
    return float(values.max(initial=0))


def _run_dc(
    result: Result, stage: int, branch_count: int, report: Callable[[str], None]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """pandapower's flows, loadings and imbalances of islands by snapshot, and the name of each island's slack bus."""
    pp = pandapower_import.pandapower()
    flows, loadings, imbalances = [], [], []
    for positions in batches(result, stage):
        report(f"checking snapshot {positions[0] + 1} of {len(result.steps)} with pandapower")
        net = to_pandapower(result.network, positions.tolist())
        switch_off_lone_buses(net)
        if branch_count:
            # DC power flow has every voltage at 1, but pandapower's loadings would use the set points.
            net.gen["vm_pu"] = net.ext_grid["vm_pu"] = 1.0
            pp.rundcpp(net, trafo_loading="power", numba=False)
            flows.append(branch_results(net, "p_from_mw", "p_hv_mw", len(positions)))
            loadings.append(branch_results(net, "loading_percent", "loading_percent", len(positions)))
        else:
            flows.append(np.empty((len(positions), 0)))
            loadings.append(np.empty((len(positions), 0)))
        imbalances.append(_island_imbalances(net, len(positions)))
    slacks = np.array([*net.gen.bus[net.gen.slack], *net.ext_grid.bus], int)
    slack_buses = result.network.buses.index[slacks[slacks < len(result.network.buses)]].to_numpy()
    return np.vstack(flows), np.vstack(loadings), np.vstack(imbalances), slack_buses


def _island_imbalances(net: Any, count: int) -> np.ndarray:
    """What each island's slack, and then each external grid that holds its angle, has to make up, by snapshot."""
    slack = net.gen[net.gen.slack]
    slack_output = net.res_gen.p_mw.reindex(slack.index).to_numpy(float)
    # A bus with no branch is left out of the power flow, so its injections are added up here.
    injection = np.zeros(len(net.bus))
    for table, sign in (("gen", 1), ("sgen", 1), ("load", -1), ("storage", -1)):
        injection += sign * np.bincount(net[table].bus.to_numpy(int), net[table].p_mw.to_numpy(float), len(net.bus))
    imbalance = np.where(slack.in_service, slack_output, injection[slack.bus.to_numpy(int)])
    of_grids = net.res_ext_grid.p_mw.to_numpy(float)
    return np.abs(np.hstack([each.reshape(count, len(each) // count) for each in (imbalance, of_grids)]))
