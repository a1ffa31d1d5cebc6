"""The LP that relieves some overloads with the least change of power."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.problem import ROUNDING_ERROR

# What an overload and a response cost for each unit of power. Any response that helps is worth making.
_OVERLOAD_COST, _RESPONSE_COST = 1e3, 1e-3
# HiGHS meets a row to within this, which is well below the tolerance on an overload.
_ROW_TOLERANCE = 1e-8
# Cases share one LP until it has about this many coefficients.
_CELLS_IN_ONE_LP = 30_000


@dataclass(frozen=True)
class Relief:
    """The `moves` by case and lever; a weight for each row, as in `Responses`; and the `work` that it took."""

    moves: np.ndarray
    weights: np.ndarray
    work: float


def least_relief(
    case: np.ndarray, factors: np.ndarray, before: np.ndarray, limits: np.ndarray, ranges: np.ndarray
) -> Relief:
    """Keep `before + factors @ moves` within `limits` in each row, as far as that can be done.

    Each row belongs to a `case`, in order. `ranges` say how far each lever can rise and fall, each by case.
    """
    moves, weights, spent = np.zeros(ranges.shape[1:]), np.zeros(len(case)), 0.0
    first_rows = np.flatnonzero(np.diff(case, prepend=-1))
    cells = np.append(0, np.cumsum(np.count_nonzero(ranges > ROUNDING_ERROR, axis=(0, 2))[case]))
    starts = first_rows[np.diff(cells[first_rows] // _CELLS_IN_ONE_LP, prepend=-1) > 0]
    for start, end in zip(starts, [*starts[1:], len(case)], strict=True):
        rows, cases = slice(start, end), slice(case[start], case[end - 1] + 1)
        part = _solve(
            case[rows] - case[start], factors[rows], before[rows], limits[rows], np.hstack(list(ranges[:, cases]))
        )
        moves[cases], weights[rows], spent = part.moves, part.weights, spent + part.work
    return Relief(moves, weights, spent)


def _solve(case: np.ndarray, factors: np.ndarray, before: np.ndarray, limits: np.ndarray, ranges: np.ndarray) -> Relief:
    """The columns are each lever's rise, each one's fall, and each row's two overloads."""
    is_usable = ranges > ROUNDING_ERROR
    column_of = np.cumsum(is_usable).reshape(ranges.shape) - 1
    factors = np.hstack([factors, -factors])
    row, lever = np.nonzero(is_usable[case] & (np.abs(factors) > ROUNDING_ERROR))
    rows, count = np.arange(len(case)), int(is_usable.sum())
    entries = np.concatenate([factors[row, lever], np.ones(len(rows)), -np.ones(len(rows))])
    positions = (
        np.concatenate([row, rows, rows]),
        np.append(column_of[case[row], lever], count + np.arange(2 * len(rows))),
    )
    lp = highs.make(
        sparse.csr_array((entries, positions), (len(rows), count + 2 * len(rows))),
        np.repeat([_RESPONSE_COST, _OVERLOAD_COST], [count, 2 * len(rows)]),
        (np.zeros(count + 2 * len(rows)), np.append(ranges[is_usable], np.full(2 * len(rows), np.inf))),
        (-limits - before, limits - before),
        presolve="off",
        simplex_scale_strategy=0,
        simplex_dual_edge_weight_strategy=highs.DEVEX,
        primal_feasibility_tolerance=_ROW_TOLERANCE,
    )
    moves = np.zeros(ranges.shape)
    moves[is_usable], overloads = np.split(highs.optimum(lp), [count])
    iterations = lp.getInfo().simplex_iteration_count
    # The cost of responses blunts the duals by this much, which must not hide what remains of an overload.
    remaining = np.bincount(np.tile(case, 2), overloads, len(ranges))
    if ((remaining > 0) & (remaining < 2 * _RESPONSE_COST / _OVERLOAD_COST * ranges.sum(axis=1))).any():
        lp.changeColsCost(count, np.arange(count, dtype=np.int32), np.zeros(count))
        highs.optimum(lp)
    rise, fall = np.hsplit(moves, 2)
    weights = -np.array(lp.getSolution().row_dual) / _OVERLOAD_COST
    return Relief(rise - fall, weights, work.response_lp_solve(iterations, len(entries)))
