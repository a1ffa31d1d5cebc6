"""Checks a dispatch against every outage in every step, and gives the rows that it breaks."""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import work
from pypsa_nwa.solve.outages.description import NO_WEIGHTS, SecuredSteps, Weights
from pypsa_nwa.solve.outages.levers import LeverCheck
from pypsa_nwa.solve.outages.overloads import OVERLOAD_TOLERANCE, BuiltGrid, Overloads
from pypsa_nwa.solve.outages.power_flow import in_parts
from pypsa_nwa.solve.outages.reserves import Headroom, Reserves
from pypsa_nwa.solve.outages.responses import ResponseProblem, relieved_alone
from pypsa_nwa.solve.outages.rows import Rows, RowWriter, joined_rows, rows_for_every_plan
from pypsa_nwa.solve.outages.shared_response import shared_response
from pypsa_nwa.solve.problem import Problem

# With fractions of circuits, the best rows need an LP. It is solved only for so few steps times outages.
_FEW_PAIRS = 150
# A long stage is screened this many steps at a time, which bounds the memory.
_STEPS_AT_ONCE = 96
# For the same reason, rows for every plan are only the worst: at most this many, times the parts of the grid.
_MOST_CELLS = 4_000_000
# A step in which more outages than this need a response tries one response for them all.
MANY_OUTAGES = 40
# A check ends early once it has found so many failures for each step.
_ENOUGH_FAILURES = 10


class OutageCheck:
    """For some steps of `problem`, with `matrix` as in `Headroom`. `work` adds up what the checks have taken."""

    def __init__(self, steps: SecuredSteps, matrix: sparse.csr_array, problem: Problem, write: RowWriter) -> None:
        self.steps, self.write, self.work = steps, write, 0.0
        self._headroom = Headroom(matrix, problem, steps.ranges)
        self._corridor_of = np.unique(np.sort(steps.grid.ends, axis=1), axis=0, return_inverse=True)[1].ravel()

    def broken_rows(self, built: BuiltGrid, x: np.ndarray, is_quick: bool = False) -> tuple[Weights, Rows] | None:
        """Some rows that the dispatch `x` breaks. For a whole plan, None means that it survives every outage.

        A quick check of a response asks only whether each monitor's worst overload could be relieved alone.
        """
        filled = self._headroom.filled(x)
        monitors = built.monitors(filled)
        if self.steps.grid.levers is None or len(built.other_parts):
            return self._of_ordinary_outages(built, monitors, filled, is_quick, None)
        levers = LeverCheck(built, monitors, filled)
        found = self._of_ordinary_outages(built, monitors, filled, is_quick, levers.is_in_play)
        if found is None and levers.is_in_play.any():
            found = self._of_outages_with_levers(built, levers, filled)
            self.work += levers.work
        return found

    def _of_outages_with_levers(
        self, built: BuiltGrid, levers: LeverCheck, filled: np.ndarray
    ) -> tuple[Weights, Rows] | None:
        """Where too much is cut off, the row is known without an LP."""
        too_much = levers.cutting_off_too_much()
        weights = too_much.as_weights()
        if len(too_much) and self.steps.has_reserves:
            weights = relieved_alone(built, too_much, Reserves.of(self.steps, filled))[1]
        if found := self._broken(built, weights, filled):
            return found
        weights = NO_WEIGHTS
        for step, outage, responses in levers.responses(levers.doubtful()[0]):
            weights = weights.followed_by(levers.weights_of(step, outage, responses))
            if len(weights) >= _ENOUGH_FAILURES * len(self.steps.flows):
                break
        return self._broken(built, weights, filled)

    def _of_ordinary_outages(
        self, built: BuiltGrid, monitors: np.ndarray, filled: np.ndarray, is_quick: bool, apart: np.ndarray | None
    ) -> tuple[Weights, Rows] | None:
        worst = self._worst_overloads(built, monitors, apart)
        if not len(worst):
            return None
        is_whole = not len(built.other_parts)
        if is_whole and not self.steps.has_reserves:
            return self._broken(built, worst.as_weights(), filled)
        reserves = Reserves.of(self.steps, filled)
        if is_whole:
            self.work += work.single_reliefs(len(worst), built.topology.bus_count)
            remaining, weights = relieved_alone(built, worst, reserves)
            found = self._broken(built, weights.only(np.flatnonzero(remaining > OVERLOAD_TOLERANCE)), filled)
            if found or is_quick:
                return found
        elif len(monitors) * len(built.topology.happening) > _FEW_PAIRS:
            return self._broken(built, worst.as_weights(), filled)
        return self._broken(built, self._beyond_responses(built, monitors, reserves, apart), filled)

    def _worst_overloads(self, built: BuiltGrid, monitors: np.ndarray, apart: np.ndarray | None) -> Overloads:
        """In each step, the worst overload of each corridor."""
        overloads = built.overloads(monitors, only_worst=True, apart=apart)
        self.work += work.outage_screening(built.topology.size, built.looked_at)
        corridor_of = np.append(self._corridor_of, np.arange(len(self._corridor_of), built.topology.monitor_count))
        worst = overloads.largest_of_each(overloads.step, corridor_of[overloads.monitor])
        return (
            worst.only(slice(max(_MOST_CELLS // len(built.shares), 1))) if self.write is rows_for_every_plan else worst
        )

    def _broken(self, built: BuiltGrid, weights: Weights, filled: np.ndarray) -> tuple[Weights, Rows] | None:
        if not len(weights):
            return None
        rows = self.rows(built, weights, len(filled) - 1)
        broken = np.flatnonzero(rows.matrix @ filled[:-1] - rows.upper > OVERLOAD_TOLERANCE)
        return (weights.only(broken), rows.only(broken)) if len(broken) else None

    def rows(self, built: BuiltGrid, weights: Weights, column_count: int) -> Rows:
        """The rows of some weights."""
        width = (
            len(built.shares)
            if self.write is rows_for_every_plan
            else self.steps.has_reserves * self.steps.reserves.shape[2]
        )
        self.work += work.outage_rows(len(weights), width)
        return self.write(built, weights, column_count)

    def _beyond_responses(
        self, built: BuiltGrid, monitors: np.ndarray, reserves: Reserves, apart: np.ndarray | None
    ) -> Weights:
        """The weights of some outages that no response can relieve; none if there is no such outage."""
        problem, overloads = ResponseProblem(built, reserves.buses), built.overloads(monitors, apart=apart)
        self.work += work.outage_screening(built.topology.size, built.looked_at)
        pairs = overloads.largest_of_each(overloads.step, overloads.outage)
        if not len(built.other_parts) and np.bincount(pairs.step).max() > MANY_OUTAGES:
            # What the shared response leaves is sought from there, where few monitors are at their limit.
            shared = shared_response(problem, monitors, reserves, overloads)
            monitors, reserves, overloads = shared.monitors, reserves.after(shared.changes), shared.left_over
            pairs, self.work = overloads.largest_of_each(overloads.step, overloads.outage), self.work + shared.work
        weights = NO_WEIGHTS
        for part in in_parts(len(pairs), built.topology.monitor_count // 4):
            step, outage = pairs.step[part], pairs.outage[part]
            responses = problem.solve(monitors, reserves, step, outage)
            self.work += responses.work
            fails = responses.fails
            weights = weights.followed_by(Weights.of_table(step[fails], outage[fails], responses.weights[fails]))
            if len(weights) >= _ENOUGH_FAILURES * len(monitors):
                break
        return weights


def in_short_runs(steps: SecuredSteps) -> list[SecuredSteps]:
    """The steps, a few at a time."""
    count = len(steps.flows)
    return [
        steps.only(np.arange(first, min(first + _STEPS_AT_ONCE, count))) for first in range(0, count, _STEPS_AT_ONCE)
    ]


class ProblemCheck:
    """The check of all steps of a problem."""

    def __init__(self, problem: Problem, write: RowWriter) -> None:
        runs = [run for steps in problem.secured for run in in_short_runs(steps)]
        self._checks = [OutageCheck(run, problem.matrix, problem, write) for run in runs]

    def broken_rows(self, x: np.ndarray) -> Rows:
        """Some rows that `x` breaks; none if it survives every outage."""
        found = [check.broken_rows(BuiltGrid(check.steps, x), x) for check in self._checks]
        return joined_rows([each[1] for each in found if each is not None], len(x))
