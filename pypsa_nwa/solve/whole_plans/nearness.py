"""Which candidates act on the same flows."""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.power_flow import PowerFlow, in_parts
from pypsa_nwa.solve.problem import Problem

# Candidates that are less near than this are taken not to act on each other at all.
_NEGLIGIBLE = 0.02


def nearness(problem: Problem) -> sparse.csr_array:
    """By two candidates, from 0 to 1: how much a transfer across one moves the angle across the other.

    It is measured on the last stage's grid with one circuit on every branch, and is 1 for parallel candidates.
    """
    steps, count = problem.secured[-1], problem.ladders.shape[1]
    grid, branches = steps.grid, steps.candidate_branches
    # The share of a candidate's part with no circuits is 1 less its first binary.
    first_binaries = steps.share_columns[steps.share_factors[grid.first_parts[branches]].indices]
    candidate_of = np.zeros(len(problem.cost), int)
    candidate_of[problem.ladders] = np.arange(count)[:, None]
    candidates = candidate_of[first_binaries]

    flow, (start, end) = PowerFlow(grid, np.ones(len(grid.ends))), grid.ends[branches].T
    own, parts = np.zeros(len(branches)), [sparse.csr_array((0, len(branches)))]
    for part in in_parts(len(branches), flow.bus_count):
        states = flow.transfer_states(branches[part])
        own[part] = np.abs(np.diagonal(states[:, start[part]] - states[:, end[part]]))
    scale = np.divide(1, np.sqrt(own), out=np.zeros(len(own)), where=own > 0)
    for part in in_parts(len(branches), flow.bus_count):
        states = flow.transfer_states(branches[part])
        near = np.abs(states[:, start] - states[:, end]) * scale * scale[part, None]
        parts.append(sparse.csr_array(np.where(near >= _NEGLIGIBLE, near.clip(max=1), 0.0)))
    near = sparse.vstack(parts, "coo")
    return sparse.csr_array((near.data, (candidates[near.row], candidates[near.col])), (count, count))
