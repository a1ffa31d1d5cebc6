"""Where blocks are solved: on a Dask cluster.

Each block's LP stays warm on one worker. If that worker dies, another is sent the block and every
question that it was ever asked, which brings its LP into the same state. So the answers are those
of a run on one machine, whatever happens to the workers.
"""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pypsa_nwa.errors import NoPlanError
from pypsa_nwa.solve.control.deadline import Deadline
from pypsa_nwa.solve.subproblems.split import Block
from pypsa_nwa.solve.subproblems.thread_pool import Request, Task, WorkerPool
from pypsa_nwa.solve.subproblems.warm_lp import SubproblemLP, SubproblemResult

T = TypeVar("T")
Call = tuple[str, tuple[Any, ...]]
# A cluster that scales on demand may have no worker for a while. It is asked this often, for this long.
_POLL_SECONDS = 0.2
_WAIT_FOR_WORKERS = 120.0


def _worker_lps() -> dict[tuple[str, int], tuple[SubproblemLP, int]]:
    """The LPs on this worker, each with the number of calls that it has answered."""
    from distributed import get_worker

    return vars(get_worker()).setdefault("pypsa_nwa_blocks", {})


def _run_calls(
    key: tuple[str, int], new_lp: Callable[[], SubproblemLP] | None, calls: list[Call], number: int, deadline: Deadline
) -> tuple[str, Any] | None:
    """The worker's address and its answer to the last call, or None if it lacks the calls before."""
    from distributed import get_worker

    lp, answered = (new_lp(), 0) if new_lp else _worker_lps().pop(key, (None, -1))
    if lp is None or answered + len(calls) != number:
        return None
    for method, arguments in calls:
        answer = getattr(lp, method)(*arguments, deadline)
    _worker_lps()[key] = lp, number
    return get_worker().address, answer


def _release_lps(run: str, dask_worker: Any) -> None:
    held = getattr(dask_worker, "pypsa_nwa_blocks", {})
    for key in [key for key in held if key[0] == run]:
        del held[key]


def map_on_cluster(client: Any, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """Call a function on each tuple of arguments on the cluster, and give the results in order."""
    # Bound into a partial, the arguments are not searched for Dask's own keys and collections.
    futures = [client.submit(partial(function, *each), pure=False) for each in arguments]
    while futures:
        yield futures.pop(0).result()


class ClusterPool(WorkerPool):
    """The workers of a `distributed.Client`."""

    def __init__(self, client: Any) -> None:
        self._client, self._run = client, uuid.uuid4().hex
        self._blocks: Sequence[Block] = ()
        self._calls: list[list[Call]] = []
        self._worker_of_block: list[str] = []

    def workers(self) -> list[str]:
        """The addresses of the workers, once there is one."""
        deadline = time.monotonic() + _WAIT_FOR_WORKERS
        while not (addresses := sorted(self._client.nthreads())):
            if time.monotonic() > deadline:
                raise NoPlanError(f"the Dask cluster has had no worker for {_WAIT_FOR_WORKERS:g} seconds")
            time.sleep(_POLL_SECONDS)
        return addresses

    def load(self, blocks: Sequence[Block], penalty: float, kind: type[SubproblemLP] = SubproblemLP) -> np.ndarray:
        addresses = self.workers()
        self._blocks, self._kind, self._calls = blocks, kind, [[] for _ in blocks]
        self._worker_of_block = [addresses[i % len(addresses)] for i in range(len(blocks))]
        return np.array(self.call("floor", dict.fromkeys(range(len(blocks)), (penalty,))))

    def solve(self, requests: Sequence[Request], side_task: Task | None = None) -> list[SubproblemResult]:
        if side_task:
            side_task()
        return self.call("solve", {block: (x, penalty) for block, x, penalty in requests})

    def call(self, method: str, arguments: dict[int, tuple[Any, ...]]) -> list[Any]:
        for block, own in arguments.items():
            self._calls[block].append((method, own))
        answers: dict[int, Any] = {}
        send_history = False
        while waiting := [block for block in arguments if block not in answers]:
            futures = [self._submit(block, send_history or len(self._calls[block]) == 1) for block in waiting]
            for block, reply in zip(waiting, self._client.gather(futures), strict=True):
                if reply is not None:
                    self._worker_of_block[block], answers[block] = reply
            send_history = True
        return [answers[block] for block in arguments]

    def _submit(self, block: int, send_history: bool) -> Any:
        calls = self._calls[block]
        data = partial(
            _run_calls,
            (self._run, block),
            partial(self._kind, self._blocks[block]) if send_history else None,
            calls if send_history else calls[-1:],
            len(calls),
            self.deadline,
        )
        return self._client.submit(data, workers=[self._worker_of_block[block]], allow_other_workers=True, pure=False)

    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        return map_on_cluster(self._client, function, arguments)

    def lanes(self, tasks: int) -> int:
        return 1

    def close(self) -> None:
        if self._blocks:
            self._client.run(_release_lps, self._run, on_error="ignore")
