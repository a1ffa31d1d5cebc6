"""When a search stops, and what it tells the caller on the way."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pypsa_nwa.solve.control.deadline import NEVER, Deadline
from pypsa_nwa.solve.problem import Problem, relative_gap

DEFAULT_GAP = 1e-4
# A search stands "alone", or is a round of a search over the whole year, which dispatches its plan again. Of those
# rounds, a "draft" ends with its effort, a "repair" first tries larger storage, and the "last" uses up the limits.
Role = Literal["alone", "draft", "repair", "last"]
# A run ends within the larger of these after its time limit.
_OVERRUN_SHARE, OVERRUN_SECONDS = 0.1, 10.0
# So many of those seconds may go to reading and saving the result, which leaves a short limit to the search.
_SECONDS_TO_FINISH_LATE = 3.0
# And so many are left for the step that is under way when time runs out.
_SECONDS_TO_STOP = 1.0
# Where loading has used up a short limit, the search still gets this long.
_LEAST_SECONDS = 2.0
# A change in the bound alone is reported no more often than this.
_SECONDS_BETWEEN_REPORTS = 0.5
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Progress:
    """The state of a search.

    Attributes:
        seconds: Since the run began.
        phase: What the solver is doing.
        cost: Of the best plan so far; infinite before there is one. Until the last report, storage
            may still charge and discharge at once, so the final cost can be slightly higher.
        bound: No plan costs less.
    """

    seconds: float
    phase: str
    cost: float = np.inf
    bound: float = -np.inf

    @property
    def gap(self) -> float:
        """1 - bound / cost."""
        return relative_gap(self.cost, self.bound)


class Stop(Exception):
    """Unwinds a search whose limit is reached. The argument says which."""


@dataclass
class RunControl:
    """The limits of one run, and its listeners.

    With neither `time_limit` nor `gap`, effort is counted in work and the run is repeatable.
    `on_plan` gets the values of all columns, of which only the investments are set. `finishing` is
    the part of the time limit that the caller needs after the solver has ended. With `must_finish`,
    the time limit ends only work that improves a solution; without `may_overrun`, it ends even the search for a first
    one. `money` is the unit of cost in the scaled problem,
    and `solving_from` is when the solver began, on the monotonic clock. The solver sets `rests_on_linear_dispatch`
    if its bound, or its proof that there is no plan, does not rely on any integer in the dispatch. It sets
    `cost_of_nothing`, in scaled units, if it finds that the grid can operate with nothing built. It sets
    `has_searched` once it has improved a plan as far as a first descent goes. With `costs_security`, it may spend a
    part of its limits on the same problem without outages.
    """

    time_limit: float | None = None
    gap: float | None = None
    seed: int = 0
    effort: float = 1.0
    on_progress: Callable[[Progress], None] | None = None
    on_plan: Callable[[np.ndarray], None] | None = None
    finishing: float = 0.0
    must_finish: bool = False
    may_overrun: bool = True
    role: Role = "alone"
    rests_on_linear_dispatch: bool = False
    solving_from: float = -np.inf
    money: float = 1.0
    cost_of_nothing: float | None = None
    has_searched: bool = False
    costs_security: bool = False
    interrupted: bool = False
    history: list[Progress] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)

    @property
    def target(self) -> float:
        """The gap at which a plan counts as optimal."""
        return DEFAULT_GAP if self.gap is None else self.gap

    @property
    def counts_work(self) -> bool:
        """Whether the default effort ends the search."""
        return self.role in ("draft", "repair") or (self.time_limit is None and self.gap is None)

    def elapsed(self) -> float:
        """Seconds since the run began."""
        return time.monotonic() - self.started

    def reason_to_stop(self, reserve: float = 0.0) -> str | None:
        """Why to stop now, if `reserve` seconds are needed to finish."""
        if self.interrupted:
            return "interrupted"
        return None if self.deadline(reserve).seconds_left() else "time_limit"

    def deadline(self, reserve: float = 0.0) -> Deadline:
        """When the solver should end, less `reserve` seconds."""
        if self.time_limit is None:
            return NEVER
        planned = self.started + self.time_limit - max(self.finishing - _SECONDS_TO_FINISH_LATE, 0.0)
        least = min(self.solving_from + min(self.time_limit, _LEAST_SECONDS), self.last_deadline().at)
        return Deadline(max(planned, least) - reserve)

    def last_deadline(self) -> Deadline:
        """When the solver must end, even with no plan."""
        if self.time_limit is None or self.must_finish:
            return NEVER
        if not self.may_overrun:
            return Deadline(self.started + self.time_limit)
        overrun = max(_OVERRUN_SHARE * self.time_limit, OVERRUN_SECONDS)
        return Deadline(self.started + self.time_limit + overrun - self.finishing - _SECONDS_TO_STOP)

    def report(self, phase: str, cost: float = np.inf, bound: float = -np.inf) -> None:
        """Pass on the state, given in scaled units. The history keeps changes, and few of the bound's."""
        now = Progress(self.elapsed(), phase, float(cost * self.money), float(bound * self.money))
        last = self.history[-1] if self.history else None
        has_changed = last is None or (last.phase, last.cost) != (phase, now.cost)
        is_due = last is not None and now.seconds - last.seconds > _SECONDS_BETWEEN_REPORTS
        if has_changed or is_due:
            self.history.append(now)
            logger.debug("%.1f s, %s: cost %.8g, bound %.8g", now.seconds, phase, now.cost, now.bound)
            if self.on_progress:
                self.on_progress(now)

    def note_cost(self, problem: Problem, x: np.ndarray, cost: float) -> None:
        """Take the true cost of a plan as `cost_of_nothing`, if it is the first that builds nothing."""
        if self.cost_of_nothing is None and problem.builds_nothing(x):
            self.cost_of_nothing = cost

    @contextmanager
    def keeping(self, seconds: float) -> Iterator[None]:
        """For a while, keep so many more seconds of the time limit for what comes later."""
        self.finishing += seconds
        try:
            yield
        finally:
            self.finishing -= seconds

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Let a first Ctrl-C end the search with its best plan. A second one aborts."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def handler(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        previous = signal.signal(signal.SIGINT, handler)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
