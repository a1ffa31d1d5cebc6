"""The short search without outages that follows a secure one on the same model, and shows what security costs."""

import gc
from collections.abc import Callable
from contextlib import suppress

from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import Progress, RunControl
from pypsa_nwa.solve.problem import Infeasible, NeedsSwitches, NothingFound, Solution, SolverTrouble, Unsuitable

# It gets this share of the time, and this share of the default effort.
_SHARE_OF_TIME, _SHARE_OF_EFFORT = 0.16, 0.6


def seconds_without_outages(control: RunControl) -> float:
    """What the secure search should leave of a time limit."""
    return _SHARE_OF_TIME * control.deadline().seconds_left() if control.costs_security and control.time_limit else 0.0


def without_outages(
    search: Callable[[RunControl], Solution | None], secure: Solution, control: RunControl
) -> tuple[float, float] | None:
    """The cost and the bound that `search` finds; None if they are not asked for, or it has no time to search."""
    if not control.costs_security or control.reason_to_stop():
        return None

    def report(state: Progress) -> None:
        control.report(f"without outages: {state.phase}", secure.cost, secure.bound)

    # The parts of the secure search refer to each other, so only a collection frees them.
    gc.collect()
    seconds = control.time_limit and control.deadline().seconds_left()
    short = RunControl(seconds, None, control.seed, _SHARE_OF_EFFORT * control.effort, report, role="draft")
    short.may_overrun, found = False, None
    with (
        short.catching_interrupt(),
        suppress(NothingFound, OutOfTime, SolverTrouble, Infeasible, Unsuitable, NeedsSwitches),
    ):
        found = search(short)
    control.interrupted |= short.interrupted
    return (found.cost, found.bound) if found and (short.has_searched or found.stopped == "gap") else None
