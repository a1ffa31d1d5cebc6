"""Splits a problem by snapshot, where whole days are too slow to solve again and again.

Storage is what ties the steps of a day together. Here its schedule is chosen in the master, beside
the investments, so each step is a small LP of its own. Ramps and the rule against charging and
discharging at once are left out. So this is a relaxation, and its bounds hold for the true problem.
"""

from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.problem import Problem


def split_by_step(problem: Problem) -> tuple[Problem, np.ndarray, np.ndarray] | None:
    """The problem with one block for each step, and the positions of its rows and its columns in `problem`.

    None where more than neighbouring steps are tied, as by a limit on emissions, or where there are
    investments that belong to no stage, such as PyPSA's extendable assets.
    """
    if (problem.stage[(problem.block < 0) & (problem.lower < problem.upper)] < 0).any():
        return None
    entries, count = problem.matrix.tocoo(), len(problem.row_lower)
    steps = problem.step[entries.col]
    first, last = np.full(count, steps.max() + 1), np.full(count, -1)
    np.minimum.at(first, entries.row[steps >= 0], steps[steps >= 0])
    np.maximum.at(last, entries.row, steps)
    if (last - first > 1).any() or (last[problem.balances] != first[problem.balances]).any():
        return None
    is_switch, keep_row = problem.is_switch, (last <= first) & problem.has_no_switch

    # A row of the master that limits one column is better a bound.
    single = np.flatnonzero(keep_row & (last < 0) & (np.diff(problem.matrix.indptr) == 1))
    entry = problem.matrix.indptr[single]
    column, factor = problem.matrix.indices[entry], problem.matrix.data[entry]
    ends = np.sort([problem.row_lower[single] / factor, problem.row_upper[single] / factor], axis=0)
    continuous = ~problem.integer[column]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, column[continuous], ends[0, continuous])
    np.minimum.at(upper, column[continuous], ends[1, continuous])
    keep_row[single[continuous]] = False

    rows, columns = np.flatnonzero(keep_row), np.flatnonzero(~is_switch)
    stepwise = replace(problem, lower=lower, upper=upper, block=problem.step)
    secured = tuple(steps.renumbered(np.cumsum(~is_switch) - 1) for steps in problem.secured)
    return replace(stepwise.part(rows, columns), secured=secured), rows, columns
