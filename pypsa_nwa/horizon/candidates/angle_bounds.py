"""The voltage angle across each candidate circuit: what it equals, and how large it can be.

Between two buses of one island, the angle is the sum of `x * flow + shift` along any path of
existing branches, so it is at most the sum of `|x| * rating + |shift|` along the shortest one.

Between islands, each island has a free offset. A path in any built grid crosses each island at most
once and uses fewer circuits than there are islands, which bounds the spread of angles in each of
the grid's parts. The parts' offsets can be chosen so that these ranges overlap, so that one bound
also holds between buses that stay unconnected.

A branch that can be replaced keeps a flow variable, which follows its angle even once it is gone, so it can be on the
first kind of path. A bound rests on it only where whatever replaces it joins the same buses.
"""

from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.candidates.flow_bounds import flow_bound, largest_limit
from pypsa_nwa.horizon.security.branches import CANDIDATE
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import BRANCHES

# Stands for an unknown rating in the search for a path, so that any rated path is preferred.
_UNRATED = 1e12


@dataclass(frozen=True)
class Angles:
    """In one stage, angle across = `flows` @ branch flows + `offsets` @ island offsets + `constant`.

    Rows are candidates, and are empty for HVDC; there is an offset for each candidate's end. `bound` is the most that
    the angle can be, for each of those rows and then for each branch that can be replaced.
    """

    flows: sparse.csr_array
    offsets: sparse.csr_array
    constant: np.ndarray
    bound: np.ndarray


def angles_across(setup: Setup) -> list[Angles]:
    """The angles across the candidates in each stage. Stages with the same existing grid share theirs."""
    tables = [_rated_branches(setup, stage.year) for stage in setup.study.stages]
    angles: list[Angles] = []
    for number, table in enumerate(tables):
        is_unchanged = number > 0 and table.equals(tables[number - 1])
        angles.append(angles[-1] if is_unchanged else _angles_in(setup, _with_flow_bound(setup, table)))
    return angles


def _angles_in(setup: Setup, branches: pd.DataFrame) -> Angles:
    circuits = setup.circuits
    first_bus, x, angle = (branches[column].to_numpy() for column in ("bus0", "x", "angle"))
    graph = _graph(setup, branches)
    island, terminals = _islands(graph, circuits[circuits.kind != "hvdc"])
    flows = sparse.lil_array((len(circuits), len(branches)))
    offsets = sparse.lil_array((len(circuits), 2 * len(circuits)))
    constant = np.zeros(len(circuits))

    def add_path(row: int, start: str, end: str) -> None:
        """Add the angle along the shortest path to a candidate's row."""
        for a, b in pairwise(nx.bidirectional_dijkstra(graph, start, end)[1]):
            branch = graph[a][b]["branch"]
            sign = 1 if first_bus[branch] == a else -1
            flows[row, branch] += sign * x[branch]
            constant[row] += sign * angle[branch]

    for row, (bus0, bus1, kind) in enumerate(zip(circuits.bus0, circuits.bus1, circuits.kind, strict=True)):
        if kind == "hvdc":
            continue
        if island[bus0] == island[bus1]:
            add_path(row, bus0, bus1)
            continue
        add_path(row, bus0, terminals[island[bus0]][0])
        add_path(row, terminals[island[bus1]][0], bus1)
        offsets[row, list(terminals).index(island[bus0])] = 1
        offsets[row, list(terminals).index(island[bus1])] = -1
    return Angles(flows.tocsr(), offsets.tocsr(), constant, AngleBounds(setup, branches).intact)


class AngleBounds:
    """The most angle across each candidate, and then each branch that can be replaced, in the stage whose
    `existing_branches` are given.

    With `emergency`, those after an outage. It has the factor on each limit, by component and name.

    Attributes:
        intact: The bounds while no existing branch is lost.
    """

    def __init__(self, setup: Setup, branches: pd.DataFrame, emergency: pd.Series | None = None) -> None:
        circuits, most_flow = setup.circuits, branches.attrs["most_flow"]
        limits = circuits.limit
        if emergency is not None:
            limits = limits * emergency.reindex([(CANDIDATE, name) for name in circuits.index]).to_numpy()
            factors = emergency.reindex(list(zip(branches.component, branches.name, strict=True)), fill_value=1.0)
            # A link may then carry more, and the last circuit of a branch may carry the flow of them all.
            most_flow *= emergency.max()
            last_share = (branches.circuits - np.ceil(branches.circuits) + 1) / branches.circuits
            branches = branches.assign(rating=branches.rating * factors.to_numpy())
            branches = _with_max_angles(branches, most_flow / last_share.astype(float))
        own_angles = circuits.x.abs() * limits.clip(upper=most_flow) + circuits["shift"].abs()
        spans = circuits[["bus0", "bus1"]].assign(max_angle=own_angles, is_ac=circuits.kind != "hvdc")
        self._position = {
            key: position for position, key in enumerate(zip(branches.component, branches.name, strict=True))
        }
        replaced = branches.iloc[[self._position[key] for key in setup.replaced]].set_index("name")
        replaced = replaced[["bus0", "bus1", "max_angle"]].assign(is_ac=replaced.in_service)
        self._spans = pd.concat([spans, replaced]) if len(replaced) else spans

        branches = branches.copy()
        for key, names in setup.replaced.items():
            position, replacing = self._position[key], spans.loc[names]
            ends = branches.loc[position, ["bus0", "bus1"]]
            stays_joined = (replacing.is_ac & replacing.bus0.isin(ends) & replacing.bus1.isin(ends)).all()
            branches.loc[position, "in_service"] &= stays_joined
            branches.loc[position, "max_angle"] = max(branches.max_angle[position], replacing.max_angle.max())
            self._position.update({(CANDIDATE, name): position for name in names})
        self._branches, self._graph = branches, _graph(setup, branches)
        # For each branch, the candidates whose bound rests on it; for None, those that join islands.
        self._rests_on: dict[int | None, list[int]] = {}
        self.intact = np.zeros(len(self._spans))
        rows = np.flatnonzero(self._spans.is_ac)
        self.intact[rows] = self._bounds(rows, self._rests_on)

    def without(self, lost: list[tuple[str, str]]) -> np.ndarray:
        """The bounds once these branches or candidates, given by component and name, have no circuit left."""
        branches, graph = self._branches, self._graph
        gone = list({self._position[key] for key in lost if key in self._position})
        if not gone:
            return self.intact
        affected = np.unique([row for branch in (*gone, None) for row in self._rests_on.get(branch, [])]).astype(int)
        if not len(affected):
            return self.intact
        ends = {*branches.bus0[gone], *branches.bus1[gone]}
        nearby = branches[branches.bus0.isin(ends) & branches.bus1.isin(ends)]
        graph.remove_edges_from(zip(nearby.bus0, nearby.bus1, strict=True))
        _add_edges(graph, nearby.drop(gone))
        bounds = self.intact.copy()
        bounds[affected] = self._bounds(affected, {})
        _add_edges(graph, nearby)
        return bounds

    def _bounds(self, rows: np.ndarray, rests_on: dict[int | None, list[int]]) -> np.ndarray:
        """The bounds of some candidates, among which must be all that join islands."""
        graph, spans = self._graph, self._spans.iloc[rows]
        bounds, joins = np.zeros(len(rows)), np.zeros(len(rows), bool)
        for position, (row, bus0, bus1) in enumerate(zip(rows, spans.bus0, spans.bus1, strict=True)):
            try:
                bounds[position], path = nx.bidirectional_dijkstra(graph, bus0, bus1)
            except nx.NetworkXNoPath:
                joins[position] = True
                rests_on.setdefault(None, []).append(row)
                continue
            for a, b in pairwise(path):
                rests_on.setdefault(graph[a][b]["branch"], []).append(row)
        if joins.any():
            _, terminals = _islands(graph, spans)
            within_islands = sum(_largest_distance(graph, buses) for buses in terminals.values())
            bounds[joins] = within_islands + spans.max_angle[joins].astype(float).nlargest(len(terminals) - 1).sum()
        if (bounds >= _UNRATED).any():
            unrated = self._branches.name[self._branches.in_service & (self._branches.max_angle >= _UNRATED)]
            raise InputError(
                f"nothing bounds the angle across the candidates {listing(spans.index[bounds >= _UNRATED])}: "
                f"give the branches {listing(unrated)} a finite s_nom, or s_nom_max if they are extendable"
            )
        return bounds


def _graph(setup: Setup, branches: pd.DataFrame) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from(setup.network.buses.index)
    _add_edges(graph, branches)
    return graph


def _add_edges(graph: nx.Graph, branches: pd.DataFrame) -> None:
    """Of parallel branches, the one with the least angle comes last, and stays."""
    for row in branches[branches.in_service].sort_values("max_angle", ascending=False, kind="stable").itertuples():
        graph.add_edge(row.bus0, row.bus1, weight=row.max_angle, branch=row.Index)


def _islands(graph: nx.Graph, circuits: pd.DataFrame) -> tuple[dict[str, int], dict[int, list[str]]]:
    """Each bus's island; and for each island the buses at which a candidate joins it to another.

    The first of those buses carries the island's offset.
    """
    island = {bus: i for i, buses in enumerate(nx.connected_components(graph)) for bus in buses}
    joining = circuits[circuits.bus0.map(island) != circuits.bus1.map(island)]
    terminals: dict[int, list[str]] = {}
    for bus in dict.fromkeys([*joining.bus0, *joining.bus1]):
        terminals.setdefault(island[bus], []).append(bus)
    return island, terminals


def _largest_distance(graph: nx.Graph, buses: list[str]) -> float:
    """The most angle that there can be between any two of these buses of one island."""
    largest = 0.0
    for bus in buses[:-1]:
        distances = nx.single_source_dijkstra_path_length(graph, bus)
        largest = max(largest, *(distances[other] for other in buses))
    return largest


def existing_branches(setup: Setup, year: int) -> pd.DataFrame:
    """Lines, then transformers, each with the `max_angle` across it. `attrs["most_flow"]` bounds every flow."""
    return _with_flow_bound(setup, _rated_branches(setup, year))


def _rated_branches(setup: Setup, year: int) -> pd.DataFrame:
    n, parts = setup.network, []
    for component in BRANCHES:
        static = n.c[component].static
        part = static[["bus0", "bus1"]].assign(
            component=component,
            x=static.x_pu_eff,
            circuits=static.num_parallel.clip(lower=1),
            angle=np.radians(static.get("phase_shift", 0.0)),
            in_service=n.c[component].get_active_assets(year),
            rating=largest_limit(n, component, "s_max_pu", "s_nom").loc[year].max(),
        )
        parts.append(part.reset_index())
    return pd.concat(parts, ignore_index=True).astype({"in_service": bool, "x": float, "angle": float, "rating": float})


def _with_flow_bound(setup: Setup, table: pd.DataFrame) -> pd.DataFrame:
    most_flow = flow_bound(setup, table[table.in_service])
    table = _with_max_angles(table, most_flow)
    table.attrs["most_flow"] = most_flow
    return table


def _with_max_angles(table: pd.DataFrame, most_flow: float | pd.Series) -> pd.DataFrame:
    max_angle = (table.x.abs() * table.rating.clip(upper=most_flow)).fillna(0) + table.angle.abs()
    return table.assign(max_angle=max_angle.clip(upper=_UNRATED))
