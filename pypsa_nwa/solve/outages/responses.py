"""The least response that relieves each outage, or else the weights of a row which shows that there is none."""

from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve.outages.description import Weights
from pypsa_nwa.solve.outages.overloads import OVERLOAD_TOLERANCE, BuiltGrid, Overloads
from pypsa_nwa.solve.outages.relief import least_relief
from pypsa_nwa.solve.outages.reserves import Reserves
from pypsa_nwa.solve.outages.rows import on_whole_grid

# A smaller overload may be the solver's rounding, so it does not excuse the monitors that are not watched yet.
_CLEAR_OVERLOAD = 1e-4


@dataclass(frozen=True)
class Responses:
    """Each array has a row for each pair of a step and an outage.

    Attributes:
        changes: By bus of the `Reserves`, the change in its power.
        excess: By monitor, the overload that remains.
        weights: By monitor. Where overloads remain, no response can relieve this weighted sum of them.
        work: What it took to find these.
    """

    changes: np.ndarray
    excess: np.ndarray
    weights: np.ndarray
    work: float

    @property
    def fails(self) -> np.ndarray:
        """Whether an overload remains."""
        return np.count_nonzero(self.weights, axis=1) > 0


class ResponseProblem:
    """What may be done after the outages of a grid.

    A "lever" is the power at a bus with reserves. With fractions of circuits, the flow of each other part is one too,
    as the model lets it be anything within its limit.

    Attributes:
        effects: By monitor and lever, the change in the whole grid.
    """

    def __init__(self, built: BuiltGrid, buses: np.ndarray) -> None:
        self.built, self._bus_count, topology = built, len(buses), built.topology
        self._branch_of_other = built.steps.grid.branch_of[built.other_parts]
        states = [topology.states(buses[:, None], np.ones(1)), topology.transfer_states(self._branch_of_other)]
        self.effects = np.ascontiguousarray(topology.read(np.vstack(states)).T)

    def solve(self, monitors: np.ndarray, reserves: Reserves, step: np.ndarray, outage: np.ndarray) -> Responses:
        """Each LP has only the monitors that were seen overloaded, and more are added until no other is."""
        built, topology = self.built, self.built.topology
        ranges, strengths = self._levers(reserves, step, outage)
        before, limits = self._start(monitors, step, outage, ranges)
        levers, weights = np.zeros(strengths.shape), np.zeros(before.shape)
        watched, excess, spent = np.zeros(before.shape, bool), np.abs(before) - limits, 0.0
        watched[:, topology.monitor_count :] = True
        while True:
            has_failed = (excess > _CLEAR_OVERLOAD).any(axis=1, where=watched, keepdims=True)
            is_new = (excess > OVERLOAD_TOLERANCE) & ~watched & ~has_failed
            pairs = np.flatnonzero(is_new.any(axis=1))
            if not len(pairs):
                return Responses(levers[:, : self._bus_count], excess, weights, spent)
            watched |= is_new
            # A response to an overload must balance within its island.
            pair, branch = np.nonzero(is_new[:, : len(topology.chosen)])
            watched[pair, topology.island_of[built.steps.grid.ends[branch, 0]]] = True

            case, monitor = np.nonzero(watched[pairs])
            pair = pairs[case]
            factors = self.factors(outage[pair], monitor) * strengths[pair]
            # What another part takes of a branch's flow is not in the part that is monitored.
            factors[:, self._bus_count :] -= monitor[:, None] == self._branch_of_other
            relief = least_relief(case, factors, before[pair, monitor], limits[pair, monitor], ranges[:, pairs])
            levers[pairs], weights[pair, monitor], spent = relief.moves, relief.weights, spent + relief.work

            change = self._after((relief.moves * strengths[pairs]) @ self.effects.T, outage[pairs])
            np.subtract.at(change.T, self._branch_of_other, relief.moves[:, self._bus_count :].T)
            excess[pairs] = np.abs(before[pairs] + change) - limits[pairs]
            weights[~(excess > OVERLOAD_TOLERANCE).any(axis=1, where=watched)] = 0.0

    def _start(
        self, monitors: np.ndarray, step: np.ndarray, outage: np.ndarray, _ranges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By pair, each monitor before anything responds, and its limit."""
        limits = self.built.limits(step[:, None], outage[:, None], np.arange(self.built.topology.monitor_count))
        return self.built.topology.after(monitors[step], outage), limits

    def _after(self, changes: np.ndarray, outage: np.ndarray) -> np.ndarray:
        return self.built.topology.after(changes, outage)

    def _levers(self, reserves: Reserves, step: np.ndarray, outage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By pair and lever: how far it can rise and fall, and the factor on its `effects`."""
        built, branch, others = self.built, self._branch_of_other, self.built.other_parts
        grid, strengths = built.steps.grid, np.ones((len(step), self._bus_count))
        if not len(others):
            return reserves.ranges[:, step], strengths
        remaining = grid.remaining_circuits(outage)
        idle_limits = grid.idle_limits.table[:, branch][outage]
        limits = np.where(remaining[:, others] > 0, built.steps.limits[:, others][step], idle_limits)
        ranges = np.where(grid.susceptance[branch] != 0, limits, 0.0) * built.shares[others]
        extra_circuits = remaining[:, others] - remaining[:, built.topology.chosen[branch]]
        ranges = np.concatenate([reserves.ranges[:, step], [ranges, ranges]], axis=2)
        return ranges, np.hstack([strengths, -extra_circuits])

    def factors(self, outage: np.ndarray, monitor: np.ndarray) -> np.ndarray:
        """The `effects` on each of the monitors after its own outage."""
        topology = self.built.topology
        on_lost = self.effects[topology.grid.lost_branches[outage]]
        return self.effects[monitor] + np.einsum("rw,rwq->rq", topology.by_lost_flow(outage, monitor), on_lost)


def relieved_alone(built: BuiltGrid, overloads: Overloads, reserves: Reserves) -> tuple[np.ndarray, Weights]:
    """What the best response for each overload alone leaves of it, and the weights that show so. For whole plans.

    The best response raises the power where that relieves the most, and lowers it where that does, until the two meet.
    The effect at which they meet is the weight on the balance of the island.
    """
    topology, weights = built.topology, overloads.as_weights()
    monitor, weight, _ = on_whole_grid(built, weights)
    effects = topology.prices(monitor, weight)[:, reserves.buses]
    ends = built.steps.grid.ends
    island = np.append(topology.island_of[ends[:, 0]], np.arange(len(ends), topology.monitor_count))[overloads.monitor]
    order = np.argsort(effects, axis=1, kind="stable")
    effects = np.take_along_axis(effects, order, axis=1)
    up, down = reserves.ranges[:, overloads.step[:, None], order] * (
        topology.island_of[reserves.buses][order] == island[:, None]
    )
    meet = (np.cumsum(up + down, axis=1) < down.sum(axis=1, keepdims=True)).sum(axis=1).clip(max=order.shape[1] - 1)
    # An island that is out of balance uses all of its reserves in one direction.
    level = np.where(island == overloads.monitor, 0.0, effects[np.arange(len(meet)), meet])[:, None]
    relief = (up * (level - effects).clip(min=0) + down * (effects - level).clip(min=0)).sum(axis=1)
    with_island = Weights(
        weights.step, weights.outage, np.column_stack([weights.monitor, island]), np.hstack([weights.weight, -level])
    )
    return overloads.excess - relief, with_island
