"""Mixed-integer rounding: makes a row tighter for fractions of circuits, and leaves every whole plan within it."""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.rows import Rows
from pypsa_nwa.solve.problem import ROUNDING_ERROR, TOLERANCE, Problem

# A need below this share of a typical load may be rounding error, and must not force a circuit.
_LEAST_NEED = 1e-3


def rounded(rows: Rows, problem: Problem, x: np.ndarray, least_use: float) -> Rows:
    """The mixed-integer rounding of each row, whose integers must be at least 0. Where none applies, it has no limit.

    A continuous term that is no more than the share `least_use` of its range above its least is put at its least.
    """
    entries = sparse.coo_array(rows.matrix)
    row, column, factor, count = entries.row, entries.col, entries.data, len(rows)
    is_integer = problem.integer[column]
    with np.errstate(invalid="ignore"):
        least, most = np.sort([factor * problem.lower[column], factor * problem.upper[column]], axis=0)
        is_kept = (
            np.isfinite(most) & ~(factor * x[column] <= least + least_use * (most - least) + TOLERANCE) & ~is_integer
        )
        # The row is now: the integers' terms, plus how far the kept terms are below their most, is at least `need`.
        fixed = np.bincount(row, np.where(is_integer, 0.0, np.where(is_kept, most, least)), count)
        need = fixed - rows.upper
    unit = np.zeros(count)
    is_fraction = is_integer & (np.abs(x[column] - x[column].round()) > TOLERANCE)
    np.maximum.at(unit, row[is_fraction], -factor[is_fraction])
    applies = np.isfinite(need) & (need > _LEAST_NEED) & (unit > 0)
    need, unit = np.where(applies, need, 1.0), np.where(applies, unit, 1.0)
    circuits = np.ceil(need / unit - ROUNDING_ERROR)
    rest = need - (circuits - 1) * unit
    whole, part = np.divmod(-factor, unit[row])
    factor = np.where(is_integer, -whole * rest[row] - np.minimum(part, rest[row]), factor * is_kept) * applies[row]
    matrix = sparse.csr_array((factor, (row, column)), rows.matrix.shape)
    matrix.eliminate_zeros()
    upper = np.bincount(row, np.where(is_kept, most, 0.0), count) - circuits * rest
    return Rows(matrix, np.where(applies, upper, np.inf))
