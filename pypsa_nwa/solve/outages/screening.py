"""Finds the overloads that each outage causes in a dispatch, if nothing responds."""

from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.outages.topology import Topology, nearest_topology
from pypsa_nwa.solve.problem import TOLERANCE

# An overload below this, in scaled units of power, is within the tolerance of HiGHS on a row.
OVERLOAD_TOLERANCE = 3e-7


@dataclass(frozen=True)
class Overloads:
    """For each overload, the largest first: its step, outage and monitor, its `excess`, and the `sign` of its flow."""

    step: np.ndarray
    outage: np.ndarray
    monitor: np.ndarray
    excess: np.ndarray
    sign: np.ndarray

    def __len__(self) -> int:
        return len(self.step)

    def only(self, chosen: np.ndarray | slice) -> "Overloads":
        """Some of them."""
        return Overloads(
            self.step[chosen], self.outage[chosen], self.monitor[chosen], self.excess[chosen], self.sign[chosen]
        )

    def largest_of_each(self, *keys: np.ndarray) -> "Overloads":
        """Of those that agree in all `keys`, only the largest."""
        number = np.ravel_multi_index(keys, [key.max(initial=0) + 1 for key in keys])
        return self.only(np.sort(np.unique(number, return_index=True)[1]))


class BuiltGrid:
    """The grid of `steps` at the investments in `x`.

    Attributes:
        shares: By part.
        topology: That of the plan, or the nearest one if it has fractions of circuits.
        other_parts: The parts besides those of the topology that have a share. A whole plan has none.
        ratings: By step and monitor. An island and an unused branch have 1, as `limit_factors` sets their limits.
    """

    def __init__(self, steps: SecuredSteps, x: np.ndarray) -> None:
        self.steps, self.shares = steps, steps.shares(x).clip(min=0)
        self.topology: Topology = nearest_topology(steps.grid, self.shares, steps.limits[0])
        chosen = self.topology.chosen
        self.other_parts = np.setdiff1d(np.flatnonzero(self.shares > TOLERANCE), chosen, assume_unique=True)
        self.ratings = np.ones((len(steps.flows), self.topology.limit_factors.shape[1]))
        self.ratings[:, : len(chosen)] = (
            np.where(self.shares[chosen] > 0, steps.limits[:, chosen], 0.0) * self.shares[chosen]
        )

    def limits(self, step: np.ndarray, outage: np.ndarray, monitor: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The limits of some monitors, or of all, each in a step and after an outage."""
        factors = self.topology.limit_factors[outage, monitor]
        return np.where(factors == 1, self.ratings[step, monitor], factors)

    def monitors(self, x: np.ndarray) -> np.ndarray:
        """By step and monitor: the flows that the injections of the dispatch `x` give in the topology."""
        grid, topology = self.steps.grid, self.topology
        flows = x[self.steps.flows]
        first = np.flatnonzero(np.diff(grid.branch_of, prepend=-1))
        in_one_circuit = np.add.reduceat(flows, first, axis=1)
        not_carried = np.add.reduceat(flows * grid.circuits, first, axis=1) - topology.circuits * in_one_circuit
        differs = np.flatnonzero(np.abs(not_carried).max(axis=0) > 0)
        monitors = not_carried[:, differs] @ topology.by_transfer[:, differs].T
        monitors[:, : len(first)] += in_one_circuit
        return monitors

    def overloads(self, monitors: np.ndarray) -> Overloads:
        """Every overload in every step, after each outage."""
        topology, happening = self.topology, self.topology.happening
        lost_branches, sizes = self.steps.grid.lost_branches, np.abs(monitors)
        # Most monitors are too far below their limit for most outages to matter in any step.
        reach = np.einsum(
            "kwm,kw->km", np.abs(topology.by_lost_flow[happening]), sizes.max(axis=0)[lost_branches[happening]]
        )
        factors = topology.limit_factors[happening]
        room = np.where(factors == 1, (self.ratings - sizes).min(axis=0), factors - sizes.max(axis=0))
        position, monitor = np.nonzero(reach > room + OVERLOAD_TOLERANCE)
        outage = happening[position]

        changes = np.einsum("pw,tpw->tp", topology.by_lost_flow[outage, :, monitor], monitors[:, lost_branches[outage]])
        after = monitors[:, monitor] + changes
        excess = np.abs(after) - self.limits(np.arange(len(monitors))[:, None], outage, monitor)
        step, pair = np.nonzero(excess > OVERLOAD_TOLERANCE)
        found = Overloads(step, outage[pair], monitor[pair], excess[step, pair], np.sign(after[step, pair]))
        return found.only(np.argsort(-found.excess, kind="stable"))
