"""Says where a study or a plan cannot operate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.solve.control.deadline import NEVER, Deadline
from pypsa_nwa.solve.control.limits import OVERRUN_SECONDS, RunControl
from pypsa_nwa.solve.methods import solve
from pypsa_nwa.solve.problem import Infeasible, NothingFound, SolverTrouble, with_slack
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# The search for where a study fails is short: at most this long, with this share of the default effort.
_SECONDS_TO_EXPLAIN = 20.0
_EFFORT = 0.2
# An imbalance below this share of the typical load is within the solver's tolerance.
_NEGLIGIBLE = 1e-6
# Imbalances that agree to this many decimals of a MW keep their order in time.
_SORT_DECIMALS = 6
# A small extra cost that decides at which bus an imbalance is shown.
_TIE_BREAK = 1e-3
IMBALANCE_COLUMNS = ["stage", "day", "step", "bus", "mw"]


def imbalances(matrices: Matrices, by_row: np.ndarray) -> pd.DataFrame:
    """Each unbalanced bus and step, largest first, with `mw` positive where power is short.

    The index is the snapshot's position.
    """
    table = matrices.balances.assign(mw=by_row[matrices.balances.index])
    table = table[table.mw.abs() > _NEGLIGIBLE * matrices.problem.typical_load]
    steps = matrices.setup.steps.iloc[table.snapshot].set_axis(table.index)
    table = table.join(steps).set_index("snapshot")[IMBALANCE_COLUMNS]
    return table.sort_values("mw", key=lambda mw: -mw.abs().round(_SORT_DECIMALS), kind="stable")


def least_imbalance(
    matrices: Matrices, pool: WorkerPool, control: RunControl | None = None, stage: int | None = None
) -> tuple[pd.DataFrame, bool]:
    """The imbalances of the plan that has the least of them, as far as a short search finds it.

    Also whether it is proven that every plan has some. With `stage`, only that stage counts.
    Raises `Infeasible` if no power, added or taken at any bus, would help.
    """
    problem = matrices.problem
    elastic = with_slack(replace(problem, cost=np.zeros_like(problem.cost)), 1.0)
    # Blame a bus with load for what is short there, and a bus without for what is left over.
    loaded = problem.row_lower[problem.balances] > 0
    elastic.cost[len(problem.cost) :] += _TIE_BREAK * np.concatenate([~loaded, loaded])
    if stage is not None:
        elastic.cost[elastic.stage != stage - 1] = 0
    solution, _ = solve(elastic, "auto", control or RunControl(effort=_EFFORT), pool, [])
    short, over = np.split(solution.values[len(problem.cost) :], 2)
    by_row = np.zeros(len(problem.row_lower))
    by_row[problem.balances] = short - over
    table = imbalances(matrices, by_row)
    table.attrs["least"] = solution.stopped == "gap"
    if stage:
        table = table[table.stage == stage]
    return table, solution.bound > _NEGLIGIBLE * problem.typical_load


def describe(table: pd.DataFrame) -> str:
    """The worst imbalance in words, and how many more there are."""
    worst = table.iloc[0]
    day = "" if worst.day == "all" else f", day '{worst.day}'"
    direction = "short" if worst.mw > 0 else "in surplus"
    text = f"bus '{worst.bus}' is {abs(worst.mw):.4g} MW {direction} in stage {worst.stage}{day}, step {worst.step}"
    other_steps = table.index.nunique() - 1
    if other_steps:
        noun = "step" if other_steps == 1 else "steps"
        text += f" (and {other_steps} more {noun} cannot balance)"
    return text


def explain(matrices: Matrices, pool: WorkerPool, deadline: Deadline = NEVER) -> str:
    """Why the problem has no solution."""
    # A run may take up to ten seconds more than its limit, which must not pass the deadline.
    seconds = min(_SECONDS_TO_EXPLAIN, deadline.seconds_left())
    control = RunControl(seconds, effort=_EFFORT, finishing=0.0 if deadline is NEVER else OVERRUN_SECONDS)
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
    if table.attrs["least"]:
        return describe(table)
    return f"in the least bad plan found, {describe(table)}"
