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
    stages = [stage for stage in stages if len(stage.ends)]
    is_kept = abs(problem.matrix) @ (1.0 * is_gone) == 0
    is_kept[problem.balances] = True
    matrix = sparse.csr_array(problem.matrix[is_kept] @ sparse.diags_array(1.0 * ~is_gone))
    matrix.eliminate_zeros()

    row_of, in_balances, bounds, limits, on_shares, rooms, numbers = np.cumsum(is_kept) - 1, [], [], [], [], [], []
    for stage in stages:
        steps, grid = stage.steps, stage.steps.grid
        capacity = grid.circuits * steps.limits / grid.emergency[grid.branch_of]
        is_fixed = np.diff(steps.share_factors.indptr) == 0
        for balances, by_part in zip(stage.balances, capacity, strict=True):
            is_unlimited = stage.parts @ np.isinf(by_part) > 0
            by_part = np.where(np.isinf(by_part), 0.0, by_part)
            fixed = np.where(is_unlimited, np.inf, stage.parts @ (by_part * is_fixed * steps.share_constants))
            # Each corridor has a flow within its fixed rating, and one each way within what may change.
            changing = np.flatnonzero((stage.parts @ ~is_fixed > 0) & ~is_unlimited)
            incidence = sparse.coo_array(stage.incidence)
            leaves = sparse.csc_array(
                (-incidence.data, (row_of[balances[incidence.row]], incidence.col)), (matrix.shape[0], len(fixed))
            )
            in_balances += [leaves, leaves[:, changing], -leaves[:, changing]]
            zeros, one = np.zeros(2 * len(changing)), sparse.eye_array(len(changing))
            bounds.append(np.array([np.append(-fixed, zeros), np.append(fixed, zeros + np.inf)]))
            limits.append(sparse.hstack([sparse.csr_array((len(changing), len(fixed))), one, one]))
            shares, room = stage.on_investments(stage.parts[changing] @ sparse.diags_array(by_part * ~is_fixed), count)
            on_shares.append(-shares)
            rooms.append(room)
            numbers.append(np.full(bounds[-1].shape[1], problem.stage[steps.flows.max()]))

    (lower, upper), room = np.hstack(bounds), np.concatenate(rooms)
    added = np.full(len(lower), 0)
    return replace(
        problem,
        matrix=sparse.block_array(
            [[matrix, sparse.hstack(in_balances)], [sparse.vstack(on_shares), sparse.block_diag(limits)]], format="csr"
        ),
        row_lower=np.append(problem.row_lower[is_kept], np.full(len(room), -np.inf)),
        row_upper=np.append(problem.row_upper[is_kept], room),
        cost=np.append(problem.cost, added),
        lower=np.append(np.where(is_gone, 0.0, problem.lower), lower),
        upper=np.append(np.where(is_gone, 0.0, problem.upper), upper),
        integer=np.append(problem.integer & (problem.block < 0), added > 0),
        stage=np.concatenate([problem.stage, *numbers]),
        block=np.append(problem.block, added),
        step=np.append(problem.step, added),
        balances=row_of[problem.balances],
        secured=(),
    )
