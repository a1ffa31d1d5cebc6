"""The one place where a HiGHS instance is made and read."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_nwa.solve.control.deadline import NEVER, Deadline, OutOfTime
from pypsa_nwa.solve.problem import Infeasible, Problem, SolverTrouble, Unbounded

Status = highspy.HighsModelStatus
NO_SOLUTION = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
# The value of `simplex_dual_edge_weight_strategy` for Devex weights, which are cheaper to set up than exact ones.
DEVEX = 1
# A row that is this near its limit may be binding.
TIGHT = 1e-5
# For small MILPs that start from a good point, where restarts and sub-MILPs take most of the time.
LIGHT_MIP = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
}
# A solve that takes more iterations than this for each row and column is cycling, and is started afresh.
_ITERATIONS_PER_BOUND = 20
# The options that are tried in turn after numerical trouble.
_FRESH_STARTS = ({"presolve": "off"}, {"presolve": "on"}, {"presolve": "on", "solver": "ipm"})


def warm_options(rows_and_columns: int) -> dict[str, Any]:
    """For an LP that is solved many times, each a few steps from the last."""
    return {
        "simplex_scale_strategy": 0,
        # Exact edge weights and perturbed costs cost more to set up than a few warm steps save.
        "simplex_dual_edge_weight_strategy": DEVEX,
        "dual_simplex_cost_perturbation_multiplier": 0.0,
        "simplex_iteration_limit": _ITERATIONS_PER_BOUND * rows_and_columns,
    }


def _silent(options: dict[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refuses the option {name} = {value}")
    return highs


def make(
    matrix: sparse.sparray,
    cost: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    row_bounds: tuple[np.ndarray, np.ndarray],
    integer: np.ndarray | None = None,
    **options: Any,
) -> highspy.Highs:
    """A silent solver that holds the given problem."""
    highs = _silent(options)
    by_row = sparse.csr_array(matrix)
    kinds = np.zeros(len(cost), np.int32) if integer is None else integer.astype(np.int32)
    rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    rows, columns = by_row.shape[0], len(cost)
    offset = 0.0
    status = highs.passModel(
        columns,
        rows,
        by_row.nnz,
        rowwise,
        minimise,
        offset,
        cost,
        *bounds,
        *row_bounds,
        by_row.indptr,
        by_row.indices,
        by_row.data,
        kinds,
    )
    if status == highspy.HighsStatus.kError:
        raise SolverTrouble("a coefficient or a bound is outside the range that HiGHS accepts")
    return highs


def load(problem: Problem, **options: Any) -> highspy.Highs:
    """A silent solver that holds `problem`."""
    bounds, row_bounds = (problem.lower, problem.upper), (problem.row_lower, problem.row_upper)
    return make(problem.matrix, problem.cost, bounds, row_bounds, problem.integer, **options)


def copy(original: highspy.Highs, **options: Any) -> highspy.Highs:
    """A new solver with the same problem and other options."""
    highs = _silent(options)
    highs.passModel(original.getLp())
    return highs


def make_integer(highs: highspy.Highs, columns: np.ndarray) -> None:
    """Make those columns whole numbers."""
    highs.changeColsIntegrality(len(columns), columns.astype(np.int32), np.ones(len(columns), np.uint8))


def set_time_limit(highs: highspy.Highs, deadline: Deadline) -> None:
    """Limit the time of the next run. HiGHS counts its limit over all runs of one instance."""
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.seconds_left())


def run(highs: highspy.Highs, deadline: Deadline = NEVER, patience: float = np.inf) -> Status:
    """Solve an LP, or raise `OutOfTime`. After numerical trouble, it is started afresh with other options.

    An attempt that takes more than `patience` seconds is taken to have stalled, which counts as such trouble.
    """

    def attempt() -> Status:
        is_last_chance = deadline.seconds_left() <= patience
        set_time_limit(highs, deadline if is_last_chance else Deadline.after(patience))
        highs.run()
        status = highs.getModelStatus()
        if status == Status.kTimeLimit and is_last_chance:
            raise OutOfTime
        return status

    status = attempt()
    for options in _FRESH_STARTS:
        if status in (Status.kOptimal, Status.kInfeasible, Status.kModelEmpty):
            break
        before = highs.getOptions()
        highs.clearSolver()
        highs.passOptions(_silent(options).getOptions())
        try:
            status = attempt()
        finally:
            highs.passOptions(before)
        if status == Status.kUnbounded:
            break
    return status


def optimum(highs: highspy.Highs, deadline: Deadline = NEVER) -> np.ndarray:
    """Solve an LP and return its solution, or raise why it has none."""
    return solution_after(highs, run(highs, deadline))


def solution_after(highs: highspy.Highs, status: Status) -> np.ndarray:
    """The solution of an LP whose run has ended with `status`. Raises why it has none."""
    if status == Status.kUnbounded:
        raise Unbounded
    if status in NO_SOLUTION:
        raise Infeasible
    if status not in (Status.kOptimal, Status.kModelEmpty):
        raise SolverTrouble(f"HiGHS could not solve a linear problem ({status.name})")
    return values(highs)


def add_rows(highs: highspy.Highs, matrix: sparse.csr_array, upper: np.ndarray) -> None:
    """Add `matrix @ x <= upper`."""
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addRows(len(upper), np.full(len(upper), -np.inf), upper, matrix.nnz, starts, columns, matrix.data)


def delete_rows(highs: highspy.Highs, rows: np.ndarray) -> None:
    """The basis stays valid if none of them is binding."""
    if len(rows):
        highs.deleteRows(len(rows), rows.astype(np.int32))


def set_start(highs: highspy.Highs, x: np.ndarray) -> None:
    """Offer a MILP a solution. HiGHS completes the columns that are NaN."""
    known = np.flatnonzero(~np.isnan(x)).astype(np.int32)
    highs.setSolution(len(known), known, x[known])


def set_node_limit(highs: highspy.Highs, nodes: int) -> None:
    """End a MILP after so many nodes, but not before it has a solution."""

    def check(event: Any) -> None:
        if event.data_out.mip_node_count >= nodes and np.isfinite(event.data_out.mip_primal_bound):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(check)


def has_solution(highs: highspy.Highs) -> bool:
    """Whether HiGHS holds a feasible point, however it stopped."""
    return bool(highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible)


def values(highs: highspy.Highs) -> np.ndarray:
    """The values of the columns."""
    return np.array(highs.getSolution().col_value)
