"""Dispatches a year under limits on its sums, such as emissions, by Dantzig-Wolfe decomposition.

A price on each limit keeps the days apart. Each price gives one more proposal for each day, and a small LP mixes
the proposals so that the limits hold. Its duals are the next prices.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.dispatch.days import DispatchSettings, block_at, dispatch_block, whole_solution
from pypsa_nwa.solve.dispatch.many_days import dispatch_many_days
from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.problem import TOLERANCE, Problem, Solution
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.subproblems.warm_lp import BALANCED

_MOST_ROUNDS = 40
# The prices are final once the proposals that they give would save less than this share of the cost.
_LEAST_SAVING = 1e-6


@dataclass(frozen=True)
class _Proposal:
    """A dispatch of one day, with its true cost and what it adds to each limit."""

    day: int
    values: np.ndarray
    cost: float
    use: np.ndarray


@dataclass(frozen=True)
class _Mix:
    """The weight of each proposal, the dual of each limit and each day, and by how much each limit is missed."""

    weights: np.ndarray
    prices: np.ndarray
    day_duals: np.ndarray
    excess: np.ndarray
    cost: float


class PricedLimits:
    """`problem`, in which only the rows `limits` tie days together."""

    def __init__(self, problem: Problem, limits: np.ndarray) -> None:
        self._problem, self._limits = problem, limits
        self._other_rows = np.setdiff1d(np.arange(len(problem.row_lower)), limits)
        without_limits = problem.part(self._other_rows, np.arange(len(problem.cost)))
        self.decomposition = decompose(replace(without_limits, secured=problem.secured))
        self._matrix = sparse.csc_array(problem.matrix[limits])
        self._uses = [self._matrix[:, block.columns] for block in self.decomposition.blocks]

    def dispatch(self, x: np.ndarray, pool: WorkerPool, settings: DispatchSettings) -> Solution:
        """The dispatch at the investments `x`. A limit that cannot be kept has an imbalance."""
        problem, decomposition = self._problem, self.decomposition
        days = [block_at(block, x) for block in decomposition.blocks]
        room = np.array([problem.row_lower, problem.row_upper])[:, self._limits]
        room -= self._matrix[:, decomposition.columns] @ x
        proposals: list[_Proposal] = []
        mix, prices, bound = None, np.zeros(len(self._limits)), -np.inf
        for _ in range(_MOST_ROUNDS):
            priced = [replace(day, cost=day.cost - prices @ use) for day, use in zip(days, self._uses, strict=True)]
            parts = dispatch_many_days(priced, pool, settings)
            latest = self._with_all_rows(whole_solution(decomposition, x, parts), prices)
            if np.abs(latest.imbalance).sum() > BALANCED:
                return replace(latest, cost=float(problem.cost @ latest.values), bound=-np.inf)
            bound = max(bound, latest.bound + _value_of_room(prices, room))
            savings = np.full(len(days), np.inf) if mix is None else mix.day_duals - [part.cost for part in parts]
            if mix is not None and savings.clip(min=0).sum() <= _LEAST_SAVING * abs(mix.cost) + TOLERANCE:
                break
            for day in np.flatnonzero(savings > 0).tolist():
                values = parts[day].values
                proposals.append(_Proposal(day, values, days[day].cost @ values, self._uses[day] @ values))
            mix = _best_mix(proposals, len(days), room, settings.penalty)
            prices = mix.prices
        assert mix is not None
        return self._realised(mix, proposals, replace(latest, bound=bound), settings)

    def _with_all_rows(self, solution: Solution, prices: np.ndarray) -> Solution:
        duals, imbalance = np.zeros((2, len(self._problem.row_lower)))
        duals[self._other_rows], duals[self._limits] = solution.duals, prices
        imbalance[self._other_rows] = solution.imbalance
        return replace(solution, duals=duals, imbalance=imbalance)

    def _realised(
        self, mix: _Mix, proposals: list[_Proposal], latest: Solution, settings: DispatchSettings
    ) -> Solution:
        """The mix as one dispatch, with the duals of `latest`."""
        problem, blocks = self._problem, self.decomposition.blocks
        values, imbalance = latest.values.copy(), np.zeros(len(latest.imbalance))
        values[problem.block >= 0] = 0.0
        mixed_days = set()
        for proposal, weight in zip(proposals, mix.weights, strict=True):
            values[blocks[proposal.day].columns] += weight * proposal.values
            if TOLERANCE < weight < 1 - TOLERANCE:
                mixed_days.add(proposal.day)
        if np.abs(mix.excess).max() > TOLERANCE:
            imbalance[self._limits] = mix.excess
        elif mixed_days:
            # A mix of two dispatches may charge and discharge at once, so those few days are solved again, together.
            columns = np.sort(np.concatenate([blocks[day].columns for day in mixed_days]))
            rows = np.flatnonzero(np.diff(problem.matrix[:, columns].indptr))
            values[columns] = 0.0
            rest, used = problem.part(rows, columns), problem.matrix[rows] @ values
            rest = replace(
                rest,
                row_lower=rest.row_lower - used,
                row_upper=rest.row_upper - used,
                secured=_secured_steps(problem, columns, values),
            )
            solution = dispatch_block(rest, settings)
            values[columns], imbalance[rows] = solution.values, solution.imbalance
        cost = float(problem.cost @ values)
        return replace(latest, values=values, cost=cost, bound=min(latest.bound, cost), imbalance=imbalance)


def _secured_steps(problem: Problem, columns: np.ndarray, values: np.ndarray) -> tuple[SecuredSteps, ...]:
    """The steps among `columns` that must survive outages, in those columns and at the investments in `values`."""
    position = np.full(len(problem.cost), -1)
    position[columns] = np.arange(len(columns))
    secured = []
    for steps in problem.secured:
        own = np.flatnonzero(position[steps.flows.max(axis=1)] >= 0)
        if len(own):
            secured.append(steps.only(own).with_investments(values[steps.share_columns]).renumbered(position))
    return tuple(secured)


def _value_of_room(prices: np.ndarray, room: np.ndarray) -> float:
    """Each price times the side of its limit that it belongs to."""
    is_priced = np.abs(prices) > 0
    return float(prices[is_priced] @ np.where(prices > 0, *room)[is_priced])


def _best_mix(proposals: list[_Proposal], day_count: int, room: np.ndarray, penalty: float) -> _Mix:
    """The cheapest weights that add up to 1 for each day, where missing a limit costs `penalty`."""
    limit_count = room.shape[1]
    days = [proposal.day for proposal in proposals]
    membership = sparse.csr_array((np.ones(len(days)), (days, np.arange(len(days)))), (day_count, len(days)))
    use = sparse.csr_array(np.column_stack([proposal.use for proposal in proposals]))
    slack = sparse.eye_array(limit_count)
    cost = np.append([proposal.cost for proposal in proposals], np.full(2 * limit_count, penalty))
    lp = highs.make(
        sparse.block_array([[use, slack, -slack], [membership, None, None]]),
        cost,
        (np.zeros(len(cost)), np.full(len(cost), np.inf)),
        (np.append(room[0], np.ones(day_count)), np.append(room[1], np.ones(day_count))),
    )
    values = highs.optimum(lp)
    weights, short, over = np.split(values, [len(days), len(days) + limit_count])
    prices, day_duals = np.split(np.array(lp.getSolution().row_dual), [limit_count])
    # A dual of the wrong sign is the solver's rounding, and would price a side that has no limit.
    prices[np.isinf(np.where(prices > 0, *room))] = 0.0
    return _Mix(weights, prices, day_duals, short - over, float(cost @ values))
