"""A block's operating cost as a function of the investments, kept warm between calls."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control.deadline import NEVER, Deadline
from pypsa_nwa.solve.outages.rows import RowWriter, rows_for_every_plan
from pypsa_nwa.solve.outages.warm_rows import Memory, WarmOutageRows
from pypsa_nwa.solve.problem import ROUNDING_ERROR, SolverTrouble
from pypsa_nwa.solve.subproblems.parametric_lp import compact, relaxed_lp
from pypsa_nwa.solve.subproblems.split import Block
from pypsa_nwa.solve.work import subproblem_solve

# Total imbalance, in scaled units of power, below which a block counts as balanced.
BALANCED = 1e-6
# Bases kept for each block, as a count and in bytes.
_BASES, _BASIS_BYTES = 400, 8_000_000
# A tiny cost on charging and discharging keeps storage idle where it makes no difference. Without it, every
# change of size costs hundreds of steps among equally good schedules.
# It blunts the cuts by about a millionth, so blocks with fewer such columns than this go without.
_NUDGE, _NUDGED_FROM = 2e-5, 100
# The blunting grows with a unit's size, so one that can grow past this many typical loads goes without too.
_NUDGED_UP_TO = 100.0
# An earlier basis is restored if its point is nearer than this share of the distance to the last point.
_MUCH_NEARER = 0.7
# A slack column's reduced cost counts as zero below this share of the penalty.
_ZERO_REDUCED_COST = 1e-3


@dataclass(frozen=True)
class SubproblemResult:
    """A subproblem solved at some investments x, and the Benders cut that this proves for all others.

    If `feasible`, its cost at any x' is at least `value + slope @ (x' - x)`, and `imbalance` was
    bought at the penalty. If not, that expression is at most 0 wherever the block can operate.
    """

    value: float
    slope: np.ndarray
    imbalance: float
    feasible: bool
    work: float

    @property
    def cost(self) -> float:
        """With imbalance at its penalty; infinite if the block cannot operate even so."""
        return self.value if self.feasible else np.inf

    @property
    def balanced(self) -> bool:
        """Whether the block operates as it must."""
        return self.feasible and self.imbalance <= BALANCED


class SubproblemLP:
    """A block's parametric LP, with a price on its slack.

    New investments are a change of bounds, after which the dual simplex method needs few steps.
    """

    def __init__(self, block: Block, write: RowWriter = rows_for_every_plan) -> None:
        self._lp = lp = compact(relaxed_lp(block))
        self._investment_bounds, columns = block.investment_bounds, len(lp.cost)
        self._slack = np.flatnonzero(lp.slack).astype(np.int32)
        self._slopes_t = [sparse.csr_array(slope.T) for slope in lp.slopes]
        self._current_bounds = lp.base.copy()
        self._points = np.zeros(
            (int(np.clip(_BASIS_BYTES // len(lp.base[0]), 2, _BASES)), len(block.investments)), "f4"
        )
        self._bases: list[tuple[object, Memory]] = []
        self._solved = 0
        self._penalty = 0.0
        many = lp.switched.sum() >= _NUDGED_FROM
        boxed = (lp.base[0, :columns] == 0) & (np.diff(lp.slopes[0].indptr)[:columns] == 0)
        small = lp.widest_bounds(*block.investment_bounds)[1, :columns] <= _NUDGED_UP_TO
        self._nudged = np.flatnonzero(lp.switched & boxed & small & many)
        self._nudges = _NUDGE * (1 + np.random.default_rng(0).random(len(self._nudged)))
        self._highs = highs.make(
            lp.matrix,
            lp.cost + np.bincount(self._nudged, self._nudges, columns),
            tuple(lp.base[:, :columns]),
            tuple(lp.base[:, columns:]),
            **highs.warm_options(len(self._current_bounds[0])),
        )
        self._outages = WarmOutageRows(block, self._highs, lp.originals, write) if block.secured else None

    def floor(self, penalty: float, deadline: Deadline = NEVER) -> float:
        """A bound on the cost at any investments, with slack at `penalty` or more. It may be minus infinity."""
        lp = self._lp
        if np.isfinite(floor := lp.floor(*self._investment_bounds)):
            return floor
        # A priced column with no bound of its own, such as a store's output, is limited by the rows.
        columns, rows = np.split(lp.widest_bounds(*self._investment_bounds), [len(lp.cost)], axis=1)
        widest_bounds = highs.make(lp.matrix, lp.cost + penalty * lp.slack, tuple(columns), tuple(rows))
        if highs.run(widest_bounds, deadline) != highs.Status.kOptimal:
            return -np.inf
        return float(widest_bounds.getInfo().objective_function_value)

    def _price_slack(self, penalty: float) -> None:
        if penalty != self._penalty:
            self._highs.changeColsCost(len(self._slack), self._slack, np.full(len(self._slack), penalty))
            self._penalty = penalty

    def _restore_nearest_basis(self, x: np.ndarray, bounds: np.ndarray) -> None:
        """Go back to the basis of an earlier point that is much nearer to `x` than the last one."""
        last = chosen = (self._solved - 1) % len(self._points)
        if len(self._bases) > 1:
            distance = np.abs(self._points[: len(self._bases)] - x).sum(axis=1)
            if distance.min() < _MUCH_NEARER * distance[last]:
                chosen = int(distance.argmin())
        if self._outages:
            self._outages.memory = self._bases[chosen][1] if self._bases else []
            self._outages.move_to(x, np.count_nonzero(bounds[:, : len(self._lp.cost)], axis=0) == 0)
        # Writing the rows of the outages anew loses the basis.
        if self._bases and (chosen != last or self._outages):
            self._highs.setBasis(self._bases[chosen][0])

    def _store_basis(self, x: np.ndarray) -> None:
        if self._outages:
            self._outages.drop_idle_rows()
        slot = self._solved % len(self._points)
        self._points[slot] = x
        self._bases[slot : slot + 1] = [(self._highs.getBasis(), self._outages.memory if self._outages else [])]
        self._solved += 1

    def solve(self, x: np.ndarray, penalty: float, deadline: Deadline = NEVER) -> SubproblemResult:
        """Operate at the investments `x`, with slack at `penalty`, or with none if that is infinite."""
        bounds = self._lp.bounds(x)
        if np.isinf(penalty):
            bounds[1, self._slack] = 0
        else:
            self._price_slack(penalty)
        crossed = bounds[0] - bounds[1]
        worst = int(crossed.argmax())
        if crossed[worst] > BALANCED:
            slope = (self._lp.slopes[0][[worst]] - self._lp.slopes[1][[worst]]).toarray().ravel()
            return SubproblemResult(float(crossed[worst]), slope, np.inf, False, 0.0)
        bounds[1] = bounds.max(axis=0)
        self._restore_nearest_basis(x, bounds)
        self._change_bounds(bounds)
        # Presolve makes a cold solve several times faster.
        self._highs.setOptionValue("presolve", "off" if self._solved else "on")
        status, work = self._run(deadline)
        if status in highs.NO_SOLUTION:
            return self._feasibility_cut(x, work)
        if status != highs.Status.kOptimal:
            raise SolverTrouble(f"HiGHS could not solve a day's dispatch ({status.name})")
        cost, solution = self._highs.getInfo().objective_function_value, self._highs.getSolution()
        duals, outage_duals = np.split(np.array(solution.col_dual + solution.row_dual), [bounds.shape[1]])
        outage_slope = np.zeros(len(x))
        if self._outages:
            by_column, by_investment, _ = self._outages.priced(outage_duals)
            duals[: len(by_column)] -= by_column * self._outages.left_out_of_solver()
            outage_slope = -by_investment
        self._note_solution(solution, duals, outage_duals)
        self._store_basis(x)
        # A slack column is in use only where its reduced cost is 0, which is rare.
        in_use = not np.isinf(penalty) and (duals[self._slack] < _ZERO_REDUCED_COST * penalty).any()
        imbalance = float(np.array(solution.col_value)[self._slack].sum()) if in_use else 0.0
        # The same row duals under the true costs prove slightly less.
        nudged = duals[self._nudged]
        duals[self._nudged] -= self._nudges
        nudge_correction = (np.minimum(nudged, 0) - np.minimum(duals[self._nudged], 0)) @ bounds[1, self._nudged]
        return SubproblemResult(cost - nudge_correction, self._slope(duals) + outage_slope, imbalance, True, work)

    def _note_solution(self, solution: highspy.HighsSolution, duals: np.ndarray, outage_duals: np.ndarray) -> None:
        """Called while the rows of the outages are those that were solved. `duals` are by column and then by row."""

    def _run(self, deadline: Deadline) -> tuple[highs.Status, float]:
        """The status, and the work that it took."""
        size = sum(self._lp.matrix.shape)
        if self._outages:
            status = self._outages.run(deadline)
            return status, subproblem_solve(self._outages.iterations, size) + self._outages.work
        status = highs.run(self._highs, deadline)
        return status, subproblem_solve(self._highs.getInfo().simplex_iteration_count, size)

    def _slope(self, duals: np.ndarray) -> np.ndarray:
        return self._slopes_t[0] @ np.maximum(duals, 0) + self._slopes_t[1] @ np.minimum(duals, 0)

    def _change_bounds(self, bounds: np.ndarray) -> None:
        changed = np.flatnonzero((bounds != self._current_bounds).any(axis=0)).astype(np.int32)
        columns, rows = np.split(changed, [np.searchsorted(changed, len(self._lp.cost))])
        self._highs.changeColsBounds(len(columns), columns, *bounds[:, columns])
        self._highs.changeRowsBounds(len(rows), rows - np.int32(len(self._lp.cost)), *bounds[:, rows])
        self._current_bounds = bounds

    def _feasibility_cut(self, x: np.ndarray, work: float) -> SubproblemResult:
        """The cut from HiGHS's proof of infeasibility: a sum of rows that no point within the bounds meets."""
        _, has_ray, ray = self._highs.getDualRay()
        for sign in (1, -1) if has_ray else ():
            own, of_outages = np.split(sign * ray / np.abs(ray).max(), [self._lp.matrix.shape[0]])
            duals = np.concatenate([-(own @ self._lp.matrix), own])
            excess, outage_slope = 0.0, np.zeros(len(x))
            if self._outages:
                if (of_outages > ROUNDING_ERROR).any():
                    continue
                by_column, by_investment, upper = self._outages.priced(of_outages)
                duals[: len(by_column)] -= by_column
                excess, outage_slope = upper - by_investment @ x, -by_investment
            duals[np.abs(duals) < ROUNDING_ERROR] = 0
            used = duals != 0
            excess += float(duals[used] @ np.where(duals > 0, *self._current_bounds)[used])
            if excess > 0:
                return SubproblemResult(excess, self._slope(duals) + outage_slope, np.inf, False, work)
        # No proof: the empty cut says only that this one point does not work.
        return SubproblemResult(0.0, self._slope(np.zeros(self._current_bounds.shape[1])), np.inf, False, work)


def fails_at_any_investment(block: Block, deadline: Deadline) -> bool:
    """Whether a block fails even with each limit at the widest that any investments make it."""
    lp = relaxed_lp(block)
    columns, rows = np.split(lp.widest_bounds(*block.investment_bounds), [len(lp.cost)], axis=1)
    columns[1, lp.slack] = 0
    return highs.run(highs.make(lp.matrix, lp.cost, tuple(columns), tuple(rows)), deadline) == highs.Status.kInfeasible
