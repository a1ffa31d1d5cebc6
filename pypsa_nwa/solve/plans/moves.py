"""A move puts one circuit into or out of service over a run of stages, which adds, drops, advances or delays it."""

from functools import cache

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.problem import TOLERANCE, Problem


class Moves:
    """Those of a problem in its investments.

    Attributes:
        ties: Whether two candidates are in one row, as those of a group or under a budget are.
        is_tied: Whether each candidate is in a row with another.
    """

    def __init__(self, master: Problem) -> None:
        self.master, self.ties = master, _ties_between_candidates(master)
        self.is_tied = np.diff(self.ties.indptr) > 0
        self._free = np.flatnonzero((master.lower < master.upper)[master.ladders].any(axis=(0, 2)))

    def allowed(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Each move as a row of changes to `x`, and the candidate that it belongs to."""
        moves, candidate_of_move = self.all(x)
        keep = self.keep_limits(x, moves)
        return moves[keep], candidate_of_move[keep]

    def all(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The same, with those that break a limit."""
        ladders = self.master.ladders
        counts = x[ladders[:, self._free]].sum(axis=2).round().astype(int).T.tolist()
        tables = [_moves_of(tuple(each), ladders.shape[2]) for each in counts]
        candidate_of_move = np.repeat(self._free, [len(table) for table in tables])
        changes = np.concatenate([np.zeros((0, len(ladders), ladders.shape[2])), *tables])
        move, stage, rung = np.nonzero(changes)
        positions = move, ladders[stage, candidate_of_move[move], rung]
        return sparse.csr_array((changes[move, stage, rung], positions), (len(changes), len(x))), candidate_of_move

    def keep_limits(self, x: np.ndarray, moves: sparse.csr_array) -> np.ndarray:
        """Whether `x` still keeps the master's bounds and rows after each move."""
        master, keeps = self.master, np.ones(moves.shape[0], bool)
        for changes, current, lower, upper in (
            (moves, x, master.lower, master.upper),
            (moves @ master.matrix.T, master.matrix @ x, master.row_lower, master.row_upper),
        ):
            changes = changes.tocoo()
            after = current[changes.col] + changes.data
            breaks = (after < lower[changes.col] - TOLERANCE) | (after > upper[changes.col] + TOLERANCE)
            keeps[changes.row[breaks]] = False
        return keeps


def _ties_between_candidates(master: Problem) -> sparse.csr_array:
    candidate = np.broadcast_to(np.arange(master.ladders.shape[1])[:, None], master.ladders.shape).ravel()
    shape = (len(master.cost), master.ladders.shape[1])
    in_rows = abs(master.matrix) @ sparse.csr_array(
        (np.ones(len(candidate)), (master.ladders.ravel(), candidate)), shape
    )
    ties = sparse.triu(in_rows.T @ in_rows, k=1)
    return sparse.csr_array(ties + ties.T)


@cache
def _moves_of(counts: tuple[int, ...], rungs: int) -> np.ndarray:
    """By move, stage and rung: the changes to a candidate that has so many circuits in service in each stage."""
    stages, moves = len(counts), []

    def add(sign: int, stage: range, rung: int | list[int]) -> None:
        moves.append(np.zeros((stages, rungs)))
        moves[-1][stage, rung] = sign

    for rung in range(max(min(counts) - 1, 0), min(max(counts) + 1, rungs)):
        for sign, count_before in ((1, rung), (-1, rung + 1)):
            for first in range(stages):
                for last in range(first, stages):
                    if counts[last] != count_before:
                        break
                    add(sign, range(first, last + 1), rung)
    # Dropping an early circuit of two makes the later one the first.
    for first in range(stages):
        if min(counts[first:]) > 0 and len(set(counts[first:])) > 1:
            add(-1, range(first, stages), [count - 1 for count in counts[first:]])
    return np.array(moves).reshape(-1, stages, rungs)
