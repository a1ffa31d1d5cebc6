"""Operates a plan for real: with no unit charging and discharging at once, and with prices."""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control.deadline import NEVER, Deadline, OutOfTime
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution, with_slack
from pypsa_nwa.solve.subproblems.split import Block, Split
from pypsa_nwa.solve.subproblems.thread_pool import Pool
from pypsa_nwa.solve.subproblems.warm_lp import BALANCED

_IDLE = 1e-7
_DIVES = 12
_MOST_NODES = 5000
# From cold, the interior point method solves a day of this many rows sooner than the simplex method.
_ROWS_FOR_INTERIOR_POINT = 150_000


@dataclass(frozen=True)
class Care:
    """How hard to look for the best directions in one block.

    Attributes:
        penalty: The price of imbalance.
        tolerance: A cost this near the bound is good enough.
        nodes: Of the MILP that follows the rounding; 0 for none.
        seconds: For that MILP.
        polish_until: No such MILP runs after this.
        exact: Fail rather than use imbalance.
        deadline: At which the dispatch is given up, with `OutOfTime`.
    """

    penalty: float
    tolerance: float
    nodes: int
    seconds: float = np.inf
    exact: bool = True
    polish_until: Deadline = NEVER
    deadline: Deadline = NEVER


def operate(parts: Split, x: np.ndarray, pool: Pool, care: Care, memory: dict[Any, Solution] | None = None) -> Solution:
    """Every block at the investments `x`. The bound is on the cost of operating these investments.

    `memory` saves solving a block again at the same investments. Raises `Infeasible` if a block
    cannot operate.
    """
    columns = len(parts.columns) + sum(len(block.columns) for block in parts.blocks)
    rows = len(parts.master.row_lower) + sum(len(block.rows) for block in parts.blocks)
    values, duals, imbalance = np.zeros(columns), np.zeros(rows), np.zeros(rows)
    values[parts.columns] = x
    cost = bound = float(parts.master.cost @ x)
    memory = {} if memory is None else memory
    blocks = {(i, x[block.links].tobytes()): block for i, block in enumerate(parts.blocks)}
    # The last stage's blocks are the slowest, so they go first.
    new = [key for key in reversed(blocks) if key not in memory]
    memory.update(zip(new, pool.map(_operate_block, [(_at(blocks[key], x), care) for key in new]), strict=True))
    for key, block in blocks.items():
        part = memory[key]
        values[block.columns], duals[block.rows], imbalance[block.rows] = (
            part.values,
            part.duals,
            part.imbalance,
        )
        cost, bound = cost + part.cost, bound + part.bound
    return Solution(values, duals, cost, bound, imbalance=imbalance)


def _at(block: Block, x: np.ndarray) -> Problem:
    added = block.coupling @ x[block.links]
    return replace(block.own, row_lower=block.own.row_lower - added, row_upper=block.own.row_upper - added)


def _operate_block(own: Problem, care: Care) -> Solution:
    """Without slack if that works, so that no penalty is ever traded against a cost."""
    try:
        return replace(_solve(own, care), imbalance=np.zeros(len(own.row_lower)))
    except Infeasible:
        solution = _solve(
            with_slack(own, care.penalty),
            replace(care, tolerance=care.penalty * BALANCED, nodes=max(care.nodes, 1)),
        )
    values, short, over = np.split(solution.values, [len(own.cost), len(own.cost) + len(own.balances)])
    if care.exact and (short + over).sum() > BALANCED:
        raise Infeasible
    imbalance = np.zeros(len(own.row_lower))
    imbalance[own.balances] = short - over
    cost = float(own.cost @ values)
    return Solution(values, solution.duals, cost, min(cost, solution.bound), imbalance=imbalance)


def _solve(problem: Problem, care: Care) -> Solution:
    """The relaxed LP; directions by rounding; a MILP if that may gain enough; the LP again for prices."""
    lp = highs.load(replace(problem, integer=np.zeros_like(problem.integer)), simplex_dual_edge_weight_strategy=1)
    if len(problem.row_lower) > _ROWS_FOR_INTERIOR_POINT:
        lp.setOptionValue("solver", "ipm")
    relaxed = highs.optimum(lp, care.deadline)
    lp.setOptionValue("solver", "choose")
    bound = float(problem.cost @ relaxed)
    best = None if problem.has_commitment else _round_directions(lp, problem, relaxed, care.deadline)
    if best is None and not (care.exact or problem.has_commitment):
        raise Infeasible
    if best is None or (
        care.nodes and care.polish_until.seconds_left() and problem.cost @ best - bound > care.tolerance
    ):
        nodes = _MOST_NODES if best is None else care.nodes
        milp = highs.load(problem, mip_abs_gap=care.tolerance, mip_rel_gap=0.0, mip_max_nodes=nodes, **highs.LIGHT_MIP)
        if best is None:
            highs.stop_after(milp, max(care.nodes, 100))
            highs.give_up_at(milp, care.deadline)
        else:
            highs.start_from(milp, best)
            highs.give_up_at(milp, Deadline.after(min(care.seconds, care.polish_until.seconds_left())))
        milp.run()
        if highs.has_solution(milp):
            best, bound = highs.values(milp), max(bound, milp.getInfo().mip_dual_bound)
        if best is None:
            raise Infeasible if care.deadline.seconds_left() else OutOfTime
    whole = np.flatnonzero(problem.integer)
    _hold(lp, whole, best[whole].round())
    values = highs.optimum(lp, care.deadline)
    cost = float(problem.cost @ values)
    return Solution(values, np.array(lp.getSolution().row_dual), cost, min(bound, cost))


def _hold(lp: highspy.Highs, columns: np.ndarray, values: np.ndarray) -> None:
    lp.changeColsBounds(len(columns), columns.astype(np.int32), 1.0 * values, 1.0 * values)


def _round_directions(lp: highspy.Highs, problem: Problem, x: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """Fix the direction of the clearest steps that do both, solve again, and repeat until none does."""
    switch, charge, discharge = problem.switches.T
    for dive in range(len(switch) + 1):
        both = np.flatnonzero(np.minimum(x[charge], x[discharge]) > _IDLE)
        if not len(both):
            break
        lean = np.abs(x[charge] - x[discharge])[both] / (x[charge] + x[discharge])[both]
        chosen = both[np.argsort(-lean, kind="stable")[: len(both) if dive >= 3 * _DIVES else len(both) // _DIVES + 1]]
        _hold(lp, switch[chosen], x[charge[chosen]] >= x[discharge[chosen]])
        if highs.run(lp, deadline) != highs.Status.kOptimal:
            return None
        x = highs.values(lp)
    return with_directions(problem, x)


def with_directions(problem: Problem, x: np.ndarray) -> np.ndarray:
    """`x` with each switch set to the larger of its charge and discharge."""
    switch, charge, discharge = problem.switches.T
    x = x.copy()
    x[switch] = x[charge] >= x[discharge]
    return x
