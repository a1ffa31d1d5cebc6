"""The most power that an asset, or any branch of a built grid, can carry."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.setup import Setup


def largest_limit(n: pypsa.Network, component: str, per_unit: str, nominal: str) -> pd.DataFrame:
    """In each snapshot, a per-unit limit times the most that each asset's nominal size can be."""
    static = n.c[component].static
    size = static[f"{nominal}_max"].where(static[f"{nominal}_extendable"], static[nominal])
    return (n.get_switchable_as_dense(component, per_unit) * size).fillna(0)


def flow_bound(setup: Setup, branches: pd.DataFrame) -> float:
    """A bound on the flow in any branch of any built grid.

    With positive reactances, flow runs downhill in angle, so no branch carries more than all that
    is fed in, or all that is drawn. A phase shift acts as a transfer of `shift / x` between its ends.
    """
    circuits = setup.circuits
    if (branches.x < 0).any() or (circuits.x < 0).any():
        return np.inf
    ranges = _injection_ranges(setup, {*branches.bus0, *branches.bus1, *circuits.bus0, *circuits.bus1})
    most_drawn = -sum(low.astype(float).clip(upper=0).sum() for low, _ in ranges)
    most_fed_in = sum(high.astype(float).clip(lower=0).sum() for _, high in ranges)
    # Injections sum to zero, so the largest, a slack unit say, never exceeds all the others together.
    sizes = np.concatenate([np.maximum(low.abs(), high.abs()) for low, high in ranges]).astype(float)
    all_but_largest = np.sort(sizes)[:-1].sum()
    shift_transfers = pd.concat([branches.angle / branches.x, circuits["shift"] / circuits.x * circuits.max_new])
    return float(min(most_drawn, most_fed_in, all_but_largest) + 2 * shift_transfers.abs().fillna(0).sum())


def _injection_ranges(setup: Setup, on_grid: set[str]) -> list[tuple[pd.Series, pd.Series]]:
    """For each kind of asset at the buses `on_grid`, the least and the most MW that each feeds in."""
    n = setup.network
    loads = (n.get_switchable_as_dense("Load", "p_set") * n.loads.sign).loc[:, n.loads.bus.isin(on_grid)]
    ranges = [(loads.min(), loads.max())]
    for component in ("Generator", "StorageUnit"):
        static = n.c[component].static
        ranges.append(_injection_range(n, component, static.sign, static.bus.isin(on_grid)))
    for component in n.controllable_branch_components:
        static = n.c[component].static
        for port in (column.removeprefix("bus") for column in static.filter(regex=r"^bus\d+$")):
            gain = _port_gain(n, component, port)
            ranges.append(_injection_range(n, component, gain, static[f"bus{port}"].isin(on_grid)))
    stores = n.stores[n.stores.bus.isin(on_grid)]
    unlimited = pd.Series(np.inf, stores.index)
    sites = setup.sites.max_mw * len(setup.study.stages)
    links = (setup.circuits.limit * setup.circuits.max_new)[setup.circuits.kind == "hvdc"]
    contracts = setup.contracts.max_mw
    ranges += [(-size, size) for size in (unlimited, sites, contracts, links, links)]
    return ranges


def _port_gain(n: pypsa.Network, component: str, port: str) -> Any:
    """The MW that a link or a process feeds into the bus at a port, for each MW of its dispatch."""
    if component == "Process":
        return n.get_switchable_as_dense(component, f"rate{port}")
    if (component, port) == ("Link", "0"):
        return -1.0
    return n.get_switchable_as_dense(component, "efficiency" if port == "1" else f"efficiency{port}")


def _injection_range(n: pypsa.Network, component: str, gain: Any, chosen: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The least and the most of `gain` times the power of each chosen asset."""
    ends = pd.concat([(largest_limit(n, component, key, "p_nom") * gain).fillna(0) for key in ("p_min_pu", "p_max_pu")])
    ends = ends[chosen.index[chosen]]
    return ends.min(), ends.max()
