"""How a study is solved, as opposed to what it asks."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.candidates.first_stages import FirstStages
from pypsa_nwa.solve.control.heartbeat import heartbeat
from pypsa_nwa.solve.control.limits import Progress, RunControl
from pypsa_nwa.study.fields import check_choice
from pypsa_nwa.study.plan import Plan

Mode = Literal["coordinated", "lines-only", "static"]
Method = Literal["auto", "direct", "decomposed"]
Hook = Callable[[Any, Any], None]
# The largest seed that HiGHS accepts.
_MAX_SEED = 2**31 - 1


@dataclass(frozen=True)
class Options:
    """The keyword arguments shared by everything that solves. `plan` documents them.

    `command_started` is when the command began, on the monotonic clock. The time limit then counts from
    there, and leaves room to save the result. With `costs_security`, a study that has outages is also solved without;
    with `solver_costs_security`, the solver does that on the same model where it can.
    With `first_stages`, only the rest of a plan is sought, and its bound holds for that problem alone.
    """

    method: Method = "auto"
    time_limit: float | None = None
    gap: float | None = None
    seed: int = 0
    effort: float = 1.0
    workers: int | None = None
    client: Any = None
    start: Plan | Sequence[Plan] = ()
    extra_functionality: Hook | None = None
    on_progress: Callable[[Progress], None] | None = None
    on_plan: Callable[[Plan], None] | None = None
    command_started: float | None = None
    costs_security: bool = True
    solver_costs_security: bool = False
    first_stages: FirstStages | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, Method)
        for name, value in (
            ("time limit", self.time_limit),
            ("effort", self.effort),
            ("number of workers", self.workers),
        ):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"the {name} must be above 0, not {value:g}")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"the gap is a share from 0 to below 1, such as 0.01 for 1%, not {self.gap:g}")
        if not 0 <= self.seed <= _MAX_SEED:
            raise InputError(f"the seed must be from 0 to {_MAX_SEED}, not {self.seed}")

    @property
    def starts(self) -> list[Plan]:
        """`start` as a list."""
        return [self.start] if isinstance(self.start, Plan) else list(self.start)

    def control(self) -> RunControl:
        """The limits of a run that begins now, or began with its command."""
        started = time.monotonic() if self.command_started is None else self.command_started
        return RunControl(
            self.time_limit,
            self.gap,
            self.seed,
            self.effort,
            self.on_progress,
            started=started,
            costs_security=self.solver_costs_security,
        )

    @contextmanager
    def with_heartbeat(self) -> Iterator["Options"]:
        """These options, with a listener that is never left long without news."""
        if self.on_progress is None:
            yield self
            return
        with heartbeat(self.on_progress, Progress(0.0, "starting")) as listener:
            yield replace(self, on_progress=listener)

    def labelled(self, label: str) -> "Options":
        """These options, with `label` in front of each phase that is reported."""
        listener = self.on_progress
        if listener is None:
            return self
        return replace(self, on_progress=lambda state: listener(replace(state, phase=f"{label}: {state.phase}")))

    def reporter(self) -> Callable[[str], None]:
        """A function that tells the listener what is being done, for work that has no cost or bound."""
        started = time.monotonic()

        def report(phase: str) -> None:
            if self.on_progress:
                self.on_progress(Progress(time.monotonic() - started, phase))

        return report
