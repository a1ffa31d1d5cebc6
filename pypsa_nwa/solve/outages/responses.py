"""The least response that relieves each outage, or else the weights of a row which shows that there is none."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.outages.screening import OVERLOAD_TOLERANCE, BuiltGrid
from pypsa_nwa.solve.problem import ROUNDING_ERROR

# What an overload and a response cost for each unit of power. Any response that helps is worth making.
_OVERLOAD_COST, _RESPONSE_COST = 1e3, 1e-3
# HiGHS meets a row to within this, which is well below the tolerance on an overload.
_ROW_TOLERANCE = 1e-8
# A smaller overload may be the solver's rounding, so it does not excuse the monitors that are not watched yet.
_CLEAR_OVERLOAD = 1e-4


@dataclass(frozen=True)
class Responses:
    """Each array has a row for each pair of a step and an outage.

    Attributes:
        changes: By responder, the change in its power.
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
    """What may be done after some outages, each in one step. `reserves` are upward and downward, by step and unit.

    A "lever" is the power of a responder. With fractions of circuits, the flow of each other part is one too, as the
    model lets it be anything within its limit.
    """

    def __init__(self, built: BuiltGrid, step: np.ndarray, outage: np.ndarray, reserves: np.ndarray) -> None:
        self._built, self._step, self._outage = built, step, outage
        grid, topology, others = built.steps.grid, built.topology, built.other_parts
        self._branch_of_other = branch = grid.branch_of[others]
        remaining = grid.remaining_circuits(outage)
        limits = np.where(
            remaining[:, others] > 0, built.steps.limits[:, others][step], grid.idle_limits[:, branch][outage]
        )
        ranges = np.where(grid.susceptance[branch] != 0, limits, 0.0) * built.shares[others]
        self._ranges = np.concatenate([reserves[:, step], [ranges, ranges]], axis=2)
        # A lever changes the monitors of the whole grid by its effect times its strength.
        self._effects = np.hstack([topology.by_injection[:, grid.responder_buses], topology.by_transfer[:, branch]])
        extra_circuits = remaining[:, others] - remaining[:, topology.chosen[branch]]
        self._strengths = np.hstack([np.ones((len(step), len(grid.responder_buses))), -extra_circuits])

    def solve(self, monitors: np.ndarray) -> Responses:
        """Each LP has only the monitors that were seen overloaded, and more are added until no other is."""
        built, topology = self._built, self._built.topology
        before, limits = topology.after(monitors[self._step], self._outage), built.limits(self._step, self._outage)
        levers, weights = np.zeros(self._strengths.shape), np.zeros(before.shape)
        watched, excess, spent = np.zeros(before.shape, bool), np.abs(before) - limits, 0.0
        while True:
            has_failed = (excess > _CLEAR_OVERLOAD).any(axis=1, where=watched, keepdims=True)
            is_new = (excess > OVERLOAD_TOLERANCE) & ~watched & ~has_failed
            pairs = np.flatnonzero(is_new.any(axis=1))
            if not len(pairs):
                return Responses(levers[:, : len(built.steps.grid.responder_buses)], excess, weights, spent)
            watched |= is_new
            # A response to an overload must balance within its island.
            pair, branch = np.nonzero(is_new[:, : len(topology.chosen)])
            watched[pair, topology.island_of[built.steps.grid.ends[branch, 0]]] = True
            levers[pairs], weights[pairs], lp_work = self._solve_lp(pairs, watched[pairs], before[pairs], limits[pairs])
            excess[pairs] = np.abs(before[pairs] + self._change_in_monitors(pairs, levers[pairs])) - limits[pairs]
            remains = (excess > OVERLOAD_TOLERANCE).any(axis=1, where=watched)
            weights[~remains] = 0.0
            spent += lp_work

    def _change_in_monitors(self, pairs: np.ndarray, levers: np.ndarray) -> np.ndarray:
        change = self._built.topology.after((levers * self._strengths[pairs]) @ self._effects.T, self._outage[pairs])
        # What another part takes of a branch's flow is not in the part that is monitored.
        first_other = levers.shape[1] - len(self._branch_of_other)
        np.subtract.at(change.T, self._branch_of_other, levers[:, first_other:].T)
        return change

    def _factors(self, pair: np.ndarray, monitor: np.ndarray) -> np.ndarray:
        """The same change, in one monitor of each pair, for each unit of each lever."""
        outage, topology = self._outage[pair], self._built.topology
        on_lost = self._effects[topology.grid.lost_branches[outage]]
        factors = self._effects[monitor] + np.einsum("rw,rwq->rq", topology.by_lost_flow[outage, :, monitor], on_lost)
        factors *= self._strengths[pair]
        factors[:, factors.shape[1] - len(self._branch_of_other) :] -= monitor[:, None] == self._branch_of_other
        return factors

    def _solve_lp(
        self, pairs: np.ndarray, watched: np.ndarray, before: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """One LP for all pairs. Its columns are each lever's rise, each one's fall, and each row's two overloads."""
        pair, monitor = np.nonzero(watched)
        factors = self._factors(pairs[pair], monitor)
        ranges = np.hstack(list(self._ranges[:, pairs]))
        is_usable = ranges > ROUNDING_ERROR
        column_of = np.cumsum(is_usable).reshape(ranges.shape) - 1
        factors = np.hstack([factors, -factors])
        row, lever = np.nonzero(is_usable[pair] & (np.abs(factors) > ROUNDING_ERROR))
        rows, count = np.arange(len(pair)), int(is_usable.sum())
        entries = np.concatenate([factors[row, lever], np.ones(len(rows)), -np.ones(len(rows))])
        positions = (
            np.concatenate([row, rows, rows]),
            np.append(column_of[pair[row], lever], count + np.arange(2 * len(rows))),
        )
        lp = highs.make(
            sparse.csr_array((entries, positions), (len(rows), count + 2 * len(rows))),
            np.repeat([_RESPONSE_COST, _OVERLOAD_COST], [count, 2 * len(rows)]),
            (np.zeros(count + 2 * len(rows)), np.append(ranges[is_usable], np.full(2 * len(rows), np.inf))),
            (-limits[watched] - before[watched], limits[watched] - before[watched]),
            presolve="off",
            simplex_scale_strategy=0,
            simplex_dual_edge_weight_strategy=highs.DEVEX,
            primal_feasibility_tolerance=_ROW_TOLERANCE,
        )
        moves, weights = np.zeros(ranges.shape), np.zeros(watched.shape)
        moves[is_usable], overloads = np.split(highs.optimum(lp), [count])
        # The cost of responses blunts the duals by this much, which must not hide what remains of an overload.
        remaining = np.bincount(np.tile(pair, 2), overloads, len(pairs))
        if ((remaining > 0) & (remaining < 2 * _RESPONSE_COST / _OVERLOAD_COST * ranges.sum(axis=1))).any():
            lp.changeColsCost(count, np.arange(count, dtype=np.int32), np.zeros(count))
            highs.optimum(lp)
        weights[watched] = -np.array(lp.getSolution().row_dual) / _OVERLOAD_COST
        rise, fall = np.hsplit(moves, 2)
        return rise - fall, weights, work.response_lp_solve(lp.getInfo().simplex_iteration_count, len(entries))
