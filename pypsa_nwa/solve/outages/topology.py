"""What each outage does to the flows of a grid with whole circuits."""

from functools import cached_property, lru_cache

import numpy as np

from pypsa_nwa.solve.outages.description import OutageGrid
from pypsa_nwa.solve.outages.power_flow import PowerFlow, in_parts
from pypsa_nwa.solve.problem import TOLERANCE

# If less than this share of a transfer between a branch's ends goes round it, no other path joins them.
NO_OTHER_PATH = 1e-8
# The days of a stage share their factors, and a search moves between a few plans.
_TOPOLOGIES_KEPT = 4
# The table of factors that rules out most overloads has single precision, so it is widened by this factor.
_SINGLE_PRECISION = 1 + 1e-6


class Topology(PowerFlow):
    """The grid in which each branch has the circuits of one of its parts, `chosen`, with its outages.

    Losing a circuit is the same as a transfer between its ends that takes over its flow.

    Attributes:
        lost: By outage and by each of its `lost_branches`, the circuits that it takes out of this grid.
        happening: The outages that take out any.
        takes_over: By outage, the matrix that gives those transfers from the monitors of its `lost_branches`.
        splits: By outage and lost branch: without it, the grid falls apart. Such a branch stays in the factors, and
            must carry nothing.
    """

    def __init__(self, grid: OutageGrid, chosen: np.ndarray) -> None:
        super().__init__(grid, grid.circuits[chosen])
        self.chosen = chosen
        self.lost = np.minimum(grid.lost_circuits, self.circuits[grid.lost_branches])
        self.happening = np.flatnonzero(self.lost.any(axis=1))
        # Parallel branches share the state of a transfer. The last one is all 0, for a branch that is never lost.
        hit = np.unique(grid.lost_branches[self.lost > 0])
        _, first, row = np.unique(grid.ends[hit] @ [self.bus_count, 1], return_index=True, return_inverse=True)
        self._transfers = np.vstack([self.transfer_states(hit[first]), np.zeros(self.state_size)])
        self._row = np.full(len(grid.ends), len(first))
        self._row[hit] = row
        self._lost_rows = self._row[grid.lost_branches]

        among_lost = self.read_each(self._transfers, self._lost_rows[:, None, :], grid.lost_branches[:, :, None])
        self.takes_over, self.splits = np.zeros(among_lost.shape), np.zeros(self.lost.shape, bool)
        for position in range(self.lost.shape[1]):
            self._take_out(position, among_lost)
        is_gone = (self.lost > 0) & (self.lost >= self.circuits[grid.lost_branches])
        self._gone = np.where(is_gone, grid.lost_branches, -1)
        self._factors = np.append(np.where(self.joins, 1.0, np.inf), np.zeros(self.monitor_count - len(grid.ends)))

    def _take_out(self, position: int, among_lost: np.ndarray) -> None:
        """Let each outage lose its branch at `position`, after those before it.

        `among_lost` has, by outage, the change in each lost branch for a transfer across each.
        """
        own, lost = np.eye(self.lost.shape[1])[position], self.lost[:, position]
        transfers = own + np.einsum("kij,kj->ki", self.takes_over, among_lost[:, :, position])
        flow = own + np.einsum("ki,kij->kj", among_lost[:, position], self.takes_over)
        goes_round = 1 - lost * np.einsum("ki,ki->k", among_lost[:, position], transfers)
        self.splits[:, position] = splits = np.abs(goes_round) < NO_OTHER_PATH
        share = np.divide(lost, goes_round, out=np.zeros(len(lost)), where=~splits)
        self.takes_over += share[:, None, None] * transfers[:, :, None] * flow[:, None, :]

    @property
    def size(self) -> int:
        """The number of factors, by which the work on this grid is counted."""
        return len(self.happening) * int(self.joins.sum())

    def by_lost_transfer(self, outage: np.ndarray, monitor: np.ndarray) -> np.ndarray:
        """The change in a monitor for a transfer across each lost branch of an outage, which is the last axis."""
        return self.read_each(self._transfers, self._lost_rows[outage], monitor[..., None])

    def by_lost_flow(self, outage: np.ndarray, monitor: np.ndarray) -> np.ndarray:
        """The same for each MW that one circuit of each lost branch carried before the outage."""
        return np.einsum("...i,...ij->...j", self.by_lost_transfer(outage, monitor), self.takes_over[outage])

    def own_transfer(self, branches: np.ndarray) -> np.ndarray:
        """For each of the branches, the change in its monitor for a transfer between its own ends."""
        own = self.read_each(self._transfers, self._row[branches], branches)
        unknown = np.flatnonzero(self._row[branches] == len(self._transfers) - 1)
        for part in in_parts(len(unknown), self.bus_count):
            some = branches[unknown[part]]
            own[unknown[part]] = self.read_each(self.transfer_states(some), np.arange(len(some)), some)
        return own

    def limit_factors(self, outage: np.ndarray, monitor: np.ndarray) -> np.ndarray:
        """1 where the rating holds, infinite where nothing does, and 0 for an island and for a branch that `splits`."""
        is_gone = self._gone[outage] == monitor[..., None]
        factors = np.where(is_gone.any(axis=-1), np.inf, self._factors[monitor])
        return np.where((is_gone & self.splits[outage]).any(axis=-1), 0.0, factors)

    def after(self, monitors: np.ndarray, outages: np.ndarray) -> np.ndarray:
        """Each row of `monitors`, which are those of the whole grid, after its own outage."""
        lost_flows = np.take_along_axis(monitors, self.grid.lost_branches[outages], axis=1)
        transfers = np.einsum("pij,pj->pi", self.takes_over[outages], lost_flows)
        return monitors + self.read(np.einsum("pi,pis->ps", transfers, self._transfers[self._lost_rows[outages]]))

    @cached_property
    def _spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The monitors that have a limit, and the size of the change in each of them for each transfer."""
        limited = np.flatnonzero(np.isfinite(self._factors))
        sizes = np.empty((len(self._transfers), len(limited)), np.float32)
        for rows in in_parts(*sizes.shape):
            np.abs(self.read(self._transfers[rows], limited), out=sizes[rows], casting="same_kind")
        return limited, sizes

    def may_overload(self, monitors: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outages and monitors that are worth a closer look, given `monitors` by step and the least room in each.

        Most monitors are too far below their limit for most outages to matter in any step.
        """
        (limited, spread), happening = self._spread, self.happening
        lost_flows = monitors[:, self.grid.lost_branches[happening]]
        largest = np.abs(np.einsum("kij,tkj->tki", self.takes_over[happening], lost_flows)).max(axis=0)
        largest, room = (_SINGLE_PRECISION * largest).astype(np.float32), room[limited].astype(np.float32)
        outage, position = np.nonzero(self.splits)
        found = [outage * self.monitor_count + self.grid.lost_branches[outage, position]]
        for part in in_parts(len(happening), len(limited)):
            rows = self._lost_rows[happening[part]]
            reach = spread[rows[:, 0]] * largest[part, :1]
            for position in range(1, rows.shape[1]):
                reach += spread[rows[:, position]] * largest[part, position, None]
            outage, monitor = np.divmod(np.flatnonzero(reach > room), len(limited))
            found.append(happening[part][outage] * self.monitor_count + limited[monitor])
        return np.divmod(np.concatenate(found), self.monitor_count)


@lru_cache(_TOPOLOGIES_KEPT)
def _topology(grid: OutageGrid, chosen: bytes) -> Topology:
    return Topology(grid, np.frombuffer(chosen, int))


def nearest_parts(grid: OutageGrid, shares: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Each branch's part in a whole plan. With fractions of circuits, the one that concedes the least to the others.

    That is the median part, if each counts with the most flow that it can have. `limits` are by part.
    """
    first = grid.first_parts
    weights = np.where(shares > TOLERANCE, shares, 0.0)
    if (np.add.reduceat(weights > 0, first, dtype=int) > 1).any():
        limits = np.where(grid.circuits > 0, limits, grid.idle_limits.least[grid.branch_of])
        weights = np.where((limits > 0) & np.isfinite(limits), limits, 1.0) * shares
    totals = np.add.reduceat(weights, first)
    weights = weights / np.where(totals > 0, totals, 1.0)[grid.branch_of]
    running = np.cumsum(weights)
    below_half = running - (running - weights)[first][grid.branch_of] < 0.5
    return first + np.where(totals > 0, np.add.reduceat(below_half.astype(int), first), 0)


def topology_of(grid: OutageGrid, chosen: np.ndarray) -> Topology:
    """The same object for as long as it is kept."""
    return _topology(grid, chosen.astype(int).tobytes())
