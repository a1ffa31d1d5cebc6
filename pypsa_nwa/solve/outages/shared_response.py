"""One response that serves many outages of a step.

Where a branch is at its limit before any outage, nearly every outage of a large grid overloads it a little. An LP for
each would take minutes, so one LP finds a response that relieves them all, as far as there is one.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve import work
from pypsa_nwa.solve.outages.overloads import Overloads
from pypsa_nwa.solve.outages.relief import least_relief
from pypsa_nwa.solve.outages.reserves import Reserves
from pypsa_nwa.solve.outages.responses import ResponseProblem

# After this many rounds of adding limits, the outages that are not served yet are left over.
_ROUNDS = 6


@dataclass(frozen=True)
class SharedResponse:
    """A response for each step, and what it leaves.

    Attributes:
        changes: By step and bus of the `Reserves`.
        monitors: By step, those of the whole grid once the changes are made.
        left_over: The overloads that remain then, after the outages that it was sought for.
        work: What it took to find.
    """

    changes: np.ndarray
    monitors: np.ndarray
    left_over: Overloads
    work: float


def shared_response(
    problem: ResponseProblem, monitors: np.ndarray, reserves: Reserves, overloads: Overloads
) -> SharedResponse:
    """For the steps and outages of `overloads`, in a whole plan."""
    built, topology = problem.built, problem.built.topology
    is_wanted = np.zeros((len(monitors), len(topology.lost)), bool)
    is_wanted[overloads.step, overloads.outage] = True
    shape = (*is_wanted.shape, topology.monitor_count)
    islands = np.unique(topology.island_of[reserves.buses])
    changes, shifted, spent = np.zeros(reserves.ranges.shape[1:]), monitors, 0.0
    watched = np.zeros(0, int)
    for _ in range(_ROUNDS):
        worst = overloads.largest_of_each(overloads.step, overloads.monitor)
        new = np.setdiff1d(np.ravel_multi_index((worst.step, worst.outage, worst.monitor), shape), watched)
        if not len(new):
            break
        watched = np.union1d(watched, new)
        step, outage, monitor = np.unravel_index(watched, shape)
        is_changed = np.isin(step, np.unravel_index(new, shape)[0])
        step, outage, monitor = step[is_changed], outage[is_changed], monitor[is_changed]
        lost_flows = monitors[step[:, None], topology.grid.lost_branches[outage]]
        before = monitors[step, monitor] + np.einsum("rw,rw->r", topology.by_lost_flow(outage, monitor), lost_flows)

        # Each step also has a row for the balance of each island.
        steps, case = np.unique(step, return_inverse=True)
        case = np.append(case, np.repeat(np.arange(len(steps)), len(islands)))
        order, zeros = np.argsort(case, kind="stable"), np.zeros(len(steps) * len(islands))
        relief = least_relief(
            case[order],
            np.vstack([problem.factors(outage, monitor), problem.effects[np.tile(islands, len(steps))]])[order],
            np.append(before, zeros)[order],
            np.append(built.limits(step, outage, monitor), zeros)[order],
            reserves.ranges[:, steps],
        )
        changes[steps] = relief.moves
        shifted = monitors + changes @ problem.effects.T
        overloads = built.overloads(shifted)
        spent += relief.work + work.outage_screening(topology.size, len(overloads))
        overloads = overloads.only(is_wanted[overloads.step, overloads.outage])
    return SharedResponse(changes, shifted, overloads, spent)
