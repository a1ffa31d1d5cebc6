"""The problem without Kirchhoff's voltage law: power takes any path on which there is room. It is a relaxation."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.cut_sets.corridors import Corridors
from pypsa_nwa.solve.problem import Problem


def transport_problem(problem: Problem, stages: list[Corridors]) -> Problem:
    """It has the columns of `problem`, and after them the flows of the corridors.

    The flows of the branches and the switches are held at 0, and every row that has one goes, except the balances.
    """
    count = len(problem.cost)
    is_gone = np.zeros(count, bool)
    is_gone[np.concatenate([problem.switches[:, 0], *(stage.flow_columns for stage in stages)])] = True
    is_kept = abs(problem.matrix) @ (1.0 * is_gone) == 0
    is_kept[problem.balances] = True
    matrix = sparse.csr_array(problem.matrix[is_kept] @ sparse.diags_array(1.0 * ~is_gone))
    matrix.eliminate_zeros()

    row_of = np.cumsum(is_kept) - 1
    relaxed = replace(
        problem.with_only_rows(is_kept),
        matrix=matrix,
        lower=np.where(is_gone, 0.0, problem.lower),
        upper=np.where(is_gone, 0.0, problem.upper),
        integer=problem.integer & (problem.block < 0),
        balances=row_of[problem.balances],
        secured=(),
    )
    for stage in stages:
        relaxed = _with_corridors(relaxed, stage, row_of[stage.balances])
    return relaxed


def _with_corridors(problem: Problem, stage: Corridors, balances: np.ndarray) -> Problem:
    """In each step, a corridor has a flow within its fixed rating, and one each way within what may change."""
    steps, grid, step_count = stage.steps, stage.steps.grid, len(balances)
    ratings = (grid.circuits * steps.limits / grid.emergency[grid.branch_of]).ravel()
    is_fixed = np.tile(np.diff(steps.share_factors.indptr) == 0, step_count)
    # These rows are by step and corridor, and the columns by step and part.
    parts = sparse.csr_array(sparse.kron(sparse.eye_array(step_count), stage.parts, "csr"))
    is_unlimited, ratings = parts @ np.isinf(ratings) > 0, np.where(np.isinf(ratings), 0.0, ratings)
    fixed = np.where(is_unlimited, np.inf, parts @ (ratings * is_fixed * np.tile(steps.share_constants, step_count)))
    changing = np.flatnonzero((parts @ ~is_fixed > 0) & ~is_unlimited)
    in_any_step = sparse.vstack([sparse.eye_array(len(grid.circuits))] * step_count)
    by_part = sparse.csr_array(parts[changing] @ sparse.diags_array(ratings * ~is_fixed) @ in_any_step)
    on_shares, room = stage.on_investments(by_part, len(problem.cost))

    ends, flow = balances[:, stage.ends].reshape(-1, 2).T.ravel(), np.tile(np.arange(len(fixed)), 2)
    shape = len(problem.row_lower), len(fixed)
    leaves = sparse.csc_array((np.repeat([-1.0, 1.0], len(fixed)), (ends, flow)), shape)
    one, zeros = sparse.eye_array(len(changing)), np.zeros(2 * len(changing))
    blocks = [[problem.matrix, leaves, leaves[:, changing], -leaves[:, changing]], [-on_shares, None, one, one]]
    added = np.zeros(len(fixed) + len(zeros), int)
    return replace(
        problem,
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.append(problem.row_lower, np.full(len(room), -np.inf)),
        row_upper=np.append(problem.row_upper, room),
        cost=np.append(problem.cost, added),
        lower=np.concatenate([problem.lower, -fixed, zeros]),
        upper=np.concatenate([problem.upper, fixed, zeros + np.inf]),
        integer=np.append(problem.integer, added > 0),
        stage=np.append(problem.stage, added + problem.stage[steps.flows.max()]),
        block=np.append(problem.block, added),
        step=np.append(problem.step, added),
    )
