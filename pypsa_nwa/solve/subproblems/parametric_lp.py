"""A block as an LP whose bounds move with the investments, rewritten so that the simplex method is quick on it.

No rewriting here changes the block's cost at any investments.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.subproblems.split import Block

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Parametric:
    """Minimise `cost @ v`. The bounds of all columns, then of all rows, are `base[side] + slopes[side] @ x`.

    Attributes:
        slack: Which columns are slack on a balance. They cost nothing here.
        switched: Which columns are a charge or a discharge.
    """

    matrix: sparse.csr_array
    cost: np.ndarray
    base: np.ndarray
    slopes: list[sparse.csr_array]
    slack: np.ndarray
    switched: np.ndarray

    def bounds(self, x: np.ndarray) -> np.ndarray:
        """The lower and upper bounds at the investments `x`."""
        return self.base + np.array([slope @ x for slope in self.slopes])

    def widest(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Each bound at its widest for investments between `lower` and `upper`."""
        low, high = ((slope.maximum(0), slope.minimum(0)) for slope in self.slopes)
        for part in (*low, *high):
            part.eliminate_zeros()
        return self.base + np.array([low[0] @ lower + low[1] @ upper, high[0] @ upper + high[1] @ lower])

    def floor(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """A bound on the cost for all investments between `lower` and `upper`: each variable at its cheaper end."""
        floor = 0.0
        for side, priced in enumerate((self.cost > 0, self.cost < 0)):
            columns = np.flatnonzero(priced)
            slope = self.cost[columns] @ self.slopes[side][columns]
            ends = np.where(slope > 0, lower, upper)
            floor += self.cost[columns] @ self.base[side, columns] + slope[slope != 0] @ ends[slope != 0]
        return float(floor)

    @property
    def moving(self) -> list[np.ndarray]:
        """Which columns, and which rows, have a bound that depends on the investments."""
        return np.split(sum(np.diff(slope.indptr) for slope in self.slopes) > 0, [len(self.cost)])

    def keeping(self, rows: np.ndarray, columns: np.ndarray | None = None) -> "Parametric":
        """The LP in the rows and columns that are true."""
        columns = np.ones(len(self.cost), bool) if columns is None else columns
        both = np.append(columns, rows)
        return Parametric(
            self.matrix[rows][:, columns],
            self.cost[columns],
            self.base[:, both],
            [slope[both] for slope in self.slopes],
            self.slack[columns],
            self.switched[columns],
        )


def relaxed(block: Block) -> Parametric:
    """The block without its switches, with slack on its balances, and with single-variable rows as bounds."""
    own = block.own
    columns = np.arange(len(own.cost))
    kept = ~np.isin(columns, own.switches[:, 0])
    slack = sparse.eye_array(len(own.row_lower), format="csc")[:, own.balances]
    none = np.zeros(2 * len(own.balances))
    slope = sparse.vstack([sparse.csr_array((len(columns) + len(none), len(block.links))), -block.coupling], "csr")
    whole = Parametric(
        sparse.hstack([own.matrix, slack, -slack], format="csr"),
        np.append(own.cost, none),
        np.array([np.r_[own.lower, none, own.row_lower], np.r_[own.upper, none + np.inf, own.row_upper]]),
        [slope, slope],
        np.append(np.zeros(len(columns), bool), none == 0),
        np.append(np.isin(columns, own.switches[:, 1:]), none != 0),
    )
    return _fold_single_rows(whole.keeping(abs(own.matrix) @ (1.0 * ~kept) == 0, np.append(kept, none == 0)))


def compact(lp: Parametric) -> Parametric:
    """`lp` with fewer rows, and with more columns bounded on both sides, which saves most steps."""
    return _substitute_sums(_merge_twin_rows(_bound_parts_of_limits(lp)))


def _take_bounds(lp: Parametric, side: int, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray) -> Parametric:
    """Give each of `columns`, which has no bound on that `side`, the bound of its row divided by a factor."""
    base, slopes, count = lp.base.copy(), list(lp.slopes), len(lp.cost)
    sides = np.where(factors > 0, side, 1 - side)
    base[side, columns] = lp.base[sides, count + rows] / factors
    size = base.shape[1]
    source = sparse.csr_array((1 / factors, (columns, sides * size + count + rows)), (size, 2 * size))
    slopes[side] = sparse.csr_array(slopes[side] + source @ sparse.vstack(lp.slopes))
    return replace(lp, base=base, slopes=slopes)


def _fold_single_rows(lp: Parametric) -> Parametric:
    """Turn rows with one variable into its bounds.

    A row that depends on the investments goes only if nothing else bounds that side of its variable.
    """
    matrix, count = lp.matrix, len(lp.cost)
    stays = np.diff(matrix.indptr) != 1
    rows = np.flatnonzero(~stays)
    column, factor = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    moving = lp.moving[1][rows]
    for side, tighten in enumerate((np.maximum, np.minimum)):
        base = lp.base.copy()
        limit = base[np.where(factor > 0, side, 1 - side), count + rows] / factor
        tighten.at(base[side], column[~moving], limit[~moving])
        wanted = np.flatnonzero(moving & np.isfinite(limit))
        free = wanted[np.isinf(base[side, column[wanted]])]
        moved = free[np.unique(column[free], return_index=True)[1]]
        stays[rows[np.setdiff1d(wanted, moved)]] = True
        lp = _take_bounds(replace(lp, base=base), side, rows[moved], column[moved], factor[moved])
    return lp.keeping(stays)


def _bound_parts_of_limits(lp: Parametric) -> Parametric:
    """Where a row limits a sum of parts that are at least 0, such as charge and discharge, it limits each."""
    count, entries = len(lp.cost), lp.matrix.tocoo()
    is_part = (entries.data > 0) & ((lp.base[0, :count] == 0) & ~lp.moving[0])[entries.col]
    limits = np.isfinite(lp.base[1, count:]) & lp.moving[1]
    limits[entries.row[~is_part]] = False
    wanted = np.flatnonzero(limits[entries.row] & np.isinf(lp.base[1, entries.col]))
    first = wanted[np.unique(entries.col[wanted], return_index=True)[1]]
    return _take_bounds(lp, 1, entries.row[first], entries.col[first], entries.data[first])


def _merge_twin_rows(lp: Parametric) -> Parametric:
    """Make one row of those with the same terms, such as a ramp's upper and lower limit."""
    count, rows = len(lp.cost), np.flatnonzero(~lp.moving[1])
    mark = (lp.matrix @ np.sin(1.0 + np.arange(count)))[rows]
    _, first, group = np.unique(np.abs(mark), return_index=True, return_inverse=True)
    twin, sign = rows[first][group], np.where(mark * mark[first][group] < 0, -1.0, 1.0)
    same = (twin != rows) & (abs(sparse.diags_array(sign) @ lp.matrix[rows] - lp.matrix[twin]).sum(axis=1) == 0)
    base, stays = lp.base.copy(), np.ones(lp.matrix.shape[0], bool)
    limits = np.where(sign > 0, base[:, count + rows], -base[::-1, count + rows])
    for side, tighten in enumerate((np.maximum, np.minimum)):
        tighten.at(base[side], count + twin[same], limits[side, same])
    stays[rows[same]] = False
    return replace(lp, base=base).keeping(stays)


def _substitute_sums(lp: Parametric) -> Parametric:
    """Remove each column that a row sets to a sum whose parts' bounds imply its own.

    That is the flow of a branch with candidates like it in parallel.
    """
    count, (moving, moving_rows) = len(lp.cost), lp.moving
    plain, parts = (sparse.csr_array(lp.matrix @ sparse.diags_array(1.0 * which)) for which in (~moving, moving))
    for matrix in (plain, parts):
        matrix.eliminate_zeros()
    rows = np.flatnonzero((np.diff(plain.indptr) == 1) & ~moving_rows & ~lp.base[:, count:].any(axis=0))
    column = plain.indices[plain.indptr[rows]]
    sums = sparse.csr_array(sparse.diags_array(-1 / plain.data[plain.indptr[rows]]) @ parts[rows])
    up, down = sums.maximum(0), sums.minimum(0)
    implied = lp.cost[column] == 0
    for side, sign in enumerate((-1, 1)):
        reach = up @ lp.base[side, :count] + down @ lp.base[1 - side, :count]
        drift = abs(up @ lp.slopes[side][:count] + down @ lp.slopes[1 - side][:count]).sum(axis=1)
        implied &= (drift <= _ROUNDING) & (sign * reach <= sign * lp.base[side, column] + _ROUNDING)
    chosen = np.flatnonzero(implied)[np.unique(column[implied], return_index=True)[1]]
    matrix = sparse.csr_array(lp.matrix + lp.matrix[:, column[chosen]] @ sums[chosen])
    matrix.data[np.abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    stays = ~np.isin(np.arange(matrix.shape[0]), rows[chosen])
    return replace(lp, matrix=matrix).keeping(stays, ~np.isin(np.arange(count), column[chosen]))
