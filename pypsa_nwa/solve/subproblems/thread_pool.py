"""Where blocks are solved: on this machine's cores.

Each block has its own LP, whose answers depend only on the points that it has been asked about. So
results are the same however many workers there are.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pypsa_nwa.solve.control.deadline import NEVER, OutOfTime
from pypsa_nwa.solve.subproblems.split import Block
from pypsa_nwa.solve.subproblems.warm_lp import SubproblemLP, SubproblemResult

T = TypeVar("T")
Request = tuple[int, np.ndarray, float]
Task = Callable[[], None]


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class WorkerPool:
    """Threads, which run side by side because HiGHS releases the interpreter while it solves.

    A solve that is still running at `deadline` raises `OutOfTime`.
    """

    deadline = NEVER

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or cores()
        self._threads = ThreadPoolExecutor(self._workers, thread_name_prefix="pypsa-nwa")
        self._more_threads = ThreadPoolExecutor(2 * cores(), thread_name_prefix="pypsa-nwa")
        self._all_cores = workers is None
        self._alone = self._workers == 1
        self._lps: list[SubproblemLP] = []

    def load(self, blocks: Sequence[Block], penalty: float, kind: type[SubproblemLP] = SubproblemLP) -> np.ndarray:
        """Take on the blocks that `solve` refers to. Returns a bound on each one's cost, with slack at `penalty`."""
        self._lps = []
        for block in blocks:
            if not self.deadline.seconds_left():
                raise OutOfTime
            self._lps.append(kind(block))
        return np.array(list(self._threads.map(lambda lp: lp.floor(penalty, self.deadline), self._lps)))

    def solve(self, requests: Sequence[Request], side_task: Task | None = None) -> list[SubproblemResult]:
        """Solve distinct blocks, each given as (block, investments, penalty), and call `side_task` beside them."""
        if self._alone or (len(requests) == 1 and not side_task):
            if side_task:
                side_task()
            return [self._lps[block].solve(x, penalty, self.deadline) for block, x, penalty in requests]
        running = [
            self._threads.submit(self._lps[block].solve, x, penalty, self.deadline) for block, x, penalty in requests
        ]
        try:
            if side_task:
                side_task()
        finally:
            wait(running)
        return [future.result() for future in running]

    def call(self, method: str, arguments: dict[int, tuple[Any, ...]]) -> list[Any]:
        """Call a method of some blocks' LPs, each with its own arguments and then the deadline."""
        calls = [partial(getattr(self._lps[block], method), *own, self.deadline) for block, own in arguments.items()]
        if self._alone or len(calls) == 1:
            return [each() for each in calls]
        running = [self._threads_for(len(calls)).submit(each) for each in calls]
        wait(running)
        return [future.result() for future in running]

    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """Call a function of no state on each tuple of arguments, and give the results in order."""
        return self._threads_for(len(arguments)).map(lambda each: function(*each), arguments)

    def lanes(self, tasks: int) -> int:
        """How many of some long tasks to run at once on this machine."""
        return tasks if self._all_cores and tasks < 2 * cores() else min(tasks, self._workers)

    def _threads_for(self, calls: int) -> ThreadPoolExecutor:
        """Three long calls end sooner if they share two cores than if the third waits for its turn."""
        return self._more_threads if self._all_cores and cores() < calls < 2 * cores() else self._threads

    def close(self) -> None:
        """Let go of the blocks and the workers."""
        self._threads.shutdown(cancel_futures=True)
        self._more_threads.shutdown(cancel_futures=True)
        self._lps = []
