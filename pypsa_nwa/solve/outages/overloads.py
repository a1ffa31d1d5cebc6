"""Finds the overloads that each outage causes in a dispatch, if nothing responds."""

from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve.outages.description import SecuredSteps, Weights
from pypsa_nwa.solve.outages.topology import nearest_parts, topology_of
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

    def as_weights(self) -> Weights:
        """The limit that each of them breaks, on its own."""
        return Weights(self.step, self.outage, self.monitor[:, None], self.sign[:, None])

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
        looked_at: The flows that the last call of `overloads` worked out.
    """

    def __init__(self, steps: SecuredSteps, x: np.ndarray) -> None:
        self.steps, self.shares = steps, steps.shares(x).clip(min=0)
        chosen = nearest_parts(steps.grid, self.shares, steps.limits[0])
        self.topology = topology_of(steps.grid, chosen)
        self.other_parts = np.setdiff1d(np.flatnonzero(self.shares > TOLERANCE), chosen, assume_unique=True)
        self.looked_at = 0
        self.ratings = np.ones((len(steps.flows), self.topology.monitor_count))
        self.ratings[:, : len(chosen)] = (
            np.where(self.shares[chosen] > 0, steps.limits[:, chosen], 0.0) * self.shares[chosen]
        )

    def limits(self, step: np.ndarray, outage: np.ndarray, monitor: np.ndarray) -> np.ndarray:
        """The limit of a monitor in a step and after an outage. The three arrays are broadcast."""
        factors = self.topology.limit_factors(outage, monitor)
        return np.where(factors == 1, self.ratings[step, monitor], factors)

    def monitors(self, x: np.ndarray) -> np.ndarray:
        """By step and monitor: the flows that the injections of the dispatch `x` give in the topology."""
        grid, topology = self.steps.grid, self.topology
        flows = x[self.steps.flows]
        monitors = np.zeros(self.ratings.shape)
        monitors[:, : len(grid.ends)] = in_one_circuit = np.add.reduceat(flows, grid.first_parts, axis=1)
        carried = np.add.reduceat(flows * grid.circuits, grid.first_parts, axis=1)
        not_carried = carried - topology.circuits * in_one_circuit
        if len(differs := np.flatnonzero(not_carried.any(axis=0))):
            power = np.hstack([not_carried[:, differs], -not_carried[:, differs]])
            monitors += topology.read(topology.states(grid.ends[differs].T.ravel(), power))
        return monitors

    def overloads(self, monitors: np.ndarray, only_worst: bool = False, apart: np.ndarray | None = None) -> Overloads:
        """Every overload in every step, after each outage that is not set `apart`; or each monitor's worst."""
        topology, branch_count = self.topology, len(self.steps.grid.ends)
        ratings = self.ratings.copy()
        ratings[:, branch_count:] = 0.0
        outage, monitor = topology.may_overload(monitors, (ratings - np.abs(monitors)).min(axis=0) + OVERLOAD_TOLERANCE)
        if apart is not None:
            outage, monitor = outage[~apart[outage]], monitor[~apart[outage]]

        # These tables are by pair of an outage and a monitor, and then by step.
        flows, by_lost_flow = np.ascontiguousarray(monitors.T), topology.by_lost_flow(outage, monitor)
        after = flows[monitor]
        for position, lost in enumerate(self.steps.grid.lost_branches[outage].T):
            after += by_lost_flow[:, position, None] * flows[lost]
        limits, factors = np.ascontiguousarray(ratings.T)[monitor], topology.limit_factors(outage, monitor)
        limits[factors != 1] = factors[factors != 1, None]
        excess = np.abs(after) - limits
        self.looked_at = excess.size
        counts = excess > OVERLOAD_TOLERANCE
        if only_worst and len(monitor):
            is_first = np.diff(monitor, prepend=-1) > 0
            counts &= excess == np.maximum.reduceat(excess, np.flatnonzero(is_first))[np.cumsum(is_first) - 1]
        pair, step = np.nonzero(counts)
        found = Overloads(step, outage[pair], monitor[pair], excess[pair, step], np.sign(after[pair, step]))
        found = found.only(np.argsort(-found.excess, kind="stable"))
        return found.largest_of_each(found.step, found.monitor) if only_worst else found
