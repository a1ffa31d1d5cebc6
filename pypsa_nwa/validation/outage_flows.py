"""The flows after an outage, from the DC matrices that pandapower makes of a stage's grid.

The intact grid is factorised once. Circuits that are lost stay in it, and a transfer between their ends feeds them
exactly what they carry, so that the rest of the grid does not see them. Those transfers solve a system with one row
for each branch that is hit.
"""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
import pypsa
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_nwa.libraries import pandapower_import, pandapower_internals
from pypsa_nwa.validation.pandapower_net import idle_grid

# If less than this share of a transfer goes round the lost circuits, the grid splits, or too few digits are left.
_LEAST_DETOUR = 1e-4


@dataclass(frozen=True)
class Damage:
    """The positions of the `branches` that are hit, and the share of its circuits that each has `lost`."""

    branches: np.ndarray
    lost: np.ndarray

    def only(self, is_kept: np.ndarray) -> "Damage":
        """The damage to some of the branches."""
        return Damage(self.branches[is_kept], self.lost[is_kept])

    def applied_to(self, values: np.ndarray) -> np.ndarray:
        """What is left of values that are in proportion to the circuits. The last axis is by branch."""
        left = values.copy()
        left[..., self.branches] = np.where(self.lost < 1, values[..., self.branches], 0.0) * (1 - self.lost)
        return left


class _PowerFlow:
    """A factorised grid. The first bus of each island takes what the island has left over."""

    def __init__(self, leaves: sparse.csr_array, angles_to_flows: sparse.csr_array, island: np.ndarray) -> None:
        self._bus_count = len(island)
        self._others = np.delete(np.arange(len(island)), np.unique(island, return_index=True)[1])
        self._angles_to_flows = sparse.csr_array(angles_to_flows[:, self._others])
        susceptance = sparse.csc_array(leaves[self._others] @ self._angles_to_flows)
        self._factors = splu(susceptance, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, relax=1)

    def flows(self, buses: np.ndarray, mw: np.ndarray) -> np.ndarray:
        """The flows by case and branch, if `mw` are fed in by case and bus."""
        if len(buses) < len(mw):
            return mw @ self.flows(buses, np.eye(len(buses)))
        injections = np.zeros((self._bus_count, len(mw)))
        np.add.at(injections, buses, mw.T)
        return (self._angles_to_flows @ self._factors.solve(injections.take(self._others, axis=0))).T


class DamagedGrid:
    """The grid of the snapshot at `position`. Its branches are those of `branch_values`, and its buses the network's.

    Attributes:
        ends: By branch, the positions of its two buses.
        intact_islands: The number of each bus's island while nothing is lost.
    """

    def __init__(self, n: pypsa.Network, position: int) -> None:
        net = idle_grid(n, position)
        self._bus_count = len(n.buses)
        self.ends = np.vstack([net.line[["from_bus", "to_bus"]], net.trafo[["hv_bus", "lv_bus"]]]).astype(int)
        self._angles_to_flows = sparse.csr_array((0, self._bus_count))
        if len(self.ends):
            pandapower_import.pandapower().rundcpp(net, numba=False)
            bus_rows = pandapower_internals.bus_rows(net)[: self._bus_count]
            self._angles_to_flows = sparse.csr_array(pandapower_internals.angles_to_flows(net)[:, bus_rows])
        branches = np.tile(np.arange(len(self.ends)), 2)
        signs = np.repeat([1.0, -1.0], len(self.ends))
        self._leaves = sparse.csr_array((signs, (self.ends.T.ravel(), branches)), (self._bus_count, len(self.ends)))
        self._by_start = np.argsort(self.ends[:, 0], kind="stable")
        self.intact_islands = self.islands(Damage(np.zeros(0, int), np.zeros(0)))
        self._intact = _PowerFlow(self._leaves, self._angles_to_flows, self.intact_islands)

    @cached_property
    def _bridges(self) -> set[frozenset[int]]:
        return set(map(frozenset, nx.bridges(nx.MultiGraph(self.ends.tolist()))))

    def may_split(self, damage: Damage) -> bool:
        """False if the islands are sure to stay as they are."""
        gone = self.ends[damage.branches[damage.lost >= 1]].tolist()
        return len(gone) > 1 or any(frozenset(ends) in self._bridges for ends in gone)

    def islands(self, damage: Damage) -> np.ndarray:
        """The number of each bus's island."""
        is_left = damage.applied_to(np.ones(len(self.ends))) > 0
        start, end = self.ends.take(self._by_start[is_left[self._by_start]], axis=0).T
        row_starts = np.append(0, np.bincount(start, minlength=self._bus_count).cumsum())
        graph = sparse.csr_array((np.ones(len(start)), end.copy(), row_starts), (self._bus_count, self._bus_count))
        return connected_components(graph, directed=False)[1]

    def flows_after(
        self, flows: np.ndarray, damage: Damage, buses: np.ndarray, added_mw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flows by snapshot and branch, and what each island has left over, if `added_mw` are fed into `buses`.

        What the lost circuits carried stays at their ends, and must find its way through the others.
        """
        after = self._compensated(flows, damage, buses, added_mw)
        if after is not None:
            return damage.applied_to(after), _by_island(self.intact_islands[buses], added_mw)[1]

        island = self.islands(damage)
        all_buses, all_mw = self._with_lost_flows(flows, damage, buses, added_mw)
        touched, left_over = _by_island(island[all_buses], all_mw)
        # Once each island balances, branches that join the islands in a tree carry no change, and can stay.
        is_tie = _spanning_forest(island[self.ends[damage.branches]])
        first_buses = (island == touched[:, None]).argmax(axis=1)
        buses, added_mw = np.append(buses, first_buses), np.hstack([added_mw, -left_over])
        buses, added_mw = self._with_lost_flows(flows, damage.only(is_tie), buses, added_mw)
        after = self._compensated(flows, damage.only(~is_tie), buses, added_mw)
        if after is None:
            remaining = sparse.diags_array(damage.applied_to(np.ones(len(self.ends)))) @ self._angles_to_flows
            changes = _PowerFlow(self._leaves, remaining, island).flows(all_buses, all_mw)
            return damage.applied_to(flows) + changes, left_over
        return damage.applied_to(after), left_over

    def _with_lost_flows(
        self, flows: np.ndarray, damage: Damage, buses: np.ndarray, added_mw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """These injections, and what the lost circuits carried, at their ends."""
        lost_mw = flows[:, damage.branches] * damage.lost
        return np.concatenate([buses, *self.ends[damage.branches].T]), np.hstack([added_mw, lost_mw, -lost_mw])

    def _compensated(
        self, flows: np.ndarray, damage: Damage, buses: np.ndarray, added_mw: np.ndarray
    ) -> np.ndarray | None:
        """The flows in the intact grid with the transfers that hide the lost circuits. None if nothing goes round."""
        hit, lost = damage.branches, damage.lost
        if not len(hit):
            return flows + self._intact.flows(buses, added_mw)
        unit = np.eye(len(hit))
        per_transfer = self._intact.flows(self.ends[hit].T.ravel(), np.hstack([unit, -unit]))
        try:
            transfer_per_mw = np.linalg.inv(unit - per_transfer[:, hit] * lost)
        except np.linalg.LinAlgError:
            return None
        if np.abs(transfer_per_mw).max() > 1 / _LEAST_DETOUR:
            return None
        if len(buses):
            flows = flows + self._intact.flows(buses, added_mw)
        return flows + np.dot((flows[:, hit] * lost) @ transfer_per_mw, per_transfer)


def _by_island(island: np.ndarray, mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The islands among those of some buses, and by snapshot the sum of what is fed into each."""
    if not len(island):
        return island, mw
    touched = np.unique(island)
    return touched, mw @ (island[:, None] == touched)


def _spanning_forest(ends: np.ndarray) -> np.ndarray:
    """Whether each edge joins nodes that those before it do not."""
    joined = DisjointSet(ends.ravel().tolist())
    return np.array([joined.merge(start, end) for start, end in ends.tolist()], bool)
