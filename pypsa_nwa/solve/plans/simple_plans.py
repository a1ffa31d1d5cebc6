"""The plans that need no search: the least that may be built, then every circuit, then everything."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.problem import Problem

# Beside the reward for building, costs only break ties: the dearest column counts this much.
_TIE_BREAK = 1e-3
# Any such plan will do, so its MILP stops early.
_GAP = 0.01
_NODES = 100


def simple_plans(master: Problem) -> Iterator[np.ndarray]:
    """Each of them that differs from the one before, as investments that keep the rows of `master`.

    Where a limit forbids building everything, it is as much as that limit allows.
    """
    is_circuit = np.zeros(len(master.cost), bool)
    is_circuit[master.ladders] = True
    limited = np.isfinite(master.upper) & (master.upper > 0)
    before = None
    for wanted in (np.zeros_like(is_circuit), is_circuit & limited, limited):
        reward = np.divide(1.0, master.upper, out=np.zeros(len(wanted)), where=wanted)
        # Of the rest, the cheapest is taken. A column that earns money may have no limit, so it counts as free.
        cost = master.cost.clip(min=0)
        if wanted.any():
            cost = np.where(wanted, -reward, _TIE_BREAK * cost / (cost.max(initial=0) or 1))
        solver = highs.load(replace(master, cost=cost), mip_rel_gap=_GAP, mip_max_nodes=_NODES)
        solver.run()
        if not highs.has_solution(solver):
            continue
        x = highs.values(solver).clip(master.lower, master.upper)
        x = np.where(master.integer, x.round(), x)
        if before is None or not np.allclose(x, before):
            yield x
        before = x


def is_simple(problem: Problem, x: np.ndarray) -> bool:
    """Whether `x` has the fewest circuits that it may and nothing else, or has every circuit."""
    circuits, is_other = x[problem.ladders].round(), (problem.block < 0) & (problem.stage >= 0) & (problem.cost != 0)
    is_other[problem.ladders] = False
    if problem.has_circuits_to_choose and (circuits == problem.upper[problem.ladders]).all():
        return True
    return bool((circuits == problem.lower[problem.ladders]).all() and not x[is_other & (problem.lower == 0)].any())
