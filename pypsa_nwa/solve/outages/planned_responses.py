"""The response to each outage of a secure dispatch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.check import MANY_OUTAGES
from pypsa_nwa.solve.outages.levers import LeverCheck
from pypsa_nwa.solve.outages.overloads import BuiltGrid, Overloads
from pypsa_nwa.solve.outages.power_flow import in_parts
from pypsa_nwa.solve.outages.reserves import Reserves, among_units
from pypsa_nwa.solve.outages.responses import ResponseProblem
from pypsa_nwa.solve.outages.shared_response import SharedResponse, shared_response

# A shared response is sought for all of a step's outages but the worst: this share of them, and at least so many.
_WORST_SHARE, _LEAST_WORST = 0.1, 5


@dataclass(frozen=True)
class PlannedResponses:
    """For each `step` and `outage`, a row of `changes` by responder and then by lever."""

    step: np.ndarray
    outage: np.ndarray
    changes: sparse.coo_array


def planned_responses(built: BuiltGrid, filled: np.ndarray) -> Iterator[PlannedResponses]:
    """The least response to each outage that needs one, in the dispatch that `Headroom` has `filled`.

    In a step with many such outages, the milder ones each get as much as they need of a response that they share.
    """
    monitors, reserves = built.monitors(filled), Reserves.of(built.steps, filled)
    levers = LeverCheck(built, monitors, filled) if built.steps.grid.levers else None
    if levers and levers.is_in_play.any():
        for step, outage, moves in levers.moves():
            count = len(reserves.buses)
            by_unit = (
                among_units(built.steps, filled, step, sparse.coo_array(moves[:, :count])) if count else moves[:, :0]
            )
            yield PlannedResponses(step, outage, sparse.hstack([by_unit, moves[:, count:]], "coo"))
    if not len(reserves.buses):
        return
    overloads = built.overloads(monitors, apart=levers.is_in_play if levers else None)
    problem = ResponseProblem(built, reserves.buses)

    def planned(step: np.ndarray, outage: np.ndarray, changes: sparse.sparray) -> PlannedResponses:
        return PlannedResponses(step, outage, among_units(built.steps, filled, step, sparse.coo_array(changes)))

    is_open = np.zeros((len(monitors), len(built.topology.lost)), bool)
    is_open[overloads.step, overloads.outage] = True
    while len(mild := _mild_overloads(overloads, is_open)):
        shared = shared_response(problem, monitors, reserves, mild)
        needed = _shares_needed(built, monitors, shared, mild)
        step, outage = np.nonzero(needed)
        yield planned(step, outage, sparse.diags_array(needed[step, outage]) @ sparse.csr_array(shared.changes)[step])
        is_open[step, outage] = False
        if len(step) < MANY_OUTAGES:
            break
    step, outage = np.nonzero(is_open)
    for part in in_parts(len(step), built.topology.monitor_count // 4):
        changes = problem.solve(monitors, reserves, step[part], outage[part]).changes
        yield planned(step[part], outage[part], sparse.coo_array(changes))


def _mild_overloads(overloads: Overloads, is_open: np.ndarray) -> Overloads:
    """In each step that has many open outages, the overloads of all but the worst of them."""
    overloads = overloads.only(is_open[overloads.step, overloads.outage])
    worst = np.zeros(is_open.shape)
    np.maximum.at(worst, (overloads.step, overloads.outage), overloads.excess)
    rank, count = (-worst).argsort(axis=1, kind="stable").argsort(axis=1), is_open.sum(axis=1, keepdims=True)
    is_mild = (count > MANY_OUTAGES) & (rank >= np.maximum(_WORST_SHARE * count, _LEAST_WORST))
    return overloads.only(is_mild[overloads.step, overloads.outage])


def _shares_needed(built: BuiltGrid, monitors: np.ndarray, shared: SharedResponse, overloads: Overloads) -> np.ndarray:
    """By step and outage, the least share of the response that relieves it; 0 if all of it does not.

    A flow that is within its limit both without the response and with all of it is so with any share.
    """
    topology, change, step = built.topology, shared.monitors - monitors, overloads.step
    on_lost = change[step[:, None], topology.grid.lost_branches[overloads.outage]]
    by_lost_flow = topology.by_lost_flow(overloads.outage, overloads.monitor)
    relief = -overloads.sign * (change[step, overloads.monitor] + np.einsum("rw,rw->r", by_lost_flow, on_lost))
    needed = np.zeros((len(monitors), len(topology.lost)))
    np.maximum.at(needed, (step, overloads.outage), overloads.excess / np.maximum(relief, overloads.excess))
    needed[shared.left_over.step, shared.left_over.outage] = 0.0
    return needed
