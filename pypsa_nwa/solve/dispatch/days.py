"""The final dispatch of a plan: with no unit charging and discharging at once, and with duals."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control.deadline import NEVER, Deadline, OutOfTime
from pypsa_nwa.solve.dispatch.single_rows import SingleRows
from pypsa_nwa.solve.outages.secure_lp import MOST_ROUNDS, SecureLP
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution, with_slack
from pypsa_nwa.solve.subproblems.split import Block, Decomposition
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.subproblems.warm_lp import BALANCED

# A charge or discharge below this counts as none.
_IDLE = 1e-7
# Each round of rounding fixes one in this many of the steps that both charge and discharge.
_DIVES = 12
# After this many rounds, all such steps are fixed at once.
_MOST_DIVES = 3 * _DIVES
# Where rounding fails, a MILP looks for any dispatch: for at least and at most this many nodes.
_LEAST_NODES = 100
_MOST_NODES = 5000
# From cold, the interior point method solves a day of this many rows sooner than the simplex method.
_ROWS_FOR_INTERIOR_POINT = 150_000


@dataclass(frozen=True)
class DispatchSettings:
    """How hard to look for the best directions in one block.

    Attributes:
        penalty: The price of imbalance.
        tolerance: A cost this near the bound is good enough.
        nodes: Of the MILP that follows the rounding; 0 for none, and the bound is then that of the LP.
        seconds: For that MILP.
        polish_until: No such MILP runs after this.
        exact: Fail rather than use imbalance.
        deadline: At which the dispatch is given up, with `OutOfTime`.
    """

    penalty: float
    tolerance: float = 0.0
    nodes: int = 0
    seconds: float = np.inf
    exact: bool = True
    polish_until: Deadline = NEVER
    deadline: Deadline = NEVER


def dispatch_each(days: list[Problem], pool: WorkerPool, settings: DispatchSettings) -> list[Solution]:
    """Dispatch each day from cold."""
    return list(pool.map(dispatch_block, [(day, settings) for day in days]))


def dispatch_plan(
    decomposition: Decomposition,
    x: np.ndarray,
    pool: WorkerPool,
    settings: DispatchSettings,
    cache: dict[Any, Solution] | None = None,
    dispatch_days: Callable[[list[Problem], WorkerPool, DispatchSettings], list[Solution]] = dispatch_each,
) -> Solution:
    """Every block at the investments `x`. The bound is on the cost of operating these investments.

    `cache` saves solving a block again at the same investments. Raises `Infeasible` if a block
    cannot operate.
    """
    cache = {} if cache is None else cache
    blocks = {(i, x[block.investments].tobytes()): block for i, block in enumerate(decomposition.blocks)}
    # The last stage's blocks are the slowest, so they go first.
    new = [key for key in reversed(blocks) if key not in cache]
    cache.update(zip(new, dispatch_days([block_at(blocks[key], x) for key in new], pool, settings), strict=True))
    return whole_solution(decomposition, x, (cache[key] for key in blocks))


def whole_solution(decomposition: Decomposition, x: np.ndarray, parts: Iterable[Solution]) -> Solution:
    """The investments `x` with a solution of each block."""
    columns = len(decomposition.columns) + sum(len(block.columns) for block in decomposition.blocks)
    rows = len(decomposition.master.row_lower) + sum(len(block.rows) for block in decomposition.blocks)
    values, duals, imbalance = np.zeros(columns), np.zeros(rows), np.zeros(rows)
    values[decomposition.columns] = x
    cost = bound = float(decomposition.master.cost @ x)
    without_outages = np.array([cost, bound])
    for block, part in zip(decomposition.blocks, parts, strict=True):
        values[block.columns] = part.values
        duals[block.rows] = part.duals
        imbalance[block.rows] = part.imbalance
        cost, bound = cost + part.cost, bound + part.bound
        without_outages += (part.without_outages or np.nan) if block.secured else (part.cost, part.bound)
    without = None if np.isnan(without_outages).any() else tuple(without_outages.tolist())
    return Solution(values, duals, cost, bound, imbalance=imbalance, without_outages=without)


def block_at(block: Block, x: np.ndarray) -> Problem:
    """A block's operation at the investments `x`."""
    operation, investments = block.operation, x[block.investments]
    added = block.coupling @ investments
    secured = tuple(
        steps.with_investments(investments[steps.share_columns - len(operation.cost)]) for steps in block.secured
    )
    return replace(
        operation, row_lower=operation.row_lower - added, row_upper=operation.row_upper - added, secured=secured
    )


def dispatch_block(operation: Problem, settings: DispatchSettings) -> Solution:
    """Without slack if that works, so that no penalty is ever traded against a cost."""
    try:
        return replace(_solve(operation, settings), imbalance=np.zeros(len(operation.row_lower)))
    except Infeasible:
        solution = _solve(
            with_slack(operation, settings.penalty),
            replace(settings, tolerance=settings.penalty * BALANCED, nodes=max(settings.nodes, 1)),
        )
    values, shortfall, surplus = np.split(
        solution.values, [len(operation.cost), len(operation.cost) + len(operation.balances)]
    )
    if settings.exact and (shortfall + surplus).sum() > BALANCED:
        raise Infeasible
    imbalance = np.zeros(len(operation.row_lower))
    imbalance[operation.balances] = shortfall - surplus
    cost = float(operation.cost @ values)
    return Solution(values, solution.duals, cost, min(cost, solution.bound), imbalance=imbalance)


def _solve(problem: Problem, settings: DispatchSettings) -> Solution:
    """An LP that gains the rows of outages is solved again and again, which pays for making it smaller first."""
    if not problem.secured:
        return _solve_as_it_is(problem, settings)[0]
    single_rows = SingleRows(problem)
    if (smaller := single_rows.as_bounds(problem)) is None:
        raise Infeasible
    solution, reduced_costs = _solve_as_it_is(smaller, settings)
    duals = np.zeros(len(problem.row_lower))
    duals[single_rows.others] = solution.duals
    single_rows.set_duals(problem, duals, solution.values, reduced_costs)
    return replace(solution, duals=duals)


def _solve_as_it_is(problem: Problem, settings: DispatchSettings) -> tuple[Solution, np.ndarray]:
    """The relaxed LP; directions by rounding; a MILP if that may gain enough; the LP again for prices.

    It also gives the reduced costs.
    """
    solver = highs.load(
        replace(problem, integer=np.zeros_like(problem.integer)), simplex_dual_edge_weight_strategy=highs.DEVEX
    )
    lp = SecureLP(solver, problem)
    if len(problem.row_lower) > _ROWS_FOR_INTERIOR_POINT:
        solver.setOptionValue("solver", "ipm")
        highs.optimum(solver, settings.deadline)
        solver.setOptionValue("solver", "choose")
    without_outages = _exact_cost(problem, highs.optimum(solver, settings.deadline)) if problem.secured else None
    relaxed = lp.optimum(settings.deadline)
    bound = float(problem.cost @ relaxed)

    def set_switches(chosen: np.ndarray, is_charging: np.ndarray) -> None:
        _fix_columns(solver, problem.switches[chosen, 0], is_charging)

    best = None if problem.has_commitment else round_directions(lp, problem, relaxed, settings.deadline, set_switches)
    if best is None and not (settings.exact or problem.has_commitment):
        raise Infeasible
    may_polish = settings.nodes and settings.polish_until.seconds_left()
    if best is None or (may_polish and problem.cost @ best - bound > settings.tolerance):
        best, milp_bound = _solve_as_milp(lp, problem, settings, best)
        if settings.nodes or problem.has_commitment:
            bound = max(bound, milp_bound)
    values = _with_integers_of(lp, problem, best, settings.deadline)
    cost = float(problem.cost @ values)
    solution = Solution(values, lp.duals(), cost, min(bound, cost), without_outages=without_outages)
    return solution, np.array(solver.getSolution().col_dual)


def _exact_cost(problem: Problem, relaxed: np.ndarray) -> tuple[float, float] | None:
    """The cost of a solution of the LP, twice as it is its own bound; None if it needs its integers relaxed."""
    _, charge, discharge = problem.switches.T
    if problem.has_commitment or (np.minimum(relaxed[charge], relaxed[discharge]) > _IDLE).any():
        return None
    return (float(problem.cost @ relaxed),) * 2


def _solve_as_milp(
    lp: SecureLP, problem: Problem, settings: DispatchSettings, start: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """A solution that is no worse than `start`, and a bound. The MILP knows the outages only by the rows of `lp`."""
    bound = -np.inf
    for _ in range(MOST_ROUNDS):
        known_rows = len(lp.added)
        milp = highs.load(
            problem.with_rows(lp.added.matrix, lp.added.upper),
            mip_abs_gap=settings.tolerance,
            mip_rel_gap=0.0,
            mip_max_nodes=_MOST_NODES if start is None else settings.nodes,
            **highs.LIGHT_MIP,
        )
        if start is None:
            highs.set_node_limit(milp, max(settings.nodes, _LEAST_NODES))
            highs.set_time_limit(milp, settings.deadline)
        else:
            highs.set_start(milp, start)
            highs.set_time_limit(milp, Deadline.after(min(settings.seconds, settings.polish_until.seconds_left())))
        milp.run()
        if not highs.has_solution(milp):
            break
        found, bound = highs.values(milp), max(bound, milp.getInfo().mip_dual_bound)
        if not problem.secured:
            return found, bound
        with suppress(Infeasible):
            secure = _with_integers_of(lp, problem, found, settings.deadline)
            if start is None or problem.cost @ secure < problem.cost @ start:
                start = secure
        # Better directions are not worth another MILP. Units that must be on for an outage are.
        if len(lp.added) == known_rows or (start is not None and not problem.has_commitment):
            break
    if start is None:
        raise Infeasible if settings.deadline.seconds_left() else OutOfTime
    return start, bound


def _with_integers_of(lp: SecureLP, problem: Problem, x: np.ndarray, deadline: Deadline) -> np.ndarray:
    integers = np.flatnonzero(problem.integer)
    _fix_columns(lp.solver, integers, x[integers].round())
    return lp.optimum(deadline)


def _fix_columns(lp: highspy.Highs, columns: np.ndarray, values: np.ndarray) -> None:
    lp.changeColsBounds(len(columns), columns.astype(np.int32), 1.0 * values, 1.0 * values)


def round_directions(
    lp: SecureLP,
    problem: Problem,
    x: np.ndarray,
    deadline: Deadline,
    set_switches: Callable[[np.ndarray, np.ndarray], None],
    careful_dives: int = _MOST_DIVES,
) -> np.ndarray | None:
    """Fix the direction of the clearest steps that do both, solve again, and repeat until none does.

    `set_switches` gets the positions of some switches and whether each is to charge, and tells `lp`. After
    `careful_dives` rounds, all steps that do both are fixed at once.
    """
    switch, charge, discharge = problem.switches.T
    for dive in range(len(switch) + 1):
        both = np.flatnonzero(np.minimum(x[charge], x[discharge]) > _IDLE)
        if not len(both):
            break
        clarity = np.abs(x[charge] - x[discharge])[both] / (x[charge] + x[discharge])[both]
        count = len(both) if dive >= careful_dives else len(both) // _DIVES + 1
        chosen = both[np.argsort(-clarity, kind="stable")[:count]]
        set_switches(chosen, x[charge[chosen]] >= x[discharge[chosen]])
        if lp.run(deadline) != highs.Status.kOptimal:
            return None
        x = highs.values(lp.solver)
    return with_directions(problem, x)


def with_directions(problem: Problem, x: np.ndarray) -> np.ndarray:
    """`x` with each switch set to the larger of its charge and discharge."""
    switch, charge, discharge = problem.switches.T
    x = x.copy()
    x[switch] = x[charge] >= x[discharge]
    return x
