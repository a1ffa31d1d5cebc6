"""Checks a dispatch against every outage in every step, and gives the rows that it breaks."""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import work
from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.outages.responses import ResponseProblem
from pypsa_nwa.solve.outages.rows import Rows, Weights, joined_rows, outage_rows
from pypsa_nwa.solve.outages.screening import OVERLOAD_TOLERANCE, BuiltGrid, Overloads
from pypsa_nwa.solve.problem import Problem

# With fractions of circuits, the best rows need an LP. It is solved only for so few steps times outages.
_FEW_PAIRS = 150
# A long stage is screened this many steps at a time, which bounds the memory.
_STEPS_AT_ONCE = 96
# For the same reason, a check gives only the worst rows: at most this many, times the parts of the grid.
_MOST_CELLS = 4_000_000


class Headroom:
    """The most that some reserves could be in a dispatch. A solver leaves one at any value that breaks no row."""

    def __init__(self, matrix: sparse.csr_array, row_upper: np.ndarray, reserves: np.ndarray) -> None:
        self._columns = np.unique(reserves[reserves >= 0])
        entries = sparse.coo_array(matrix[:, self._columns])
        limits = (entries.data > 0) & np.isfinite(row_upper[entries.row])
        rows = entries.row[limits]
        self._matrix, self._upper = matrix[rows], row_upper[rows]
        self._limited = entries.col[limits]
        # A row of the user's may limit a sum of reserves, whose room is then shared out evenly.
        self._factors = entries.data[limits] * np.bincount(rows, minlength=len(row_upper))[rows]

    def filled(self, x: np.ndarray) -> np.ndarray:
        """`x` with each reserve at its most, and with a last 0 for the column -1."""
        x = np.append(x, 0.0)
        if len(self._columns):
            more = np.full(len(self._columns), np.inf)
            np.minimum.at(more, self._limited, (self._upper - self._matrix @ x[:-1]) / self._factors)
            # A reserve without any limit gets more than all the power in the dispatch.
            x[self._columns] += more.clip(0, np.abs(x).sum())
            x[self._columns] = x[self._columns].clip(min=0)
        return x


class OutageCheck:
    """For some steps of a problem with this `matrix` and `row_upper`. `work` adds up what the checks have taken."""

    def __init__(self, steps: SecuredSteps, matrix: sparse.csr_array, row_upper: np.ndarray) -> None:
        self.steps, self.work = steps, 0.0
        self._headroom = Headroom(matrix, row_upper, steps.reserves)
        self._corridor_of = np.unique(np.sort(steps.grid.ends, axis=1), axis=0, return_inverse=True)[1].ravel()

    def broken_rows(self, built: BuiltGrid, x: np.ndarray) -> tuple[Weights, Rows] | None:
        """Some rows that the dispatch `x` breaks. For a whole plan, None means that it survives every outage."""
        filled = self._headroom.filled(x)
        monitors = built.monitors(filled)
        overloads = built.overloads(monitors)
        self.work += work.outage_screening(built.topology.limit_factors.size, len(overloads))
        if not len(overloads):
            return None
        is_few = len(monitors) * len(built.topology.happening) <= _FEW_PAIRS
        needs_lp = is_few if len(built.other_parts) else len(self.steps.grid.responder_buses) > 0
        if needs_lp:
            weights = self._weights_from_responses(built, overloads, monitors, filled)
        else:
            weights = self._weights_of_worst(built, overloads)
        rows = outage_rows(built, weights, len(x))
        self.work += work.outage_rows(len(rows), len(self.steps.grid.branch_of))
        broken = np.flatnonzero(rows.matrix @ filled[:-1] - rows.upper > OVERLOAD_TOLERANCE)
        return (weights.only(broken), rows.only(broken)) if len(broken) else None

    def _weights_of_worst(self, built: BuiltGrid, overloads: Overloads) -> Weights:
        """In each step, the worst overload of each corridor on its own."""
        count = built.ratings.shape[1]
        corridor_of = np.append(self._corridor_of, np.arange(len(self._corridor_of), count))
        worst = overloads.largest_of_each(overloads.step, corridor_of[overloads.monitor])
        worst = worst.only(slice(max(_MOST_CELLS // len(built.shares), 1)))
        by_monitor = np.zeros((len(worst), count))
        by_monitor[np.arange(len(worst)), worst.monitor] = worst.sign
        return Weights(worst.step, worst.outage, by_monitor)

    def _weights_from_responses(
        self, built: BuiltGrid, overloads: Overloads, monitors: np.ndarray, filled: np.ndarray
    ) -> Weights:
        pairs = overloads.largest_of_each(overloads.step, overloads.outage)
        responses = ResponseProblem(built, pairs.step, pairs.outage, filled[self.steps.reserves]).solve(monitors)
        self.work += responses.work
        return Weights(pairs.step, pairs.outage, responses.weights).only(responses.fails)


def in_short_runs(steps: SecuredSteps) -> list[SecuredSteps]:
    """The steps, a few at a time."""
    count = len(steps.flows)
    return [
        steps.only(np.arange(first, min(first + _STEPS_AT_ONCE, count))) for first in range(0, count, _STEPS_AT_ONCE)
    ]


class ProblemCheck:
    """The check of all steps of a problem."""

    def __init__(self, problem: Problem) -> None:
        runs = [run for steps in problem.secured for run in in_short_runs(steps)]
        self._checks = [OutageCheck(run, problem.matrix, problem.row_upper) for run in runs]

    def broken_rows(self, x: np.ndarray) -> Rows:
        """Some rows that `x` breaks; none if it survives every outage."""
        found = [check.broken_rows(BuiltGrid(check.steps, x), x) for check in self._checks]
        return joined_rows([each[1] for each in found if each is not None], len(x))
