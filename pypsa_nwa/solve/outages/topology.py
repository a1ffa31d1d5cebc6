"""The distribution factors of a grid with whole circuits, and what each outage does to its flows."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_nwa.solve.outages.description import OutageGrid

# If less than this share of a transfer between a branch's ends goes round it, no other path joins them.
_NO_OTHER_PATH = 1e-8
# The days of a stage share their factors, and a search moves between a few plans.
_TOPOLOGIES_KEPT = 6


class Topology:
    """The grid in which each branch has the circuits of one of its parts, `chosen`.

    A "monitor" is the flow in one circuit of a branch, or, after the branches, the power that an island has left over.

    Attributes:
        circuits: By branch.
        island_of: By bus, the monitor of its island.
        by_injection: By monitor and bus, the change for each MW that is fed in.
        by_transfer: By monitor and branch, the change for each MW that is sent from the branch's first bus to its
            second.
        happening: The outages that take out a circuit of this grid.
        by_lost_flow: By outage, by each of its `lost_branches` and by monitor: the change for each MW in one circuit
            of that branch.
        limit_factors: By outage and monitor. It is 1 where the rating holds, and infinite where nothing does. It is 0
            for an island, and for a lost branch without which the grid splits: that one stays in the factors, and must
            carry nothing.
    """

    def __init__(self, grid: OutageGrid, chosen: np.ndarray) -> None:
        self.grid, self.chosen, self.circuits = grid, chosen, grid.circuits[chosen]
        start, end = grid.ends.T
        bus_count, susceptance = grid.ends.max() + 1, grid.susceptance * self.circuits
        joins = susceptance != 0
        graph = sparse.coo_array((np.ones(joins.sum()), (start[joins], end[joins])), (bus_count, bus_count))
        island_count, island = connected_components(graph, directed=False)
        self.island_of = len(start) + island

        # The first bus of each island takes up what is left over there.
        laplacian, angles = np.zeros((2, bus_count, bus_count))
        for rows, columns, sign in ((start, start, 1), (end, end, 1), (start, end, -1), (end, start, -1)):
            np.add.at(laplacian, (rows, columns), sign * susceptance)
        others = np.delete(np.arange(bus_count), np.unique(island, return_index=True)[1])
        angles[np.ix_(others, others)] = np.linalg.inv(laplacian[np.ix_(others, others)])
        flows = grid.susceptance[:, None] * (angles[start] - angles[end])
        self.by_injection = np.vstack([flows, island == np.arange(island_count)[:, None]])
        self.by_transfer = self.by_injection[:, start] - self.by_injection[:, end]

        factors = np.append(np.where(joins, 1.0, np.inf), np.zeros(island_count))
        self.limit_factors = np.tile(factors, (len(grid.lost_branches), 1))
        self.by_lost_flow = np.zeros((*grid.lost_branches.shape, len(factors)))
        lost = np.minimum(grid.lost_circuits, self.circuits[grid.lost_branches])
        self.happening = np.flatnonzero(lost.any(axis=1))
        for position in range(lost.shape[1]):
            self._take_out(position, lost[:, position])

    def _take_out(self, position: int, lost: np.ndarray) -> None:
        """Let each outage lose its branch at `position`, after those before it.

        Losing a circuit is the same as a transfer between its ends that takes over its flow.
        """
        outage, branch = np.arange(len(lost)), self.grid.lost_branches[:, position]
        earlier = self.by_lost_flow[:, :position]
        on_earlier = self.by_transfer[self.grid.lost_branches[:, :position], branch[:, None]]
        transfer = self.by_transfer.T[branch] + np.einsum("kwm,kw->km", earlier, on_earlier)
        goes_round = 1 - lost * transfer[outage, branch]
        splits = np.abs(goes_round) < _NO_OTHER_PATH
        change = transfer * np.divide(lost, goes_round, out=np.zeros(len(lost)), where=~splits)[:, None]
        earlier += earlier[outage, :, branch][:, :, None] * change[:, None]
        self.by_lost_flow[:, position] = change
        is_gone = (lost > 0) & (lost >= self.circuits[branch])
        self.limit_factors[outage[is_gone], branch[is_gone]] = np.where(splits[is_gone], 0.0, np.inf)

    def after(self, monitors: np.ndarray, outages: np.ndarray) -> np.ndarray:
        """Each row of `monitors`, which are those of the whole grid, after its own outage."""
        lost_flows = np.take_along_axis(monitors, self.grid.lost_branches[outages], axis=1)
        return monitors + np.einsum("pwm,pw->pm", self.by_lost_flow[outages], lost_flows)


@lru_cache(_TOPOLOGIES_KEPT)
def _topology(grid: OutageGrid, chosen: bytes) -> Topology:
    return Topology(grid, np.frombuffer(chosen, int))


def nearest_topology(grid: OutageGrid, shares: np.ndarray, limits: np.ndarray) -> Topology:
    """That of a whole plan. With fractions of circuits, the one whose rows concede the least to the other parts.

    That is the median part, if each counts with the most flow that it can have. `limits` are by part.
    """
    first = np.flatnonzero(np.diff(grid.branch_of, prepend=-1))
    limits = np.where(grid.circuits > 0, limits, grid.idle_limits.min(axis=0)[grid.branch_of])
    weights = np.where((limits > 0) & np.isfinite(limits), limits, 1.0) * shares.clip(min=0)
    totals = np.add.reduceat(weights, first)
    weights = weights / np.where(totals > 0, totals, 1.0)[grid.branch_of]
    running = np.cumsum(weights)
    below_half = running - (running - weights)[first][grid.branch_of] < 0.5
    chosen = first + np.where(totals > 0, np.add.reduceat(below_half.astype(int), first), 0)
    return _topology(grid, chosen.astype(int).tobytes())
