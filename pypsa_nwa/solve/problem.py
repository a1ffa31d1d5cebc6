"""A mixed-integer linear problem with the little structure that the solvers use."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.description import SecuredSteps

# A row, a bound or a whole number that is missed by no more than this counts as met.
TOLERANCE = 1e-6
# A difference this small comes from floating-point arithmetic alone.
ROUNDING_ERROR = 1e-9
# Ten times the tolerance of the usual solvers on a whole number.
_VIOLATION_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Problem:
    """Minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`.

    A column is a variable of the linopy model, and a row is a constraint. Each column is either an investment,
    which the Benders master decides, or part of the dispatch, which a subproblem decides.

    Attributes:
        matrix: The coefficients, by row and column.
        row_lower: The lower limit of each row; minus infinity if it has none.
        row_upper: The upper limit of each row; infinity if it has none.
        cost: The objective's coefficient of each column.
        lower: The lower bound of each column.
        upper: The upper bound of each column.
        integer: Whether each column must be a whole number.
        stage: The stage of each column, from 0; -1 if it has none.
        block: The day whose dispatch each column belongs to; -1 for an investment. Each block becomes a subproblem.
        step: The snapshot of each column; -1 for an investment, and for the operation of storage.
        balances: The rows that are nodal power balances. The search may violate them, at a penalty.
        switches: The rule against charging and discharging at once. Each entry has three column numbers: a binary,
            the charge, which needs the binary at 1, and the discharge, which needs it at 0.
        ladders: The column numbers of the circuits' binaries. `x[ladders[stage, candidate, k]]` is 1 if more than k
            new circuits of that candidate are in service. So the sum over k, the "rungs", is the number of circuits.
        secured: The steps that must survive outages whose rows are not in `matrix`. `outages/` finds those rows.
        flow_parts: By snapshot, candidate and number of circuits, the column of the flow in one of them; -1 for none.
        flow_limits: By snapshot and candidate, the limit on that flow.
    """

    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    stage: np.ndarray
    block: np.ndarray
    step: np.ndarray
    balances: np.ndarray
    switches: np.ndarray
    ladders: np.ndarray
    secured: tuple[SecuredSteps, ...] = ()
    flow_parts: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 2), int))
    flow_limits: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def has_commitment(self) -> bool:
        """Whether operation needs integers other than the switches."""
        return int((self.integer & (self.block >= 0)).sum()) > len(self.switches)

    @property
    def has_choices(self) -> bool:
        """Whether any investment is still to be decided."""
        return bool(((self.block < 0) & (self.lower < self.upper)).any())

    @property
    def has_integer_choices(self) -> bool:
        """Whether any of those is a whole number, as a circuit or a site is."""
        return bool((self.integer & (self.block < 0) & (self.lower < self.upper)).any())

    @property
    def has_circuits_to_choose(self) -> bool:
        """Whether any of those is a circuit."""
        return bool((self.lower < self.upper)[self.ladders].any())

    @property
    def is_switch(self) -> np.ndarray:
        """Whether each column is the binary of a switch."""
        return np.isin(np.arange(len(self.cost)), self.switches[:, 0])

    @property
    def has_no_switch(self) -> np.ndarray:
        """Whether each row is free of those binaries."""
        return np.asarray(abs(self.matrix) @ (1.0 * self.is_switch) == 0)

    def builds_nothing(self, x: np.ndarray) -> bool:
        """Whether `x` has no circuit, storage or contract, in a problem that has no other size to choose."""
        is_choice = (self.block < 0) & (self.lower < self.upper)
        # A site's binary costs nothing, and may be 1 with nothing built there.
        is_built = x[self.ladders].any() or x[is_choice & (self.cost != 0)].any()
        return not ((self.stage[is_choice] < 0).any() or is_built)

    @property
    def typical_load(self) -> float:
        """The size of power in this problem: the median load, or 1 if there is none."""
        loads = np.abs(self.row_lower[self.balances])
        return float(np.median(loads[loads > 0])) if loads.any() else 1.0

    def allows(self, x: np.ndarray, tolerance: float = TOLERANCE) -> bool:
        """Whether `x` keeps the rows and bounds."""
        values = np.concatenate([x, self.matrix @ x])
        lower, upper = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        return bool((values >= lower - tolerance).all() and (values <= upper + tolerance).all())

    def is_violated_by(self, x: np.ndarray) -> bool:
        """Whether `x` breaks a row, a bound or a whole number by more than a solver's tolerance can explain.

        The problem must be in scaled units.
        """
        values = np.concatenate([x, self.matrix @ x])
        sizes = 1 + np.concatenate([np.abs(x), abs(self.matrix) @ np.abs(x)])
        lower, upper = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        within = np.maximum(lower - values, values - upper) <= _VIOLATION_TOLERANCE * sizes
        return not (within.all() and (np.abs(x - x.round())[self.integer] <= _VIOLATION_TOLERANCE).all())

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Problem":
        """The problem in some of its rows and columns, without any outages."""
        position = np.full(len(self.cost), -1)
        position[columns] = np.arange(len(columns))
        switches, ladders = position[self.switches], position[self.ladders]
        return Problem(
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            stage=self.stage[columns],
            block=self.block[columns],
            step=self.step[columns],
            balances=np.flatnonzero(np.isin(rows, self.balances)),
            switches=switches[(switches >= 0).all(axis=1)],
            ladders=ladders[(ladders >= 0).all(axis=(1, 2))],
        )

    def holding(self, held: np.ndarray, x: np.ndarray) -> "Problem":
        """The problem with the columns where `held` is true kept at `x`, and without the rows that have no other."""
        lower, upper = np.where(held, x, self.lower), np.where(held, x, self.upper)
        rows = abs(self.matrix) @ (1.0 * (lower < upper)) > 0
        return replace(self.with_only_rows(rows), lower=lower, upper=upper)

    def with_only_rows(self, rows: np.ndarray) -> "Problem":
        """The problem in all its columns, and in the rows that are true."""
        return replace(self, matrix=self.matrix[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows])

    def with_rows(self, matrix: sparse.csr_array, upper: np.ndarray) -> "Problem":
        """The problem with `matrix @ x <= upper` after its own rows."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], "csr"),
            row_lower=np.append(self.row_lower, np.full(len(upper), -np.inf)),
            row_upper=np.append(self.row_upper, upper),
        )

    def with_fixed_columns(self, columns: np.ndarray, values: np.ndarray) -> "Problem":
        """The problem with some columns held at the given values."""
        lower, upper, integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        lower[columns], upper[columns], integer[columns] = values, values, False
        return replace(self, lower=lower, upper=upper, integer=integer)


def with_slack(problem: Problem, price: float) -> Problem:
    """`problem` with two more columns for each balance: first every shortfall, then every surplus."""
    count, rows = len(problem.balances), problem.matrix[problem.balances]
    slack = sparse.csr_array((np.ones(count), (problem.balances, np.arange(count))), (len(problem.row_lower), count))

    def extended(values: np.ndarray) -> np.ndarray:
        """The stage or block of each balance, which is that of its operating columns."""
        of_balance = np.zeros(count, int)
        np.maximum.at(of_balance, np.repeat(np.arange(count), np.diff(rows.indptr)), values[rows.indices])
        return np.concatenate([values, of_balance, of_balance])

    return replace(
        problem,
        matrix=sparse.hstack([problem.matrix, slack, -slack], format="csr"),
        cost=np.append(problem.cost, np.full(2 * count, price)),
        lower=np.append(problem.lower, np.zeros(2 * count)),
        upper=np.append(problem.upper, np.full(2 * count, np.inf)),
        integer=np.append(problem.integer, np.zeros(2 * count, bool)),
        stage=extended(problem.stage),
        block=extended(problem.block),
        step=extended(problem.step),
    )


@dataclass(frozen=True)
class Solution:
    """A solution of a `Problem`, and what is proven about it.

    Attributes:
        values: The value of each column.
        duals: The dual of each row, from the LP in which the integers are fixed.
        cost: The objective at `values`.
        bound: No solution costs less. It is minus infinity if nothing is proven.
        stopped: Why the search ended, such as "gap", "effort" or "time_limit".
        imbalance: The power that each row lacks, in a dispatch that may leave buses unbalanced.
        without_outages: The best cost that was found if nothing can fail, and a bound on that; None if it is not known.
        is_last_resort: Whether this is a plan that needs no search, as there was no time for one.
    """

    values: np.ndarray
    duals: np.ndarray
    cost: float
    bound: float
    stopped: str = "gap"
    imbalance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    without_outages: tuple[float, float] | None = None
    is_last_resort: bool = False


class Infeasible(Exception):
    """It is proven that the problem has no solution."""


class Unbounded(Exception):
    """The cost can fall without limit."""


class SolverTrouble(Exception):
    """HiGHS ended with neither a solution nor a proof that there is none, even when it was started afresh."""


class Unsuitable(Exception):
    """The decomposed method cannot honour what the argument names."""


class NeedsSwitches(Exception):
    """Every plan that the decomposed method found needs a unit to run both ways. Its `bound` holds."""

    def __init__(self, bound: float) -> None:
        self.bound = bound


class NothingFound(Exception):
    """The search stopped, for the reason given, before it found a solution."""


def relative_gap(cost: float, bound: float) -> float:
    """How far `cost` can be above the least cost, as a share of it."""
    if cost - bound <= ROUNDING_ERROR:
        return 0.0
    if not np.isfinite(cost) or cost == 0:
        return np.inf
    return (cost - bound) / abs(cost)
