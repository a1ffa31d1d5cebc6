"""What each outage does to the flows of a grid with whole circuits."""

from functools import cached_property, lru_cache

import numpy as np

from pypsa_nwa.solve.outages.description import OutageGrid
from pypsa_nwa.solve.outages.power_flow import PowerFlow, in_parts
from pypsa_nwa.solve.problem import TOLERANCE

# If less than this share of a transfer between a branch's ends goes round it, no other path joins them.
NO_OTHER_PATH = 1e-8
# The days of a stage share their factors, and a search moves between a few plans.
_TOPOLOGIES_KEPT = 6
# The table that rules out most overloads has single precision. So its entries are widened, and have a floor.
_SINGLE_PRECISION, _LEAST_FACTOR = 1 + 1e-4, 1e-4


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

    @cached_property
    def own_transfers(self) -> np.ndarray:
        """By branch, the change in its monitor for a transfer between its own ends."""
        ends, branches = self.grid.ends, np.arange(len(self.grid.ends))
        _, corridor = np.unique(np.sort(ends, axis=1) @ [self.bus_count, 1], return_inverse=True)
        # The angle across a corridor is known if any of its branches can be lost.
        angles, is_known = np.zeros(corridor.max() + 1), np.zeros(corridor.max() + 1, bool)
        known = branches[self._row < len(self._transfers) - 1]
        angles[corridor[known]] = np.subtract(*self._transfers[self._row[known], ends[known].T])
        is_known[corridor[known]] = True
        unknown = branches[~is_known[corridor]]
        for part in in_parts(len(unknown), self.bus_count):
            some = unknown[part]
            angles[corridor[some]] = np.subtract(*self.transfer_states(some)[np.arange(len(some)), ends[some].T])
        return self.grid.susceptance * angles[corridor]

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
        """The monitors that have a limit; and for each of them and each transfer, the fourth power of the change."""
        limited = np.flatnonzero(np.isfinite(self._factors))
        spread = np.empty((len(limited), len(self._transfers)), np.float32)
        for rows in in_parts(len(self._transfers), len(limited)):
            spread[:, rows] = _fourth_power(self.read(self._transfers[rows], limited)).T
        return limited, spread

    def may_overload(self, monitors: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outages and monitors that are worth a closer look, in the order of the monitors.

        `monitors` are by step, and `room` is the least that each has to spare.

        Most monitors are too far below their limit for any outage to matter. One product shows which: a sum of fourth
        powers is above its largest term, and seldom by much.
        """
        (limited, spread), (outage, position) = self._spread, np.nonzero(self.lost)
        transfers = np.einsum(
            "kj,tkj->tk", self.takes_over[outage, position], monitors[:, self.grid.lost_branches[outage]]
        )
        # Where an outage has several transfers, each gets an equal share of the room.
        largest = np.abs(transfers).max(axis=0) * np.count_nonzero(self.lost, axis=1)[outage]
        unit, rows = max(largest.max(initial=0), TOLERANCE), self._lost_rows[outage, position]
        largest = _fourth_power(_SINGLE_PRECISION * largest / unit)
        room = (room[limited] / unit).clip(0, 1 / TOLERANCE) ** 4
        by_row = np.zeros(spread.shape[1], np.float32)
        np.maximum.at(by_row, rows, largest)
        near = np.flatnonzero(spread @ by_row > room)

        split, position = np.nonzero(self.splits)
        found = [self.grid.lost_branches[split, position] * len(self.lost) + split]
        for part in in_parts(len(near), len(rows) // 8):
            reach = spread[near[part]].take(rows, axis=1) * largest
            monitor, entry = np.divmod(np.flatnonzero(reach > room[near[part], None].astype(np.float32)), len(rows))
            found.append(limited[near[part]][monitor] * len(self.lost) + outage[entry])
        pairs = np.sort(np.concatenate(found), kind="stable")
        monitor, outage = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], max(len(self.lost), 1))
        return outage, monitor


def _fourth_power(values: np.ndarray) -> np.ndarray:
    squares = np.square(values, dtype=np.float32)
    return np.square(np.maximum(squares, np.float32(_LEAST_FACTOR**2), out=squares), out=squares)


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
