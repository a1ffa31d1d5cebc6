"""Runs a step that cannot be interrupted beside the main thread, which can then stop waiting for it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime

T = TypeVar("T")
# The command line ends the process rather than wait for a thread of this name.
THREAD_NAME = "pypsa-nwa-background"
# How often a waiting thread looks at the clock and at Ctrl-C.
POLL_SECONDS = 0.1


def start_in_background(step: Callable[[], T]) -> Future[T]:
    """The result of `step`, which begins now."""
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(step())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=THREAD_NAME).start()
    return future


def run_until(deadline: Deadline, step: Callable[[], T]) -> T:
    """The result of `step`. At the deadline it is left to end by itself, and `OutOfTime` is raised."""
    if deadline.seconds_left() == float("inf"):
        return step()
    future = start_in_background(step)
    while not wait([future], POLL_SECONDS).done:
        if not deadline.seconds_left():
            raise OutOfTime
    return future.result()
