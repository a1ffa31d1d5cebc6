"""Says where a study or a plan cannot operate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.solve.control.deadline import NEVER, Deadline
from pypsa_nwa.solve.control.limits import OVERRUN_SECONDS, Control
from pypsa_nwa.solve.methods import solve
from pypsa_nwa.solve.problem import Infeasible, NothingFound, SolverTrouble, with_slack
from pypsa_nwa.solve.subproblems.thread_pool import Pool

_SECONDS_TO_EXPLAIN, _EFFORT = 20.0, 0.2
IMBALANCE_COLUMNS = ["stage", "day", "step", "bus", "mw"]


def imbalances(matrices: Matrices, by_row: np.ndarray) -> pd.DataFrame:
    """Each unbalanced bus and step, largest first, with `mw` positive where power is short.

    The index is the snapshot's position.
    """
    table = matrices.balances.assign(mw=by_row[matrices.balances.index])
    table = table[table.mw.abs() > 1e-6 * matrices.problem.typical_load]
    steps = matrices.setup.steps.iloc[table.snapshot].set_axis(table.index)
    table = table.join(steps).set_index("snapshot")[IMBALANCE_COLUMNS]
    return table.sort_values("mw", key=lambda mw: -mw.abs().round(6), kind="stable")


def least_imbalance(
    matrices: Matrices, pool: Pool, control: Control | None = None, stage: int | None = None
) -> tuple[pd.DataFrame, bool]:
    """The imbalances of the plan that has the least of them, as far as a short search finds it.

    Also whether it is proven that every plan has some. With `stage`, only that stage counts.
    Raises `Infeasible` if no power, added or taken at any bus, would help.
    """
    problem = matrices.problem
    elastic = with_slack(replace(problem, cost=np.zeros_like(problem.cost)), 1.0)
    # Blame a bus with load for what is short there, and a bus without for what is left over.
    loaded = problem.row_lower[problem.balances] > 0
    elastic.cost[len(problem.cost) :] += 1e-3 * np.concatenate([~loaded, loaded])
    if stage is not None:
        elastic.cost[elastic.stage != stage - 1] = 0
    solution, _ = solve(elastic, "auto", control or Control(effort=_EFFORT), pool, [])
    short, over = np.split(solution.values[len(problem.cost) :], 2)
    by_row = np.zeros(len(problem.row_lower))
    by_row[problem.balances] = short - over
    table = imbalances(matrices, by_row)
    table.attrs["least"] = solution.stopped == "gap"
    return table[table.stage == stage] if stage else table, solution.bound > 1e-6 * problem.typical_load


def describe(table: pd.DataFrame) -> str:
    """The worst imbalance in words, and how many more there are."""
    worst = table.iloc[0]
    day = "" if worst.day == "all" else f", day '{worst.day}'"
    text = (
        f"bus '{worst.bus}' is {abs(worst.mw):.4g} MW {'short' if worst.mw > 0 else 'in surplus'} in stage "
        f"{worst.stage}{day}, step {worst.step}"
    )
    steps = table.index.nunique() - 1
    return text + (f" (and {steps} more step{'s' * (steps > 1)} cannot balance)" if steps else "")


def explain(matrices: Matrices, pool: Pool, deadline: Deadline = NEVER) -> str:
    """Why the problem has no solution."""
    # A run may take up to ten seconds more than its limit, which must not pass the deadline.
    seconds = min(_SECONDS_TO_EXPLAIN, deadline.seconds_left())
    control = Control(seconds, effort=_EFFORT, finishing=0.0 if deadline is NEVER else OVERRUN_SECONDS)
    try:
        table, _ = least_imbalance(matrices, pool, control)
    except Infeasible:
        return (
            "its limits contradict each other whatever the load: look at forced projects, minimum outputs, "
            "ramps, phase shifts, global constraints and any constraints of your own"
        )
    except (NothingFound, SolverTrouble):
        return "the search for where it fails found nothing in its time"
    if table.empty:
        return "no imbalance above the solver's tolerance could be located"
    return "in the least bad plan found, " * (not table.attrs["least"]) + describe(table)
