"""A block's operating cost as a function of the investments, kept warm between calls."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.split import Block

# Total imbalance, in scaled units of power, below which a block counts as balanced.
BALANCED = 1e-6
# Bases kept for each block, as a count and in bytes.
_BASES, _BASIS_BYTES = 400, 8_000_000


@dataclass(frozen=True)
class Outcome:
    """A block at some investments x, and the cut that this proves for all others.

    If `feasible`, its cost at any x' is at least `value + slope @ (x' - x)`, and `imbalance` was
    bought at the penalty. If not, that expression is at most 0 wherever the block can operate.
    """

    value: float
    slope: np.ndarray
    imbalance: float
    feasible: bool
    work: float

    @property
    def balanced(self) -> bool:
        """Whether the block operates as it must."""
        return self.feasible and self.imbalance <= BALANCED


class BlockLP:
    """A block without its switches, with priced slack on its balances.

    Rows with a single variable become bounds on it. The bounds of all columns, then of all rows, are
    `base + slope @ x`, so new investments are a change of bounds, after which the dual simplex method
    needs few steps.
    """

    def __init__(self, block: Block) -> None:
        own = block.own
        kept = np.ones(len(own.cost), bool)
        kept[own.switches[:, 0]] = False
        rows = np.flatnonzero(abs(own.matrix) @ (1.0 * ~kept) == 0)
        matrix, coupling = own.matrix[rows][:, kept], block.coupling[rows]
        balance = np.isin(rows, own.balances)
        count, slacks = matrix.shape[1], int(balance.sum())
        sides = [own.row_lower[rows], own.row_upper[rows]]
        bounds = [own.lower[kept], own.upper[kept]]
        stays, sources = _fold_single_rows(matrix, coupling, sides, bounds, balance)

        slack = sparse.eye_array(len(rows), format="csc")[:, balance]
        self._matrix = sparse.csr_array(sparse.hstack([matrix, slack, -slack], format="csr")[stays])
        self._cost = np.concatenate([own.cost[kept], np.zeros(2 * slacks)])
        self._slack = slice(count, count + 2 * slacks)
        self._base = np.array(
            [
                np.concatenate([bounds[i], np.full(2 * slacks, end), sides[i][stays]])
                for i, end in enumerate((0, np.inf))
            ]
        )
        none = sparse.csr_array((2 * slacks, coupling.shape[1]))
        self._slopes = [sparse.vstack([source @ -coupling, none, -coupling[stays]], format="csr") for source in sources]
        self._slopes_t = [sparse.csr_array(slope.T) for slope in self._slopes]
        self._now = self._base.copy()
        self._points = np.zeros(
            (int(np.clip(_BASIS_BYTES // len(self._base[0]), 2, _BASES)), coupling.shape[1]), np.float32
        )
        self._bases: list[object] = []
        self._solved = 0
        self._penalty = 0.0
        columns = len(self._cost)
        self._highs = highs.make(
            self._matrix,
            self._cost,
            tuple(self._base[:, :columns]),
            tuple(self._base[:, columns:]),
            simplex_scale_strategy=0,
            # Exact edge weights and perturbed costs cost more to set up than a few warm steps save.
            simplex_dual_edge_weight_strategy=1,
            dual_simplex_cost_perturbation_multiplier=0.0,
            simplex_iteration_limit=20 * len(self._now[0]),
        )

    def floor(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """A bound on the cost for all investments between `lower` and `upper`: each variable at its cheaper end."""
        floor = 0.0
        for side, priced in enumerate((self._cost > 0, self._cost < 0)):
            columns = np.flatnonzero(priced)
            slope = self._cost[columns] @ self._slopes[side][columns]
            ends = np.where(slope > 0, lower, upper)
            floor += self._cost[columns] @ self._base[side, columns] + slope[slope != 0] @ ends[slope != 0]
        return float(floor)

    def is_hopeless(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether the block fails even with each limit at its widest for investments between the two."""
        low, high = ((slope.maximum(0), slope.minimum(0)) for slope in self._slopes)
        for part in (*low, *high):
            part.eliminate_zeros()
        bounds = self._base + np.array([low[0] @ lower + low[1] @ upper, high[0] @ upper + high[1] @ lower])
        bounds[1, self._slack] = 0
        self._change_bounds(bounds)
        return highs.run(self._highs) == highs.Status.kInfeasible

    def _price_slack(self, penalty: float) -> None:
        if penalty != self._penalty:
            columns = np.arange(len(self._cost), dtype=np.int32)[self._slack]
            self._highs.changeColsCost(len(columns), columns, np.full(len(columns), penalty))
            self._penalty = penalty

    def _recall(self, x: np.ndarray) -> None:
        """Go back to the basis of an earlier point that is much nearer to `x` than the last one."""
        if len(self._bases) > 1:
            distance = np.abs(self._points[: len(self._bases)] - x).sum(axis=1)
            nearest = int(distance.argmin())
            if distance[nearest] < 0.7 * distance[(self._solved - 1) % len(self._points)]:
                self._highs.setBasis(self._bases[nearest])

    def _remember(self, x: np.ndarray) -> None:
        slot = self._solved % len(self._points)
        self._points[slot] = x
        self._bases[slot : slot + 1] = [self._highs.getBasis()]
        self._solved += 1

    def solve(self, x: np.ndarray, penalty: float) -> Outcome:
        """Operate at the investments `x`, with slack at `penalty`, or with none if that is infinite."""
        bounds = self._base + np.array([slope @ x for slope in self._slopes])
        if np.isinf(penalty):
            bounds[1, self._slack] = 0
        else:
            self._price_slack(penalty)
        crossed = bounds[0] - bounds[1]
        if crossed[worst := int(crossed.argmax())] > BALANCED:
            slope = (self._slopes[0][[worst]] - self._slopes[1][[worst]]).toarray().ravel()
            return Outcome(float(crossed[worst]), slope, np.inf, False, 0.0)
        bounds[1] = bounds.max(axis=0)
        self._recall(x)
        self._change_bounds(bounds)
        # Presolve makes a cold solve several times faster.
        self._highs.setOptionValue("presolve", "off" if self._solved else "on")
        status = highs.run(self._highs)
        info = self._highs.getInfo()
        work = highs.work(info.simplex_iteration_count, self._matrix)
        if status in highs.NO_SOLUTION:
            return self._certificate(work)
        if status != highs.Status.kOptimal:
            raise RuntimeError(f"HiGHS could not solve a day's dispatch: {status.name}")
        self._remember(x)
        solution = self._highs.getSolution()
        duals = np.concatenate([solution.col_dual, solution.row_dual])
        imbalance = float(sum(solution.col_value[self._slack]))
        return Outcome(info.objective_function_value, self._slope(duals), imbalance, True, work)

    def _slope(self, duals: np.ndarray) -> np.ndarray:
        return self._slopes_t[0] @ np.maximum(duals, 0) + self._slopes_t[1] @ np.minimum(duals, 0)

    def _change_bounds(self, bounds: np.ndarray) -> None:
        changed = np.flatnonzero((bounds != self._now).any(axis=0)).astype(np.int32)
        columns, rows = np.split(changed, [np.searchsorted(changed, len(self._cost))])
        self._highs.changeColsBounds(len(columns), columns, *bounds[:, columns])
        self._highs.changeRowsBounds(len(rows), rows - np.int32(len(self._cost)), *bounds[:, rows])
        self._now = bounds

    def _certificate(self, work: float) -> Outcome:
        """The cut from HiGHS's proof of infeasibility: a sum of rows that no point within the bounds meets."""
        _, found, ray = self._highs.getDualRay()
        for sign in (1, -1) if found else ():
            duals = sign * np.concatenate([-(ray @ self._matrix), ray]) / np.abs(ray).max()
            duals[np.abs(duals) < 1e-9] = 0
            used = duals != 0
            excess = float(duals[used] @ np.where(duals > 0, *self._now)[used])
            if excess > 0:
                return Outcome(excess, self._slope(duals), np.inf, False, work)
        # No proof: the empty cut says only that this one point does not work.
        return Outcome(0.0, self._slope(np.zeros(self._now.shape[1])), np.inf, False, work)


def _fold_single_rows(
    matrix: sparse.csr_array,
    coupling: sparse.csr_array,
    sides: list[np.ndarray],
    bounds: list[np.ndarray],
    keep: np.ndarray,
) -> tuple[np.ndarray, list[sparse.csr_array]]:
    """Move rows with one variable into `bounds`, in place.

    A row that depends on the investments moves only if nothing else bounds that side of its variable.
    Returns which rows stay, and for each side the matrix that takes the moved rows to their columns.
    """
    stays = (np.diff(matrix.indptr) != 1) | keep
    rows = np.flatnonzero(~stays)
    column, factor = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    linked = np.diff(coupling.indptr)[rows] > 0
    sources = []
    for side, tighten in enumerate((np.maximum, np.minimum)):
        limit = np.where(factor > 0, sides[side][rows], sides[1 - side][rows]) / factor
        tighten.at(bounds[side], column[~linked], limit[~linked])
        wanted = np.flatnonzero(linked & np.isfinite(limit))
        free = wanted[np.isinf(bounds[side][column[wanted]])]
        moved = free[np.unique(column[free], return_index=True)[1]]
        stays[rows[np.setdiff1d(wanted, moved)]] = True
        bounds[side][column[moved]] = limit[moved]
        sources.append(sparse.csr_array((1 / factor[moved], (column[moved], rows[moved])), matrix.shape[::-1]))
    return stays, sources
