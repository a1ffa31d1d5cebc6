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
    branches, most_flow = _branches(setup, year)
    graph = nx.Graph()
    graph.add_nodes_from(n.buses.index)
    for row in branches[branches.alive].sort_values("reach", ascending=False, kind="stable").itertuples():
        graph.add_edge(row.bus0, row.bus1, weight=row.reach, branch=row.Index)
    island = {bus: i for i, buses in enumerate(nx.connected_components(graph)) for bus in buses}
    joining = circuits[circuits.bus0.map(island) != circuits.bus1.map(island)]
    terminals: dict[int, list[str]] = {}
    for bus in dict.fromkeys([*joining.bus0, *joining.bus1]):
        terminals.setdefault(island[bus], []).append(bus)

    flows = sparse.lil_array((len(circuits), len(branches)))
    offsets = sparse.lil_array((len(circuits), 2 * len(circuits)))
    constant, bound = np.zeros(len(circuits)), np.zeros(len(circuits))

    def walk(row: int, start: str, end: str) -> float:
        length, path = nx.bidirectional_dijkstra(graph, start, end)
        for a, b in pairwise(path):
            branch = graph[a][b]["branch"]
            sign = 1 if branches.bus0[branch] == a else -1
            flows[row, branch] += sign * branches.x[branch]
            constant[row] += sign * branches.angle[branch]
        return length

    spread = sum(_diameter(graph, buses) for buses in terminals.values())
    spread += (
        (joining.x.abs() * joining.limit.clip(upper=most_flow) + joining["shift"].abs())
        .nlargest(max(len(terminals) - 1, 0))
        .sum()
    )
    for row, (bus0, bus1) in enumerate(zip(circuits.bus0, circuits.bus1, strict=True)):
        if island[bus0] == island[bus1]:
            bound[row] = walk(row, bus0, bus1)
            continue
        walk(row, bus0, terminals[island[bus0]][0])
        walk(row, terminals[island[bus1]][0], bus1)
        offsets[row, list(terminals).index(island[bus0])] = 1
        offsets[row, list(terminals).index(island[bus1])] = -1
        bound[row] = spread
    if (bound >= _UNRATED).any():
        unrated = branches.name[branches.alive & (branches.reach >= _UNRATED)]
        raise InputError(
            f"nothing bounds the angle across the candidates {listing(circuits.index[bound >= _UNRATED])}: "
            f"give the branches {listing(unrated)} a finite s_nom, or s_nom_max if they are extendable"
        )
    return Angles(flows.tocsr(), offsets.tocsr(), constant, bound)


def _diameter(graph: nx.Graph, buses: list[str]) -> float:
    distances = (nx.single_source_dijkstra_path_length(graph, bus) for bus in buses)
    return max(found[other] for found in distances for other in buses)


def largest_limit(n: pypsa.Network, component: str, per_unit: str, nominal: str) -> pd.DataFrame:
    """In each snapshot, a per-unit limit times the most that each asset's nominal size can be."""
    static = n.c[component].static
    size = static[f"{nominal}_max"].where(static[f"{nominal}_extendable"], static[nominal])
    return (n.get_switchable_as_dense(component, per_unit) * size).fillna(0)


def _branches(setup: Setup, year: int) -> tuple[pd.DataFrame, float]:
    """Lines, then transformers, each with `reach`, the most angle that there can be across it; and `_most_flow`."""
    n, parts = setup.network, []
    for component in BRANCHES:
        static = n.c[component].static
        part = static[["bus0", "bus1"]].assign(
            x=static.x_pu_eff,
            angle=np.radians(static.get("phase_shift", 0.0)),
            alive=n.c[component].get_active_assets(year),
            rating=largest_limit(n, component, "s_max_pu", "s_nom").loc[year].max(),
        )
        parts.append(part.reset_index())
    table = pd.concat(parts, ignore_index=True).astype({"alive": bool, "x": float, "angle": float, "rating": float})
    most_flow = _most_flow(setup, table[table.alive])
    reach = (table.x.abs() * table.rating.clip(upper=most_flow)).fillna(0) + table.angle.abs()
    return table.assign(reach=reach.clip(upper=_UNRATED)), most_flow


def _most_flow(setup: Setup, branches: pd.DataFrame) -> float:
    """A bound on the flow in any branch of any built grid.

    With positive reactances, flow runs downhill in angle, so no branch carries more than all that
    is fed in, or all that is drawn. A phase shift acts as a transfer of `shift / x` between its ends.
    """
    n, circuits = setup.network, setup.circuits
    on_grid = {*branches.bus0, *branches.bus1, *circuits.bus0, *circuits.bus1}
    if (branches.x < 0).any() or (circuits.x < 0).any():
        return np.inf
    # For each asset, the least and the most that it feeds into the grid.
    loads = (n.get_switchable_as_dense("Load", "p_set") * n.loads.sign).loc[:, n.loads.bus.isin(on_grid)]
    ranges = [(loads.min(), loads.max())]
    for component in ("Generator", "StorageUnit"):
        static = n.c[component].static
        ranges.append(_fed_in(n, component, static.sign, static.bus.isin(on_grid)))
    for component in n.controllable_branch_components:
        static = n.c[component].static
        for port in (column.removeprefix("bus") for column in static.filter(regex=r"^bus\d+$")):
            attribute = f"rate{port}" if component == "Process" else {"1": "efficiency"}.get(port, f"efficiency{port}")
            gain = -1.0 if (component, port) == ("Link", "0") else n.get_switchable_as_dense(component, attribute)
            ranges.append(_fed_in(n, component, gain, static[f"bus{port}"].isin(on_grid)))
    stores = n.stores[n.stores.bus.isin(on_grid)]
    unlimited = pd.Series(np.inf, stores.index)
    sites = setup.sites.max_mw * len(setup.study.stages)
    ranges += [(-unlimited, unlimited), (-sites, sites)]
    drawn = -sum(low.astype(float).clip(upper=0).sum() for low, _ in ranges)
    fed = sum(high.astype(float).clip(lower=0).sum() for _, high in ranges)
    # Injections sum to zero, so the largest, a slack unit say, never exceeds all the others together.
    swings = np.sort(np.concatenate([np.maximum(low.abs(), high.abs()) for low, high in ranges]).astype(float))
    shifted = pd.concat([branches.angle / branches.x, circuits["shift"] / circuits.x * circuits.max_new])
    return float(min(drawn, fed, swings[:-1].sum()) + 2 * shifted.abs().fillna(0).sum())


def _fed_in(n: pypsa.Network, component: str, gain: Any, chosen: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The least and the most of `gain` times the power of each chosen asset."""
    ends = pd.concat([(largest_limit(n, component, key, "p_nom") * gain).fillna(0) for key in ("p_min_pu", "p_max_pu")])
    ends = ends[chosen.index[chosen]]
    return ends.min(), ends.max()
