"""The sets of buses whose boundaries are checked. They grow from single buses, and from regions of like prices."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_nwa.solve.cut_sets.corridors import Corridors
from pypsa_nwa.solve.problem import TOLERANCE


class BusSets:
    """`members` has a row for each set, with 1 for each of its buses."""

    def __init__(self, corridors: Corridors) -> None:
        self._ends, self._incidence = corridors.ends, corridors.incidence
        count = self._incidence.shape[0]
        self._neighbours = sparse.csr_array(abs(self._incidence) @ abs(self._incidence).T)
        self._codes = np.random.default_rng(0).integers(2**40, size=count).astype(float)
        self._known: set[float] = set()
        self.members, self._has_grown = sparse.csr_array((0, count)), np.zeros(0, bool)
        behind, hangs_from = _behind_bridges(corridors.ends, count)
        hanging = sparse.csr_array(
            (np.ones(len(hangs_from)), (hangs_from, np.arange(len(hangs_from)))), (count, len(hangs_from))
        )
        # A bus joins a set together with all that hangs from it.
        self._with_spurs = sparse.csr_array(sparse.eye_array(count) + hanging @ behind)
        self.add(sparse.vstack([behind, self._with_spurs], "csr"))

    def add(self, sets: sparse.csr_array) -> None:
        """Those that are new."""
        sets = sparse.csr_array((np.ones(sets.nnz), sets.indices, sets.indptr), sets.shape)
        codes, first = np.unique(sets @ self._codes, return_index=True)
        is_new = np.array([code not in self._known for code in codes.tolist()], bool)
        self._known.update(codes.tolist())
        self.members = sparse.vstack([self.members, sets[first[is_new]]], "csr")
        self._has_grown = np.append(self._has_grown, np.zeros(is_new.sum(), bool))

    def boundaries(self, first: int) -> sparse.csr_array:
        """By set from `first` on, and by corridor: 1 where it leaves the set."""
        crossing = abs(sparse.csr_array(self.members[first:] @ self._incidence))
        crossing.eliminate_zeros()
        return crossing

    def grow(self, scores: np.ndarray, most: int) -> None:
        """Add each of the `most` promising sets that have not grown yet once more with each of its neighbours."""
        open_sets = np.flatnonzero(~self._has_grown)
        chosen = open_sets[np.argsort(-scores[open_sets], kind="stable")[:most]]
        self._has_grown[chosen] = True
        members = self.members[chosen]
        near = sparse.csr_array(members @ self._neighbours)
        row, bus = (near - near.multiply(members)).nonzero()
        self.add(sparse.csr_array(members[row] + self._with_spurs[bus]))

    def add_regions(self, prices: np.ndarray) -> None:
        """For each row of prices by bus, the connected regions that have one price, each or the rest of the grid."""
        count = prices.shape[1]
        for own in prices:
            start, end = self._ends[np.abs(np.subtract(*own[self._ends.T])) <= TOLERANCE].T
            joined = sparse.csr_array((np.ones(len(start)), (start, end)), (count, count))
            _, region = connected_components(joined, directed=False)
            sets = sparse.csr_array((np.ones(count), (region, np.arange(count))))
            self.add(sets[np.diff(sets.indptr) <= count / 2])


def _behind_bridges(ends: np.ndarray, count: int) -> tuple[sparse.csr_array, np.ndarray]:
    """For each corridor without which the grid falls apart: the buses of the smaller side, and its other end."""
    graph = nx.Graph(ends.tolist())
    bridges, sides, hangs_from = list(nx.bridges(graph)), [], []
    for bridge in bridges:
        # The two sides are searched in turn, so the smaller one ends first.
        graph.remove_edge(*bridge)
        searches, side = [nx.dfs_preorder_nodes(graph, bus) for bus in bridge], 0
        found: tuple[list[int], list[int]] = ([], [])
        while (bus := next(searches[side], None)) is not None:
            found[side].append(bus)
            side = 1 - side
        sides.append(found[side])
        hangs_from.append(bridge[1 - side])
        graph.add_edge(*bridge)
    starts = np.cumsum([0, *map(len, sides)])
    buses = np.array([bus for side in sides for bus in side], int)
    return sparse.csr_array((np.ones(len(buses)), buses, starts), (len(sides), count)), np.array(hangs_from, int)
