"""A block as an LP whose bounds move with the investments, rewritten so that the simplex method is quick on it.

No rewriting here changes the block's cost at any investments.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.problem import ROUNDING_ERROR
from pypsa_nwa.solve.subproblems.fingerprints import row_fingerprints
from pypsa_nwa.solve.subproblems.split import Block

# A coefficient this small is what rounding leaves of terms that cancel.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class ParametricLP:
    """Minimise `cost @ v`. The bounds of all columns, then of all rows, are `base[side] + slopes[side] @ x`.

    `side` is 0 for the lower bounds and 1 for the upper bounds, here and in this whole module.

    Attributes:
        slack: Which columns are slack on a balance. They cost nothing here.
        switched: Which columns are a charge or a discharge.
        originals: The block's own columns are `originals @ v`.
        row_numbers: The block's own number for each row.
    """

    matrix: sparse.csr_array
    cost: np.ndarray
    base: np.ndarray
    slopes: list[sparse.csr_array]
    slack: np.ndarray
    switched: np.ndarray
    originals: sparse.csr_array
    row_numbers: np.ndarray

    def bounds(self, x: np.ndarray) -> np.ndarray:
        """The lower and upper bounds at the investments `x`."""
        return self.base + np.array([slope @ x for slope in self.slopes])

    def widest_bounds(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Each bound at its widest for investments between `lower` and `upper`."""
        widest = []
        for slope, where_rising, where_falling in ((self.slopes[0], lower, upper), (self.slopes[1], upper, lower)):
            rising, falling = slope.maximum(0), slope.minimum(0)
            # A stored zero times an infinite bound would give NaN.
            rising.eliminate_zeros()
            falling.eliminate_zeros()
            widest.append(rising @ where_rising + falling @ where_falling)
        return self.base + np.array(widest)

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

    def restricted_to(self, rows: np.ndarray, columns: np.ndarray | None = None) -> "ParametricLP":
        """The LP in the rows and columns that are true."""
        columns = np.ones(len(self.cost), bool) if columns is None else columns
        both = np.append(columns, rows)
        return ParametricLP(
            self.matrix[rows][:, columns],
            self.cost[columns],
            self.base[:, both],
            [slope[both] for slope in self.slopes],
            self.slack[columns],
            self.switched[columns],
            self.originals[:, columns],
            self.row_numbers[rows],
        )


def relaxed_lp(block: Block) -> ParametricLP:
    """The block without its switches, with slack on its balances, and with single-variable rows as bounds."""
    operation = block.operation
    columns = np.arange(len(operation.cost))
    is_continuous = ~np.isin(columns, operation.switches[:, 0])
    slack = sparse.eye_array(len(operation.row_lower), format="csc")[:, operation.balances]
    slack_zeros = np.zeros(2 * len(operation.balances))
    slope = sparse.vstack(
        [sparse.csr_array((len(columns) + len(slack_zeros), len(block.investments))), -block.coupling], "csr"
    )
    whole = ParametricLP(
        sparse.hstack([operation.matrix, slack, -slack], format="csr"),
        np.append(operation.cost, slack_zeros),
        np.array(
            [
                np.r_[operation.lower, slack_zeros, operation.row_lower],
                np.r_[operation.upper, slack_zeros + np.inf, operation.row_upper],
            ]
        ),
        [slope, slope],
        np.append(np.zeros(len(columns), bool), slack_zeros == 0),
        np.append(np.isin(columns, operation.switches[:, 1:]), slack_zeros != 0),
        sparse.eye_array(len(columns), len(columns) + len(slack_zeros), format="csr"),
        np.arange(len(operation.row_lower)),
    )
    return _fold_single_rows(
        whole.restricted_to(
            abs(operation.matrix) @ (1.0 * ~is_continuous) == 0, np.append(is_continuous, slack_zeros == 0)
        )
    )


def compact(lp: ParametricLP) -> ParametricLP:
    """`lp` with fewer rows, and with more columns bounded on both sides, which saves most steps."""
    return _substitute_sums(_merge_twin_rows(_bound_parts_of_limits(lp)))


def _take_bounds(
    lp: ParametricLP, side: int, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray
) -> ParametricLP:
    """Give each of `columns`, which has no bound on that `side`, the bound of its row divided by a factor."""
    base, slopes, count = lp.base.copy(), list(lp.slopes), len(lp.cost)
    sides = np.where(factors > 0, side, 1 - side)
    base[side, columns] = lp.base[sides, count + rows] / factors
    size = base.shape[1]
    source = sparse.csr_array((1 / factors, (columns, sides * size + count + rows)), (size, 2 * size))
    slopes[side] = sparse.csr_array(slopes[side] + source @ sparse.vstack(lp.slopes))
    return replace(lp, base=base, slopes=slopes)


def _fold_single_rows(lp: ParametricLP) -> ParametricLP:
    """Turn rows with one variable into its bounds.

    A row that depends on the investments goes only if nothing else bounds that side of its variable.
    """
    matrix, count = lp.matrix, len(lp.cost)
    keep_row = np.diff(matrix.indptr) != 1
    rows = np.flatnonzero(~keep_row)
    column, factor = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    moving = lp.moving[1][rows]
    for side, tighten in enumerate((np.maximum, np.minimum)):
        base = lp.base.copy()
        limit = base[np.where(factor > 0, side, 1 - side), count + rows] / factor
        tighten.at(base[side], column[~moving], limit[~moving])
        wanted = np.flatnonzero(moving & np.isfinite(limit))
        free = wanted[np.isinf(base[side, column[wanted]])]
        moved = free[np.unique(column[free], return_index=True)[1]]
        keep_row[rows[np.setdiff1d(wanted, moved)]] = True
        lp = _take_bounds(replace(lp, base=base), side, rows[moved], column[moved], factor[moved])
    return lp.restricted_to(keep_row)


def _bound_parts_of_limits(lp: ParametricLP) -> ParametricLP:
    """Where a row limits a sum of parts that are at least 0, such as charge and discharge, it limits each."""
    count, entries = len(lp.cost), lp.matrix.tocoo()
    is_part = (entries.data > 0) & ((lp.base[0, :count] == 0) & ~lp.moving[0])[entries.col]
    limits = np.isfinite(lp.base[1, count:]) & lp.moving[1]
    limits[entries.row[~is_part]] = False
    wanted = np.flatnonzero(limits[entries.row] & np.isinf(lp.base[1, entries.col]))
    first = wanted[np.unique(entries.col[wanted], return_index=True)[1]]
    return _take_bounds(lp, 1, entries.row[first], entries.col[first], entries.data[first])


def _merge_twin_rows(lp: ParametricLP) -> ParametricLP:
    """Make one row of those with the same terms, such as a ramp's upper and lower limit."""
    count, rows = len(lp.cost), np.flatnonzero(~lp.moving[1])
    fingerprint = row_fingerprints(lp.matrix, np.arange(count))[rows]
    _, first, group = np.unique(np.abs(fingerprint), return_index=True, return_inverse=True)
    twin, sign = rows[first][group], np.where(fingerprint * fingerprint[first][group] < 0, -1.0, 1.0)
    same = (twin != rows) & (abs(sparse.diags_array(sign) @ lp.matrix[rows] - lp.matrix[twin]).sum(axis=1) == 0)
    base, keep_row = lp.base.copy(), np.ones(lp.matrix.shape[0], bool)
    limits = np.where(sign > 0, base[:, count + rows], -base[::-1, count + rows])
    for side, tighten in enumerate((np.maximum, np.minimum)):
        tighten.at(base[side], count + twin[same], limits[side, same])
    keep_row[rows[same]] = False
    return replace(lp, base=base).restricted_to(keep_row)


def _substitute_sums(lp: ParametricLP) -> ParametricLP:
    """Remove each column that a row sets to a sum whose parts' bounds imply its own.

    That is the flow of a branch with candidates like it in parallel.
    """
    count, (moving, moving_rows) = len(lp.cost), lp.moving
    plain = sparse.csr_array(lp.matrix @ sparse.diags_array(1.0 * ~moving))
    parts = sparse.csr_array(lp.matrix @ sparse.diags_array(1.0 * moving))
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
        implied &= (drift <= ROUNDING_ERROR) & (sign * reach <= sign * lp.base[side, column] + ROUNDING_ERROR)
    chosen = np.flatnonzero(implied)[np.unique(column[implied], return_index=True)[1]]
    matrix = sparse.csr_array(lp.matrix + lp.matrix[:, column[chosen]] @ sums[chosen])
    matrix.data[np.abs(matrix.data) < _CANCELLED] = 0
    matrix.eliminate_zeros()
    keep_row = ~np.isin(np.arange(matrix.shape[0]), rows[chosen])
    originals = sparse.csr_array(lp.originals + lp.originals[:, column[chosen]] @ sums[chosen])
    return replace(lp, matrix=matrix, originals=originals).restricted_to(
        keep_row, ~np.isin(np.arange(count), column[chosen])
    )
