"""The LP over the investments, in which cuts stand for the blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.benders.operating_cost import Oracle, total
from pypsa_nwa.solve.problem import Problem, SolverTrouble

_VIOLATED = 1e-6
_LASTING = -1


@dataclass(frozen=True)
class Point:
    """A solution of the master: a lower bound, the investments, the blocks' costs, and reduced costs."""

    bound: float
    x: np.ndarray
    costs: np.ndarray
    reduced: np.ndarray


class Master:
    """`problem` relaxed, plus one cost variable for each of `blocks`.

    Only cuts that have lately been binding are rows of the LP. The rest wait in the oracle's store.
    """

    def __init__(self, problem: Problem, oracle: Oracle, blocks: Sequence[int]) -> None:
        self.problem, self.oracle, self.blocks = problem, oracle, list(blocks)
        self._size, self._rows = len(problem.cost), len(problem.row_lower)
        self.bounds = np.array([problem.lower, problem.upper])
        self._idle = np.zeros(0, int)
        self._fixed = np.where(problem.lower == problem.upper, problem.lower, np.nan)
        # For each row that was added: its block's position, and its cut with the fixed columns still in it.
        self._cuts: list[tuple[int, np.ndarray, float, bool] | None] = []
        self._highs = highs.make(
            sparse.hstack([problem.matrix, sparse.csr_array((self._rows, len(blocks)))]),
            np.append(problem.cost, np.ones(len(blocks))),
            (
                np.append(problem.lower, oracle.floors[self.blocks]),
                np.append(problem.upper, np.full(len(blocks), np.inf)),
            ),
            (problem.row_lower, problem.row_upper),
            presolve="off",
            simplex_dual_edge_weight_strategy=1,
        )

    def restrict(self, bounds: np.ndarray) -> None:
        """Set the lower and upper bounds of the investments."""
        changed = np.flatnonzero((bounds != self.bounds).any(axis=0)).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, *bounds[:, changed])
        self.bounds = bounds.copy()

    def solve(self, cutoff: float = np.inf, rounds: int = 100) -> Point | None:
        """The optimum under all stored cuts, or an earlier point once its bound passes `cutoff`."""
        self.oracle.check()
        self._drop_idle_cuts()
        while True:
            status = highs.run(self._highs, self.oracle.pool.deadline)
            info = self._highs.getInfo()
            self.oracle.work += 4e-4 + (info.simplex_iteration_count + 10) * self._highs.getNumNz() * 2e-9
            if status in highs.NO_SOLUTION:
                return None
            if status != highs.Status.kOptimal:
                raise SolverTrouble(f"HiGHS could not solve the investment problem ({status.name})")
            solution = self._highs.getSolution()
            x, costs = np.split(np.array(solution.col_value), [self._size])
            rounds -= 1
            if info.objective_function_value >= cutoff or rounds < 0 or not self._add_violated_cuts(x, costs):
                break
        self._idle = np.where(
            self._idle == _LASTING,
            _LASTING,
            (self._idle + 1) * (np.array(solution.row_dual[self._rows :]) == 0),
        )
        return Point(
            info.objective_function_value,
            x.clip(*self.bounds),
            costs,
            np.array(solution.col_dual[: self._size]),
        )

    def require(self, coefficients: np.ndarray, least: float) -> None:
        """Add a lasting row over the investments and then the blocks' costs."""
        used = np.flatnonzero(coefficients).astype(np.int32)
        self._highs.addRow(least, np.inf, len(used), used, coefficients[used])
        self._idle = np.append(self._idle, _LASTING)
        self._cuts.append(None)

    def combined_cut(self) -> tuple[np.ndarray, float]:
        """The cuts of the last solve, weighted by their duals: all blocks cost at least `slope @ x + constant`.

        This holds for any x, also where this master has columns fixed.
        """
        slope, constant, unpriced = np.zeros(self._size), 0.0, np.ones(len(self.blocks))
        for cut, dual in zip(self._cuts, self._highs.getSolution().row_dual[self._rows :], strict=True):
            if cut is not None and dual > 0:
                position, own_slope, own_constant, priced = cut
                slope[self.oracle.cuts[self.blocks[position]].links] += dual * own_slope
                constant += dual * own_constant
                unpriced[position] -= dual * priced
        return slope, constant + float(unpriced @ self.oracle.floors[self.blocks])

    def central_duals(self) -> np.ndarray:
        """Duals of the problem's own rows, from the middle of all optimal ones rather than a corner."""
        copy = highs.copy(self._highs, solver="ipm", run_crossover="off", presolve="off")
        highs.give_up_at(copy, self.oracle.pool.deadline)
        copy.run()
        duals = np.array(copy.getSolution().row_dual[: self._rows])
        return duals if len(duals) == self._rows and np.isfinite(duals).all() else np.zeros(self._rows)

    def dive(self) -> np.ndarray | None:
        """Round the largest fraction whichever way costs less under the cuts, until none is left."""
        point, integers = self.solve(), np.flatnonzero(self.problem.integer & (self.bounds[0] < self.bounds[1]))
        while point is not None:
            x = point.x[integers]
            fractions = np.where(np.abs(x - x.round()) > 1e-6, x % 1, 0)
            if not fractions.any():
                return self.snap(point.x, integers)
            column, before, sides = integers[fractions.argmax()], self.bounds, []
            for side, value in enumerate((np.ceil(point.x[column]), np.floor(point.x[column]))):
                bounds = before.copy()
                bounds[side, column] = value
                self.restrict(bounds)
                if trial := self.solve():
                    sides.append((trial, bounds))
                    if trial.bound <= point.bound + 1e-9:
                        break
            point, bounds = min(sides, key=lambda each: each[0].bound, default=(None, before))
            self.restrict(bounds)
        return None

    def whole_point(self) -> np.ndarray | None:
        """Investments with whole values that are good under the cuts now in the LP, if any are found soon."""
        copy = highs.copy(self._highs, mip_rel_gap=3e-4, mip_max_nodes=50)
        integers = np.flatnonzero(self.problem.integer).astype(np.int32)
        copy.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        highs.give_up_at(copy, self.oracle.pool.deadline)
        copy.run()
        self.oracle.work += 0.05 + (copy.getInfo().simplex_iteration_count + 100) * copy.getNumNz() * 1e-8
        if not highs.has_solution(copy):
            return None
        return self.snap(highs.values(copy)[: self._size].clip(*self.bounds), integers)

    def snap(self, x: np.ndarray, integers: np.ndarray) -> np.ndarray | None:
        """Hold some nearly whole columns at whole values, and mend the rest of `x` if that breaks a row."""
        x, bounds = x.copy(), self.bounds.copy()
        x[integers] = bounds[:, integers] = x[integers].round()
        self.restrict(bounds)
        if self.problem.allows(x, 1e-9):
            return x
        return None if (point := self.solve()) is None else point.x

    def holding(self, columns: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The problem's bounds, with some columns held at their values in `x`."""
        bounds = np.array([self.problem.lower, self.problem.upper])
        bounds[:, columns] = x[columns]
        return bounds

    def _add_violated_cuts(self, x: np.ndarray, costs: np.ndarray) -> bool:
        starts, columns, values, constants = [0], [], [], []
        for i, block in enumerate(self.blocks):
            cuts = self.oracle.cuts[block]
            position, violation = cuts.most_violated(x[cuts.links], costs[i])
            self.oracle.work += 2e-5 + cuts.count * len(cuts.links) * 5e-10
            if violation > _VIOLATED * max(1.0, abs(costs[i]) * 1e-2):
                cuts.touch(position)
                slope, constant, priced = cuts.get(position)
                self._cuts.append((i, slope.copy(), constant, priced))
                fixed = self._fixed[cuts.links]
                used = np.flatnonzero((slope != 0) & np.isnan(fixed))
                columns.append(np.append(cuts.links[used], self._size + i))
                values.append(np.append(-slope[used], float(priced)))
                constants.append(constant + slope @ np.nan_to_num(fixed))
                starts.append(starts[-1] + len(used) + 1)
        if count := len(constants):
            index = np.concatenate(columns).astype(np.int32)
            upper, first = np.full(count, np.inf), np.array(starts[:-1], np.int32)
            self._highs.addRows(count, np.array(constants), upper, starts[-1], first, index, np.concatenate(values))
            self._idle = np.append(self._idle, np.zeros(count, int))
        return bool(count)

    def _drop_idle_cuts(self) -> None:
        idle = self._idle > 15
        if idle.sum() > max(30, len(idle) / 3):
            self._highs.deleteRows(int(idle.sum()), (np.flatnonzero(idle) + self._rows).astype(np.int32))
            self._idle = self._idle[~idle]
            self._cuts = [cut for cut, dropped in zip(self._cuts, idle, strict=True) if not dropped]

    def cost_at(self, x: np.ndarray) -> float:
        """The true cost at `x`, with imbalance at its penalty. Adds the cuts at `x`."""
        return float(self.problem.cost @ x) + total(self.oracle.operate(self.blocks, x))
