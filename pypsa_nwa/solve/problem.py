"""A mixed-integer linear problem with the little structure that the solvers use."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

# Ten times the tolerance of the usual solvers on a whole number.
_BROKEN = 1e-4
_BY_COLUMN = ("cost", "lower", "upper", "integer", "stage", "block", "step")


@dataclass(frozen=True)
class Problem:
    """Minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`.

    Attributes:
        stage: Of each column, from 0; -1 if it has none.
        block: The day that each column operates in; -1 for an investment.
        step: The snapshot that each column operates in; -1 for an investment, and for the operation of storage.
        balances: The rows that may be violated, at a price, while searching.
        switches: Rows of three columns: a binary, and the two columns that it makes exclusive. The
            first may be positive where the binary is 1, the second where it is 0.
        ladders: Binary columns by stage, candidate and k, which are 1 if more than k circuits serve.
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

    @property
    def has_commitment(self) -> bool:
        """Whether operation needs integers other than the switches."""
        return int((self.integer & (self.block >= 0)).sum()) > len(self.switches)

    @property
    def has_choices(self) -> bool:
        """Whether any investment is still to be decided."""
        return bool(((self.block < 0) & (self.lower < self.upper)).any())

    @property
    def typical_load(self) -> float:
        """The size of power in this problem: the median load, or 1 if there is none."""
        loads = np.abs(self.row_lower[self.balances])
        return float(np.median(loads[loads > 0])) if loads.any() else 1.0

    def allows(self, x: np.ndarray, tolerance: float = 1e-6) -> bool:
        """Whether `x` keeps the rows and bounds."""
        values = np.concatenate([x, self.matrix @ x])
        lower, upper = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        return bool((values >= lower - tolerance).all() and (values <= upper + tolerance).all())

    def is_broken_by(self, x: np.ndarray) -> bool:
        """Whether `x` breaks a row, a bound or a whole number by more than a solver's tolerance can explain.

        The problem must be in scaled units.
        """
        values = np.concatenate([x, self.matrix @ x])
        sizes = 1 + np.concatenate([np.abs(x), abs(self.matrix) @ np.abs(x)])
        lower, upper = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        within = np.maximum(lower - values, values - upper) <= _BROKEN * sizes
        return not (within.all() and (np.abs(x - x.round())[self.integer] <= _BROKEN).all())

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Problem":
        """The problem in some of its rows and columns."""
        position = np.full(len(self.cost), -1)
        position[columns] = np.arange(len(columns))
        switches, ladders = position[self.switches], position[self.ladders]
        return Problem(
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            **{key: getattr(self, key)[columns] for key in _BY_COLUMN},
            balances=np.flatnonzero(np.isin(rows, self.balances)),
            switches=switches[(switches >= 0).all(axis=1)],
            ladders=ladders[(ladders >= 0).all(axis=(1, 2))],
        )

    def holding(self, held: np.ndarray, x: np.ndarray) -> "Problem":
        """The problem with the columns where `held` is true kept at `x`, and without the rows that have no other."""
        lower, upper = np.where(held, x, self.lower), np.where(held, x, self.upper)
        rows = abs(self.matrix) @ (1.0 * (lower < upper)) > 0
        return replace(
            self,
            matrix=self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            lower=lower,
            upper=upper,
        )

    def fixing(self, columns: np.ndarray, values: np.ndarray) -> "Problem":
        """The problem with some columns held at the given values."""
        lower, upper, integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        lower[columns], upper[columns], integer[columns] = values, values, False
        return replace(self, lower=lower, upper=upper, integer=integer)


def with_slack(problem: Problem, price: float) -> Problem:
    """`problem` with two more columns for each balance: first every shortfall, then every surplus."""
    count, rows = len(problem.balances), problem.matrix[problem.balances]
    slack = sparse.csr_array((np.ones(count), (problem.balances, np.arange(count))), (len(problem.row_lower), count))

    def beside(values: np.ndarray) -> np.ndarray:
        """The stage or block of each balance, which is that of its operating columns."""
        found = np.zeros(count, int)
        np.maximum.at(found, np.repeat(np.arange(count), np.diff(rows.indptr)), values[rows.indices])
        return np.concatenate([values, found, found])

    return replace(
        problem,
        matrix=sparse.hstack([problem.matrix, slack, -slack], format="csr"),
        cost=np.append(problem.cost, np.full(2 * count, price)),
        lower=np.append(problem.lower, np.zeros(2 * count)),
        upper=np.append(problem.upper, np.full(2 * count, np.inf)),
        integer=np.append(problem.integer, np.zeros(2 * count, bool)),
        stage=beside(problem.stage),
        block=beside(problem.block),
        step=beside(problem.step),
    )


@dataclass(frozen=True)
class Solution:
    """Values of all columns, their cost, a bound on the least cost, and the rows' duals with integers fixed.

    `stopped` says why the search ended, and `imbalance` holds what each row lacks, where that is allowed.
    """

    values: np.ndarray
    duals: np.ndarray
    cost: float
    bound: float
    stopped: str = "gap"
    imbalance: np.ndarray = field(default_factory=lambda: np.zeros(0))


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
    if cost - bound <= 1e-9:
        return 0.0
    return (cost - bound) / abs(cost) if np.isfinite(cost) and cost else np.inf
