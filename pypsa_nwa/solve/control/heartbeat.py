"""Keeps a listener informed while one long step reports nothing."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from pypsa_nwa.solve.control.limits import Progress

Listener = Callable[[Progress], None]
# After this long with no news, the last state is repeated. The clock is read so many times in that span.
_MOST_SECONDS_SILENT = 2.0
_CHECKS_PER_SILENCE = 8


@contextmanager
def heartbeat(listener: Listener, first: Progress) -> Iterator[Listener]:
    """A listener that passes on each state, and repeats the last from a thread of its own when none comes."""
    lock, ended = threading.RLock(), threading.Event()
    last, heard_at = first, time.monotonic()

    def pass_on(state: Progress) -> None:
        nonlocal last, heard_at
        with lock:
            last, heard_at = state, time.monotonic()
            listener(state)

    def repeat() -> None:
        while not ended.wait(_MOST_SECONDS_SILENT / _CHECKS_PER_SILENCE):
            with lock:
                silent = time.monotonic() - heard_at
                if silent >= _MOST_SECONDS_SILENT:
                    pass_on(replace(last, seconds=last.seconds + silent))

    thread = threading.Thread(target=repeat, name="pypsa-nwa-heartbeat", daemon=True)
    thread.start()
    try:
        yield pass_on
    finally:
        ended.set()
        thread.join()
