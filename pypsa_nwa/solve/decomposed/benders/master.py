"""The Benders master: an LP over the investments, in which cuts stand for the subproblems."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.decomposed.benders.operating_cost import Subproblems, total_cost
from pypsa_nwa.solve.problem import ROUNDING_ERROR, TOLERANCE, Problem, SolverTrouble

# A cut becomes a row if it is violated by more than this.
_VIOLATED = 1e-6
# For a large cost, that tolerance is multiplied by this share of the cost.
_VIOLATED_COST_SHARE = 1e-2
# Stands for the count of idle solves in a row that is never dropped.
_PERMANENT = -1
# A cut is idle once it has not been binding for more than this many solves.
_IDLE_AFTER = 15
# Deleting rows is slow, so it waits until more than this many cuts, and more than one in so many, are idle.
_LEAST_IDLE_CUTS = 30
_ONE_IDLE_IN = 3
# The most rounds of adding stored cuts in one solve.
_CUT_ROUNDS = 100
# The master as a MILP only suggests a plan, so it stops early.
_MILP_GAP = 3e-4
_MILP_NODES = 50
# In scaled units, an amount that is small beside any investment and large beside the solver's tolerances.
_LITTLE = 1e-3


@dataclass(frozen=True)
class MasterSolution:
    """A solution of the master: a lower bound, the investments, and their reduced costs."""

    bound: float
    x: np.ndarray
    reduced: np.ndarray


class Master:
    """`problem` relaxed, plus one cost variable for each of `blocks`.

    Only cuts that have lately been binding are rows of the LP. The rest wait in each subproblem's cut pool.
    """

    def __init__(self, problem: Problem, subproblems: Subproblems, blocks: Sequence[int]) -> None:
        self.problem, self.subproblems, self.blocks = problem, subproblems, list(blocks)
        self._investment_count, self._own_row_count = len(problem.cost), len(problem.row_lower)
        self.bounds = np.array([problem.lower, problem.upper])
        self._idle_solves = np.zeros(0, int)
        self._fixed = np.where(problem.lower == problem.upper, problem.lower, np.nan)
        # For each row that was added: its block's position, and its cut with the fixed columns still in it.
        self._cuts: list[tuple[int, np.ndarray, float, bool] | None] = []
        self._highs = highs.make(
            sparse.hstack([problem.matrix, sparse.csr_array((self._own_row_count, len(blocks)))]),
            np.append(problem.cost, np.ones(len(blocks))),
            (
                np.append(problem.lower, subproblems.cost_floors[self.blocks]),
                np.append(problem.upper, np.full(len(blocks), np.inf)),
            ),
            (problem.row_lower, problem.row_upper),
            presolve="off",
            simplex_dual_edge_weight_strategy=highs.DEVEX,
        )

    def set_bounds(self, bounds: np.ndarray) -> None:
        """Set the lower and upper bounds of the investments."""
        changed = np.flatnonzero((bounds != self.bounds).any(axis=0)).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, *bounds[:, changed])
        self.bounds = bounds.copy()

    def solve(self, cutoff: float = np.inf, rounds: int = _CUT_ROUNDS) -> MasterSolution | None:
        """The optimum under all stored cuts, or an earlier point once its bound passes `cutoff`."""
        self.subproblems.check()
        self._drop_idle_cuts()
        while True:
            status = highs.run(self._highs, self.subproblems.pool.deadline)
            info = self._highs.getInfo()
            self.subproblems.work += work.master_lp_solve(info.simplex_iteration_count, self._highs.getNumNz())
            if status in highs.NO_SOLUTION:
                return None
            if status != highs.Status.kOptimal:
                raise SolverTrouble(f"HiGHS could not solve the investment problem ({status.name})")
            solution = self._highs.getSolution()
            x, costs = np.split(np.array(solution.col_value), [self._investment_count])
            rounds -= 1
            if info.objective_function_value >= cutoff or rounds < 0 or not self._add_violated_cuts(x, costs):
                break
        is_binding = np.array(solution.row_dual[self._own_row_count :]) != 0
        idle_solves = np.where(is_binding, 0, self._idle_solves + 1)
        self._idle_solves = np.where(self._idle_solves == _PERMANENT, _PERMANENT, idle_solves)
        reduced = np.array(solution.col_dual[: self._investment_count])
        return MasterSolution(info.objective_function_value, x.clip(*self.bounds), reduced)

    def add_permanent_row(self, coefficients: np.ndarray, least: float) -> None:
        """Add a row that is never dropped, over the investments and then the blocks' costs."""
        used = np.flatnonzero(coefficients).astype(np.int32)
        self._highs.addRow(least, np.inf, len(used), used, coefficients[used])
        self._idle_solves = np.append(self._idle_solves, _PERMANENT)
        self._cuts.append(None)

    def combined_cut(self) -> tuple[np.ndarray, float]:
        """The cuts of the last solve, weighted by their duals: all blocks cost at least `slope @ x + constant`.

        This holds for any x, also where this master has columns fixed.
        """
        slope, constant, unpriced = np.zeros(self._investment_count), 0.0, np.ones(len(self.blocks))
        for cut, dual in zip(self._cuts, self._highs.getSolution().row_dual[self._own_row_count :], strict=True):
            if cut is not None and dual > 0:
                position, cut_slope, cut_constant, is_optimality_cut = cut
                slope[self.subproblems.cuts[self.blocks[position]].investments] += dual * cut_slope
                constant += dual * cut_constant
                if is_optimality_cut:
                    unpriced[position] -= dual
        return slope, constant + float(unpriced @ self.subproblems.cost_floors[self.blocks])

    def duals_near(self, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Duals of `problem`'s rows in the last solve: of all optimal ones, those nearest to `wanted` on `rows`.

        Each of those rows may be missed by a little at the wanted price, which draws its dual toward that price.
        """
        copy, count = highs.copy(self._highs), len(rows)
        little, starts = np.full(count, _LITTLE), np.arange(count, dtype=np.int32)
        copy.addCols(count, wanted, -little, little, count, starts, rows.astype(np.int32), np.ones(count))
        if highs.run(copy, self.subproblems.pool.deadline) != highs.Status.kOptimal:
            return np.zeros(self._own_row_count)
        return np.array(copy.getSolution().row_dual[: self._own_row_count])

    def round_by_diving(self) -> np.ndarray | None:
        """Round the largest fraction whichever way costs less under the cuts, until none is left."""
        point, integers = self.solve(), np.flatnonzero(self.problem.integer & (self.bounds[0] < self.bounds[1]))
        while point is not None:
            x = point.x[integers]
            fractions = np.where(np.abs(x - x.round()) > TOLERANCE, x % 1, 0)
            if not fractions.any():
                return self.fix_integers(point.x, integers)
            column, before, sides = integers[fractions.argmax()], self.bounds, []
            for side, value in enumerate((np.ceil(point.x[column]), np.floor(point.x[column]))):
                bounds = before.copy()
                bounds[side, column] = value
                self.set_bounds(bounds)
                if trial := self.solve():
                    sides.append((trial, bounds))
                    if trial.bound <= point.bound + ROUNDING_ERROR:
                        break
            point, bounds = min(sides, key=lambda each: each[0].bound, default=(None, before))
            self.set_bounds(bounds)
        return None

    def solve_as_milp(self) -> np.ndarray | None:
        """Investments with whole values that are good under the cuts now in the LP, if any are found soon."""
        copy = highs.copy(self._highs, mip_rel_gap=_MILP_GAP, mip_max_nodes=_MILP_NODES)
        integers = np.flatnonzero(self.problem.integer)
        highs.make_integer(copy, integers)
        highs.set_time_limit(copy, self.subproblems.pool.deadline)
        copy.run()
        self.subproblems.work += work.master_milp_solve(copy.getInfo().simplex_iteration_count, copy.getNumNz())
        if not highs.has_solution(copy):
            return None
        return self.fix_integers(highs.values(copy)[: self._investment_count].clip(*self.bounds), integers)

    def fix_integers(self, x: np.ndarray, integers: np.ndarray) -> np.ndarray | None:
        """Hold some nearly whole columns at whole values, and mend the rest of `x` if that breaks a row."""
        x, bounds = x.copy(), self.bounds.copy()
        x[integers] = bounds[:, integers] = x[integers].round()
        self.set_bounds(bounds)
        if self.problem.allows(x, ROUNDING_ERROR):
            return x
        point = self.solve()
        return None if point is None else point.x

    def hold(self, columns: np.ndarray, x: np.ndarray) -> None:
        """Go back to the problem's bounds, with some columns held at their values in `x`."""
        bounds = np.array([self.problem.lower, self.problem.upper])
        bounds[:, columns] = x[columns]
        self.set_bounds(bounds)

    def _add_violated_cuts(self, x: np.ndarray, costs: np.ndarray) -> bool:
        starts, columns, values, constants = [0], [], [], []
        for i, block in enumerate(self.blocks):
            cuts = self.subproblems.cuts[block]
            position, violation = cuts.most_violated(x[cuts.investments], costs[i])
            self.subproblems.work += work.cut_scan(cuts.count, len(cuts.investments))
            if violation > _VIOLATED * max(1.0, abs(costs[i]) * _VIOLATED_COST_SHARE):
                cuts.mark_used(position)
                slope, constant, is_optimality_cut = cuts.get(position)
                self._cuts.append((i, slope.copy(), constant, is_optimality_cut))
                fixed = self._fixed[cuts.investments]
                used = np.flatnonzero((slope != 0) & np.isnan(fixed))
                columns.append(np.append(cuts.investments[used], self._investment_count + i))
                values.append(np.append(-slope[used], float(is_optimality_cut)))
                constants.append(constant + slope @ np.nan_to_num(fixed))
                starts.append(starts[-1] + len(used) + 1)
        if count := len(constants):
            index = np.concatenate(columns).astype(np.int32)
            upper, first = np.full(count, np.inf), np.array(starts[:-1], np.int32)
            self._highs.addRows(count, np.array(constants), upper, starts[-1], first, index, np.concatenate(values))
            self._idle_solves = np.append(self._idle_solves, np.zeros(count, int))
        return bool(count)

    def _drop_idle_cuts(self) -> None:
        idle = self._idle_solves > _IDLE_AFTER
        if idle.sum() > max(_LEAST_IDLE_CUTS, len(idle) / _ONE_IDLE_IN):
            highs.delete_rows(self._highs, self._own_row_count + np.flatnonzero(idle))
            self._idle_solves = self._idle_solves[~idle]
            self._cuts = [cut for cut, dropped in zip(self._cuts, idle, strict=True) if not dropped]

    def cost_at(self, x: np.ndarray) -> float:
        """The true cost at `x`, with imbalance at its penalty. Adds the cuts at `x`."""
        return float(self.problem.cost @ x) + total_cost(self.subproblems.solve_at(self.blocks, x))
