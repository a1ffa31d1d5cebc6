"""Estimates, from the duals of one plan, what one circuit more or less would change in the cost of operation.

One more circuit changes the distribution factors by a term of rank one. So each limit that binds is worked out again
for every candidate, with the same injections, and its relief is valued at its dual. A dual falls as its limit is
relieved, so the gain from a circuit comes out too high, and the loss from dropping one too low.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve.outages.description import Weights
from pypsa_nwa.solve.outages.overloads import BuiltGrid
from pypsa_nwa.solve.outages.power_flow import in_parts
from pypsa_nwa.solve.outages.rows import on_whole_grid
from pypsa_nwa.solve.outages.topology import NO_OTHER_PATH, Topology
from pypsa_nwa.solve.problem import TOLERANCE


@dataclass(frozen=True)
class Injections:
    """The variables of a dispatch that are in the balance of one bus.

    Each has a `step`, a `bus`, its `factor` there, its `reduced_cost`, and how far it could `rise` and `fall`.
    """

    step: np.ndarray
    bus: np.ndarray
    factor: np.ndarray
    reduced_cost: np.ndarray
    rise: np.ndarray
    fall: np.ndarray

    def gains(self, price_changes: np.ndarray) -> np.ndarray:
        """By step and bus, what they would gain by moving if the prices changed so."""
        reduced = self.reduced_cost - self.factor * price_changes[self.step, self.bus]
        gains = np.zeros(price_changes.shape)
        np.add.at(gains, (self.step, self.bus), np.where(reduced < 0, -reduced * self.rise, reduced * self.fall))
        return gains


def cost_changes(
    built: BuiltGrid, monitors: np.ndarray, prices: np.ndarray, binding: Weights, injections: Injections
) -> np.ndarray:
    """By part, the change in cost if its candidate had one circuit nearer to that part.

    `prices` are by step and bus, and `binding` has the weights of the rows that bind, times their duals.
    """
    grid, chosen = built.steps.grid, built.topology.chosen
    estimate = _Estimate(built, monitors, prices)
    estimate.add_outages(binding, injections)
    changes = np.zeros((3, len(chosen)))
    changes[1:, estimate.branches] = -estimate.gains()
    return changes[np.sign(grid.circuits - grid.circuits[chosen][grid.branch_of]).astype(int), grid.branch_of]


class _Estimate:
    """For the candidates' `branches`. Each array of gains has those of one circuit more, then of one less."""

    def __init__(self, built: BuiltGrid, monitors: np.ndarray, prices: np.ndarray) -> None:
        self._built, self._monitors, self._topology = built, monitors, built.topology
        steps, grid = built.steps, built.steps.grid
        self.branches = steps.candidate_branches
        self._start, self._end = grid.ends[self.branches].T
        self._own = self._topology.own_transfers[self.branches]
        self._limits = steps.limits[:, grid.first_parts[self.branches] + 1]
        self._spread = prices[:, self._end] - prices[:, self._start]
        # By step, the part of that spread which comes from limits after an outage.
        self._from_outages = np.zeros(self._spread.shape)
        self._gains = np.zeros((2, len(self.branches)))

    def add_outages(self, binding: Weights, injections: Injections) -> None:
        """Count the limits that bind after an outage."""
        topology = self._topology
        monitor, weight, _ = on_whole_grid(self._built, binding)
        splits = topology.splits[binding.outage].any(axis=1)
        for part in in_parts(len(binding), len(self.branches) // 4):
            rows = np.arange(len(binding))[part][~splits[part]]
            across = self._across(binding.step[rows], topology.prices(monitor[rows], weight[rows]))
            moved = _moved(topology, self._monitors, binding.only(rows), self.branches)
            self._gains += (across * moved).sum(axis=1)
        if splits.any():
            self._add_second_paths(binding.step[splits], topology.prices(monitor[splits], weight[splits]), injections)

    def _across(self, step: np.ndarray, prices: np.ndarray) -> np.ndarray:
        across = prices[:, self._start] - prices[:, self._end]
        self._from_outages += (step == np.arange(len(self._monitors))[:, None]) @ across
        return across

    def _add_second_paths(self, step: np.ndarray, prices: np.ndarray, injections: Injections) -> None:
        """A bridge must carry nothing, and no flow shows what a circuit beside it would gain.

        The buses behind it would then have the price of the rest of the grid.
        """
        across = np.abs(self._across(step, prices))
        prices = prices - np.median(prices, axis=1, keepdims=True)
        gains = injections.gains((step == np.arange(len(self._monitors))[:, None]) @ prices)
        behind = (gains[step] * (np.abs(prices) > TOLERANCE)).sum(axis=1, keepdims=True)
        most = across * np.nan_to_num(self._limits[step], posinf=1 / TOLERANCE)
        self._gains[0] += np.minimum(behind, most).sum(axis=0, where=across > TOLERANCE)

    def gains(self) -> np.ndarray:
        """With those of the limits before any outage."""
        topology, flows = self._topology, self._monitors[:, self.branches]
        gains = self._gains + ((self._spread - self._from_outages) * flows).sum(axis=0) * _shares_taken(self._own)
        # A link, or a circuit between two islands, carries as much as pays.
        is_link = topology.grid.susceptance[self.branches] == 0
        is_free = is_link | (topology.island[self._start] != topology.island[self._end])
        limits = np.nan_to_num(self._limits, posinf=1 / TOLERANCE)
        gains[0, is_free] = (np.abs(self._spread) * limits).sum(axis=0)[is_free]
        gains[1, is_free] = -(self._spread * flows).sum(axis=0)[is_free] * is_link[is_free]
        return gains


def unused_gains(
    built: BuiltGrid, monitors: np.ndarray, binding: Weights, later: np.ndarray, branches: np.ndarray
) -> np.ndarray:
    """By branch, how much of the estimated gain from one more circuit on each was relief that went unused.

    `later` has the monitors that the injections of the plan with all of those circuits would give in this grid.
    """
    topology, (start, end) = built.topology, built.steps.grid.ends[branches].T
    binding = binding.only(np.flatnonzero(~topology.splits[binding.outage].any(axis=1)))
    monitor, weight, _ = on_whole_grid(built, binding)
    prices = topology.prices(monitor, weight)
    reliefs = (prices[:, start] - prices[:, end]) * _moved(topology, monitors, binding, branches)[0]
    used, offered = (weight * (later - monitors)[binding.step[:, None], monitor]).sum(axis=1), reliefs.sum(axis=1)
    return (1 - np.divide(used, offered, out=np.ones(len(used)), where=offered > 0).clip(0, 1)) @ reliefs


def _moved(topology: Topology, monitors: np.ndarray, binding: Weights, branches: np.ndarray) -> np.ndarray:
    """By row and branch, the transfer that one circuit more, and one less, takes off the grid after the outage."""
    susceptance = topology.grid.susceptance
    outages, row = np.unique(binding.outage, return_inverse=True)
    lost = topology.grid.lost_branches[outages]
    by_transfer = topology.by_lost_transfer(outages[:, None], branches)
    by_flow = np.einsum("kmi,kij->kmj", by_transfer, topology.takes_over[outages])
    # A transfer across a candidate moves a lost branch as much as the other way round, for their susceptances.
    through_lost = np.einsum("kmj,kmj->km", by_flow, by_transfer * susceptance[lost][:, None])
    own = topology.own_transfers[branches] + through_lost * _inverse(susceptance[branches])
    flows = monitors[:, branches][binding.step]
    flows += np.einsum("rmj,rj->rm", by_flow[row], monitors[binding.step[:, None], lost[row]])
    return flows * _shares_taken(own)[:, row]


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros(values.shape), where=np.abs(values) > NO_OTHER_PATH)


def _shares_taken(own: np.ndarray) -> np.ndarray:
    """The transfer that one circuit more, and one less, takes off the grid, for each MW that one carries now."""
    return np.array([_inverse(1 + own), -_inverse(1 - own)])
