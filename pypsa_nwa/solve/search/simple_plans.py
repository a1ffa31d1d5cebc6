"""The plans that need no search: the least that may be built, then every circuit, then everything."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.problem import Problem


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
        cost = np.where(wanted, -reward, 1e-3 * cost / (cost.max(initial=0) or 1) if wanted.any() else cost)
        solver = highs.load(replace(master, cost=cost), mip_rel_gap=0.01, mip_max_nodes=100)
        solver.run()
        if not highs.has_solution(solver):
            continue
        x = highs.values(solver).clip(master.lower, master.upper)
        x = np.where(master.integer, x.round(), x)
        if before is None or not np.allclose(x, before):
            yield x
        before = x
