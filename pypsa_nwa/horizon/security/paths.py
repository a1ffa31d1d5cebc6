"""Which buses some rows of the branch table join."""

from collections import deque
from collections.abc import Set

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components


class Paths:
    """The graph of `branches`, on all `buses` of the network."""

    def __init__(self, branches: pd.DataFrame, buses: pd.Index) -> None:
        self._position = {label: position for position, label in enumerate(branches.index)}
        self._ends, self._count = np.array([buses.get_indexer(branches[end]) for end in ("bus0", "bus1")]), len(buses)
        # By bus and neighbour, the rows that join the two.
        self._rows: dict[str, dict[str, set[str]]] = {bus: {} for bus in buses}
        for label, bus0, bus1 in zip(branches.index, branches.bus0, branches.bus1, strict=True):
            self._rows[bus0].setdefault(bus1, set()).add(label)
            self._rows[bus1].setdefault(bus0, set()).add(label)

    def rows_at(self, bus: str) -> set[str]:
        """Those that end at the bus."""
        return set().union(*self._rows[bus].values())

    def join(self, start: str, end: str, gone: Set[str]) -> bool:
        """Whether a path joins two buses without the rows `gone`.

        It searches from the end that has reached fewer buses, so that a small island is soon exhausted.
        """
        near, far = ({start}, deque([start])), ({end}, deque([end]))
        while near[1]:
            reached, waiting = near
            for bus, labels in self._rows[waiting.popleft()].items():
                if bus not in reached and not labels <= gone:
                    if bus in far[0]:
                        return True
                    reached.add(bus)
                    waiting.append(bus)
            if waiting and len(reached) > len(far[0]):
                near, far = far, near
        return start == end

    def pieces(self, gone: Set[str] = frozenset()) -> np.ndarray:
        """By bus, the number of its connected piece without the rows `gone`."""
        ends = np.delete(self._ends, [self._position[label] for label in gone if label in self._position], axis=1)
        graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (self._count, self._count))
        return connected_components(graph, directed=False)[1]
