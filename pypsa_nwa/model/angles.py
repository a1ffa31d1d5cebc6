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

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.model.refusals import BRANCHES
from pypsa_nwa.model.setup import Setup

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
    branches = _branches(setup, year)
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
    spread += (joining.x.abs() * joining.limit + joining["shift"].abs()).nlargest(max(len(terminals) - 1, 0)).sum()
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


def largest(n: pypsa.Network, component: str, per_unit: str, nominal: str) -> pd.DataFrame:
    """In each snapshot, a per-unit limit times the most that each asset's nominal size can be."""
    static = n.c[component].static
    size = static[f"{nominal}_max"].where(static[f"{nominal}_extendable"], static[nominal])
    return (n.get_switchable_as_dense(component, per_unit) * size).fillna(0)


def _branches(setup: Setup, year: int) -> pd.DataFrame:
    """Lines, then transformers, each with `reach`, the most angle that there can be across it."""
    n, parts = setup.network, []
    for component in BRANCHES:
        static = n.c[component].static
        part = static[["bus0", "bus1"]].assign(
            x=static.x_pu_eff,
            angle=np.radians(static.get("phase_shift", 0.0)),
            alive=n.c[component].get_active_assets(year),
            rating=largest(n, component, "s_max_pu", "s_nom").loc[year].max(),
        )
        parts.append(part.reset_index())
    table = pd.concat(parts, ignore_index=True).astype({"alive": bool, "x": float, "angle": float, "rating": float})
    rating = table.rating
    if np.isinf(rating[table.alive]).any():
        rating = rating.clip(upper=_most_flow(setup, table[table.alive]))
    reach = (table.x.abs() * rating).fillna(0) + table.angle.abs()
    return table.assign(reach=reach.clip(upper=_UNRATED))


def _most_flow(setup: Setup, branches: pd.DataFrame) -> float:
    """A bound on the flow in any branch of any built grid.

    With positive reactances, flow runs downhill in angle, so no branch carries more than all that
    is fed in, or all that is drawn. A phase shift acts as a transfer of `shift / x` between its ends.
    """
    n, circuits = setup.network, setup.circuits
    if (branches.x < 0).any() or (circuits.x < 0).any() or len(n.stores) or len(n.c["Process"].static):
        return np.inf
    loads = n.get_switchable_as_dense("Load", "p_set") * n.loads.sign
    swings = [loads.abs().max()]
    for component in ("Generator", "StorageUnit", "Link"):
        swing = np.maximum(*(largest(n, component, key, "p_nom").abs().max() for key in ("p_max_pu", "p_min_pu")))
        static = n.c[component].static
        if component == "Link":
            gains = (
                n.get_switchable_as_dense("Link", key).abs().max() for key in static.filter(regex=r"^efficiency\d*$")
            )
            swings.extend([swing, *((swing * gain).fillna(0) for gain in gains)])
        else:
            swings.append(swing * static.sign.abs())
    sizes = np.sort(np.concatenate([*swings, setup.sites.max_mw * len(setup.study.stages)]).astype(float))
    # Injections sum to zero, so the largest, a slack unit say, never exceeds all the others together.
    shifted = pd.concat([branches.angle / branches.x, circuits["shift"] / circuits.x * circuits.max_new])
    return float(sizes[:-1].sum() + 2 * shifted.abs().fillna(0).sum())
