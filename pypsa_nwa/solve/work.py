"""Counts the work of a search, in units that take about a second on a laptop core.

Work is estimated from sizes and iteration counts, never from a clock. So a run that stops after a fixed
amount of work is repeatable. Changing a value here changes where such a run stops.
"""

# The default effort of the decomposed method. A large study gets a multiple of the work for its first plan.
DEFAULT_EFFORT = 32.0
EFFORT_PER_FIRST_PLAN = 2.1
# With outages a plan is harder to find, and each solve takes longer. Sizing storage then takes some more.
EFFORT_WITH_OUTAGES, EFFORT_WITH_OUTAGES_AND_SIZES = 170.0, 200.0
# The same multiple for the screening of a large grid.
SCREENING_EFFORT_PER_FIRST_PLAN = 1.3
# The direct method has its own unit: branch-and-bound nodes times rows.
DIRECT_EFFORT = 1e8

# Each solve has a fixed part, a start that counts as some iterations, and a part for each iteration.
_SUBPROBLEM_FIXED = 6e-4
_SUBPROBLEM_START_ITERATIONS = 24
_SUBPROBLEM_PER_ROW_OR_COLUMN = 1e-8
_MASTER_LP_FIXED = 4e-4
_MASTER_LP_START_ITERATIONS = 10
_MASTER_LP_PER_NONZERO = 2e-9
_MASTER_MILP_FIXED = 0.05
_MASTER_MILP_START_ITERATIONS = 100
_MASTER_MILP_PER_NONZERO = 1e-8

# Each array operation has a fixed part, and a part that grows with its size.
_CUT_SCAN_FIXED = 2e-5
_CUT_SCAN_PER_COEFFICIENT = 5e-10
_MOVE_LIST_FIXED = 2e-3
_MOVE_LIST_PER_MOVE = 1e-5
_MOVE_BOUNDS_FIXED = 2e-4
_MOVE_BOUNDS_PER_PRODUCT = 1e-10
_SCREENING_FIXED = 5e-4
_SCREENING_PER_FACTOR = 1e-9
_SCREENING_PER_FLOW = 2e-8
_TOPOLOGY_PER_FACTOR = 1.2e-8
_ESTIMATES_FIXED = 1.5e-3
_ESTIMATES_PER_BRANCH = 4e-8
_CUT_SETS_FIXED = 3e-3
_CUT_SETS_PER_CELL = 6e-8
_TRANSPORT_PER_ITERATION = 1.2e-4
_TRANSPORT_PER_ROW = 2e-6
_RELIEF_PER_BUS = 1e-7
_OUTAGE_ROWS_FIXED = 1e-3
_OUTAGE_ROWS_PER_PART = 6e-8
_RESPONSE_LP_FIXED = 1.5e-3
_RESPONSE_LP_PER_ITERATION = 1e-5
_RESPONSE_LP_PER_NONZERO = 3e-7
# One estimate of a subproblem's cost from its cuts.
COST_ESTIMATE = 5e-5


def subproblem_solve(iterations: int, rows_and_columns: int) -> float:
    """One warm solve of a subproblem."""
    iterations += _SUBPROBLEM_START_ITERATIONS
    return _SUBPROBLEM_FIXED + iterations * rows_and_columns * _SUBPROBLEM_PER_ROW_OR_COLUMN


def master_lp_solve(iterations: int, nonzeros: int) -> float:
    """One warm solve of the master as an LP."""
    return _MASTER_LP_FIXED + (iterations + _MASTER_LP_START_ITERATIONS) * nonzeros * _MASTER_LP_PER_NONZERO


def master_milp_solve(iterations: int, nonzeros: int) -> float:
    """One solve of the master as a MILP."""
    return _MASTER_MILP_FIXED + (iterations + _MASTER_MILP_START_ITERATIONS) * nonzeros * _MASTER_MILP_PER_NONZERO


def cut_scan(cuts: int, investments: int) -> float:
    """Looking through one subproblem's cuts for the most violated."""
    return _CUT_SCAN_FIXED + cuts * investments * _CUT_SCAN_PER_COEFFICIENT


def move_list(moves: int) -> float:
    """Listing the moves of the local search."""
    return _MOVE_LIST_FIXED + _MOVE_LIST_PER_MOVE * moves


def move_bounds(moves: int, investments: int, cuts: int) -> float:
    """Bounding one subproblem's cost after each move."""
    return _MOVE_BOUNDS_FIXED + moves * investments * cuts * _MOVE_BOUNDS_PER_PRODUCT


def topology(factors: int) -> float:
    """Finding the distribution factors of a plan's grid."""
    return factors * _TOPOLOGY_PER_FACTOR


def outage_screening(factors: int, flows: int) -> float:
    """Checking a dispatch against every outage, with so many distribution factors, and so many flows to work out."""
    return _SCREENING_FIXED + factors * _SCREENING_PER_FACTOR + flows * _SCREENING_PER_FLOW


def single_reliefs(overloads: int, buses: int) -> float:
    """Finding the most relief for each overload alone."""
    return _SCREENING_FIXED + overloads * buses * _RELIEF_PER_BUS


def estimates(rows: int, branches: int) -> float:
    """Pricing every candidate with the duals of so many rows."""
    return _ESTIMATES_FIXED + rows * branches * _ESTIMATES_PER_BRANCH


def cut_sets(cells: int) -> float:
    """Checking sets of buses, with so many numbers in all."""
    return _CUT_SETS_FIXED + cells * _CUT_SETS_PER_CELL


def transport_solve(iterations: int, rows: int) -> float:
    """One solve of a stage's transport problem."""
    return iterations * _TRANSPORT_PER_ITERATION + rows * _TRANSPORT_PER_ROW


def outage_rows(rows: int, parts: int) -> float:
    """Writing rows of the outages, and handing them to HiGHS."""
    return _OUTAGE_ROWS_FIXED + rows * parts * _OUTAGE_ROWS_PER_PART


def response_lp_solve(iterations: int, nonzeros: int) -> float:
    """One solve, from cold, of the LP for the responses to some outages."""
    return _RESPONSE_LP_FIXED + iterations * _RESPONSE_LP_PER_ITERATION + nonzeros * _RESPONSE_LP_PER_NONZERO
