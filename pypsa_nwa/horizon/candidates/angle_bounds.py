"""The voltage angle across each candidate circuit: what it equals, and how large it can be.

Between two buses of one island, the angle is the sum of `x * flow + shift` along any path of
existing branches, so it is at most the sum of `|x| * rating + |shift|` along the shortest one.

Between islands, each island has a free offset. A path in any built grid crosses each island at most
once and uses fewer circuits than there are islands, which bounds the spread of angles in each of
the grid's parts. The parts' offsets can be chosen so that these ranges overlap, so that one bound
also holds between buses that stay unconnected.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import BRANCHES

# Stands for an unknown rating in the search for a path, so that any rated path is preferred.
_UNRATED = 1e12


@dataclass(frozen=True)
class Angles:
    """In one stage, angle across = `flows` @ branch flows + `offsets` @ island offsets + `constant`.

    Its size is at most `bound`. Rows are candidates; there is an offset for each candidate's end.
    """

    flows: sparse.csr_array
    offsets: sparse.csr_array
    constant: np.ndarray
    bound: np.ndarray


def angles_across(setup: Setup, year: int) -> Angles:
    """The angles across the candidates in the stage that starts in `year`."""
    n, circuits = setup.network, setup.circuits
    branches, most_flow = _branch_table(setup, year)
    graph = nx.Graph()
    graph.add_nodes_from(n.buses.index)
    for row in branches[branches.in_service].sort_values("max_angle", ascending=False, kind="stable").itertuples():
        graph.add_edge(row.bus0, row.bus1, weight=row.max_angle, branch=row.Index)
    island = {bus: i for i, buses in enumerate(nx.connected_components(graph)) for bus in buses}
    joining = circuits[circuits.bus0.map(island) != circuits.bus1.map(island)]
    # For each island, the buses at which a candidate joins it to another. The first carries the island's offset.
    terminals: dict[int, list[str]] = {}
    for bus in dict.fromkeys([*joining.bus0, *joining.bus1]):
        terminals.setdefault(island[bus], []).append(bus)

    flows = sparse.lil_array((len(circuits), len(branches)))
    offsets = sparse.lil_array((len(circuits), 2 * len(circuits)))
    constant, bound = np.zeros(len(circuits)), np.zeros(len(circuits))

    def add_path(row: int, start: str, end: str) -> float:
        """Add the angle along the shortest path to a candidate's row, and return the most that it can be."""
        length, path = nx.bidirectional_dijkstra(graph, start, end)
        for a, b in pairwise(path):
            branch = graph[a][b]["branch"]
            sign = 1 if branches.bus0[branch] == a else -1
            flows[row, branch] += sign * branches.x[branch]
            constant[row] += sign * branches.angle[branch]
        return length

    within_islands = sum(_largest_distance(graph, buses) for buses in terminals.values())
    across_candidates = joining.x.abs() * joining.limit.clip(upper=most_flow) + joining["shift"].abs()
    most_crossings = max(len(terminals) - 1, 0)
    bound_between_islands = within_islands + across_candidates.nlargest(most_crossings).sum()
    for row, (bus0, bus1) in enumerate(zip(circuits.bus0, circuits.bus1, strict=True)):
        if island[bus0] == island[bus1]:
            bound[row] = add_path(row, bus0, bus1)
            continue
        add_path(row, bus0, terminals[island[bus0]][0])
        add_path(row, terminals[island[bus1]][0], bus1)
        offsets[row, list(terminals).index(island[bus0])] = 1
        offsets[row, list(terminals).index(island[bus1])] = -1
        bound[row] = bound_between_islands
    if (bound >= _UNRATED).any():
        unrated = branches.name[branches.in_service & (branches.max_angle >= _UNRATED)]
        raise InputError(
            f"nothing bounds the angle across the candidates {listing(circuits.index[bound >= _UNRATED])}: "
            f"give the branches {listing(unrated)} a finite s_nom, or s_nom_max if they are extendable"
        )
    return Angles(flows.tocsr(), offsets.tocsr(), constant, bound)


def _largest_distance(graph: nx.Graph, buses: list[str]) -> float:
    """The most angle that there can be between any two of these buses of one island."""
    largest = 0.0
    for bus in buses:
        distances = nx.single_source_dijkstra_path_length(graph, bus)
        largest = max(largest, *(distances[other] for other in buses))
    return largest


def largest_limit(n: pypsa.Network, component: str, per_unit: str, nominal: str) -> pd.DataFrame:
    """In each snapshot, a per-unit limit times the most that each asset's nominal size can be."""
    static = n.c[component].static
    size = static[f"{nominal}_max"].where(static[f"{nominal}_extendable"], static[nominal])
    return (n.get_switchable_as_dense(component, per_unit) * size).fillna(0)


def _branch_table(setup: Setup, year: int) -> tuple[pd.DataFrame, float]:
    """Lines, then transformers, each with the `max_angle` across it; and a bound on the flow in any of them."""
    n, parts = setup.network, []
    for component in BRANCHES:
        static = n.c[component].static
        part = static[["bus0", "bus1"]].assign(
            x=static.x_pu_eff,
            angle=np.radians(static.get("phase_shift", 0.0)),
            in_service=n.c[component].get_active_assets(year),
            rating=largest_limit(n, component, "s_max_pu", "s_nom").loc[year].max(),
        )
        parts.append(part.reset_index())
    table = pd.concat(parts, ignore_index=True).astype(
        {"in_service": bool, "x": float, "angle": float, "rating": float}
    )
    most_flow = _flow_bound(setup, table[table.in_service])
    max_angle = (table.x.abs() * table.rating.clip(upper=most_flow)).fillna(0) + table.angle.abs()
    return table.assign(max_angle=max_angle.clip(upper=_UNRATED)), most_flow


def _flow_bound(setup: Setup, branches: pd.DataFrame) -> float:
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
    ranges += [(-unlimited, unlimited), (-sites, sites)]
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
