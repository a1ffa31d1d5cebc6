"""The worst outage of a secure dispatch once one project is taken away."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pypsa_nwa.solve.outages.check import in_short_runs
from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.outages.levers import LeverCheck
from pypsa_nwa.solve.outages.overloads import BuiltGrid, Overloads
from pypsa_nwa.solve.outages.reserves import Reserves
from pypsa_nwa.solve.outages.responses import ResponseProblem, relieved_alone

# Less than this share of a typical load is the solver's rounding.
_LEAST_OVERLOAD = 1e-4
# A cause is sought in the steps in which the project does the most in each direction.
_BUSIEST_STEPS = 60
# It is sought among the outages that move the most power onto the project, and among the worst ones for the branches
# onto which the project's own power moves: so many of each.
_NEAREST = 40
# Of the pairs of a step and an outage that the project's loss makes worst, a response is sought for at most so many,
# times the buses that can respond.
_WORST_PAIRS, _MOST_LEVERS = 150, 2000
_MANY_BUSES = 50
# Of the pairs that cut off too much, only so many of the worst get an LP.
_CUT_OFF_PAIRS = 3
_DECIMALS = 6


@dataclass(frozen=True)
class Cause:
    """An `excess` in a `step` after an `outage`. The `branch` is None where a part of the grid is cut off."""

    step: int
    outage: int
    branch: int | None
    excess: float


class Causes:
    """For the dispatch `x` of some steps, which `Headroom` has filled."""

    def __init__(self, steps: SecuredSteps, x: np.ndarray) -> None:
        self._steps, self._x = steps, x
        self._whole = whole = BuiltGrid(steps, x)
        self._monitors = whole.monitors(x)
        self._relieved: np.ndarray | None = None

    def without_circuits(self, branch: int, x: np.ndarray) -> Cause | None:
        """The cause of some circuits of a branch, which `x` lacks."""
        return self._cause(x, self._monitors[:, branch], self._outages_near(branch))

    def without_reserves(self, responders: np.ndarray, use: np.ndarray) -> Cause | None:
        """The cause of some responders, which do so much in each step."""
        x = self._x.copy()
        x[self._steps.reserves[:, :, responders]] = 0.0
        return self._cause(x, use, np.arange(len(self._whole.topology.lost)))

    def _outages_near(self, branch: int) -> np.ndarray:
        topology, sizes = self._whole.topology, np.abs(self._monitors).max(axis=0)
        outages = np.arange(len(topology.lost))
        if len(outages) <= 2 * _NEAREST:
            return outages
        lost_flows = sizes[topology.grid.lost_branches]
        onto_project = (np.abs(topology.by_lost_flow(outages, np.array(branch))) * lost_flows).sum(axis=1)
        ratings = self._whole.ratings.min(axis=0)
        moved = np.abs(topology.read(topology.transfer_states(np.array([branch]))))[0] * sizes[branch]
        shares = np.divide(moved, ratings, out=np.zeros(len(moved)), where=ratings > 0)[: len(topology.joins)]
        hit = np.argsort(-shares * topology.joins, kind="stable")[:_NEAREST]
        peaks = self._monitors[np.abs(self._monitors[:, hit]).argmax(axis=0)]
        changes = topology.by_lost_flow(outages[:, None], hit) * peaks[:, topology.grid.lost_branches].transpose(
            1, 0, 2
        )
        worst = np.abs(peaks[np.arange(len(hit)), hit] + changes.sum(axis=2)).argmax(axis=0)
        return np.union1d(np.argsort(-onto_project, kind="stable")[:_NEAREST], worst)

    def _cause(self, x: np.ndarray, use: np.ndarray, outages: np.ndarray) -> Cause | None:
        order = np.argsort(use, kind="stable")
        busiest = np.union1d(order[:_BUSIEST_STEPS], order[-_BUSIEST_STEPS:])
        steps = replace(self._steps.only(busiest), grid=self._steps.grid.with_only_outages(outages))
        built = BuiltGrid(steps, x)
        monitors = built.monitors(x)
        # A project that joins two islands is needed before any outage.
        if np.abs(monitors[:, len(steps.grid.ends) :]).max() > _LEAST_OVERLOAD:
            return None
        levers = LeverCheck(built, monitors, x) if steps.grid.levers else None
        overloads, found = built.overloads(monitors, apart=levers.is_in_play if levers else None), []
        if len(overloads):
            pairs, reserves = overloads.largest_of_each(overloads.step, overloads.outage), Reserves.of(steps, x)
            pair, monitor, excess = 0, pairs.monitor[0], pairs.excess[0]
            if len(reserves.buses):
                added = pairs.excess - self._relieved_as_planned()[busiest[pairs.step], outages[pairs.outage]]
                pairs = pairs.only(np.argsort(-added.round(_DECIMALS), kind="stable")[:_WORST_PAIRS])
                pair, monitor, excess = _worst_after_response(built, monitors, reserves, pairs)
            found.append((excess, pairs.step[pair], pairs.outage[pair], monitor))
        if levers and levers.is_in_play.any():
            found += _worst_after_levers(levers, built.topology.monitor_count)
        excess, step, outage, monitor = max(found, default=(0.0, 0, 0, 0))
        if excess <= _LEAST_OVERLOAD:
            return None
        is_rated = built.topology.limit_factors(np.array(outage), np.array(monitor)) == 1
        return Cause(busiest[step], outages[outage], monitor if is_rated else None, excess)

    def _relieved_as_planned(self) -> np.ndarray:
        """By step and outage, the worst overload that the planned response relieves."""
        if self._relieved is None:
            self._relieved, first = np.zeros((len(self._monitors), len(self._whole.topology.lost))), 0
            for steps in in_short_runs(self._steps):
                count = len(steps.flows)
                planned = BuiltGrid(steps, self._x).overloads(self._monitors[first : first + count])
                np.maximum.at(self._relieved, (first + planned.step, planned.outage), planned.excess)
                first += count
        return self._relieved


def _worst_after_levers(levers: LeverCheck, monitor_count: int) -> list[tuple[float, int, int, int]]:
    """The size, step, outage and monitor of the worst overload among the first pairs that are in doubt, if any are."""
    is_doubtful, too_much = levers.doubtful()[0], levers.cutting_off_too_much()
    if len(too_much):
        is_doubtful[:] = False
        is_doubtful[too_much.step[:_CUT_OFF_PAIRS], too_much.outage[:_CUT_OFF_PAIRS]] = True
    for step, outage, responses in islice(levers.responses(is_doubtful), 1):
        excess = responses.excess
        pair, monitor = map(int, np.unravel_index(excess.argmax(), excess.shape))
        # An allowance that is used up stands for power that an island lacks.
        return [(excess.max(), step[pair], outage[pair], min(monitor, monitor_count - 1))]
    return []


def _worst_after_response(
    built: BuiltGrid, monitors: np.ndarray, reserves: Reserves, pairs: Overloads
) -> tuple[int, int, float]:
    """The pair, the monitor and the size of the worst overload that a response leaves.

    Where many buses can respond, the LP is slow, and an overload that cannot be relieved even alone will do.
    """
    most = _MOST_LEVERS // len(reserves.buses) + 1
    if len(reserves.buses) > _MANY_BUSES:
        remaining = relieved_alone(built, pairs, reserves)[0]
        if remaining.max() > _LEAST_OVERLOAD:
            return int(remaining.argmax()), pairs.monitor[remaining.argmax()], remaining.max()
    remaining = (
        ResponseProblem(built, reserves.buses).solve(monitors, reserves, pairs.step[:most], pairs.outage[:most]).excess
    )
    pair, monitor = map(int, np.unravel_index(remaining.argmax(), remaining.shape))
    # What remains may be shown as an island that is out of balance.
    return pair, monitor if monitor < len(built.steps.grid.ends) else pairs.monitor[pair], remaining.max()
