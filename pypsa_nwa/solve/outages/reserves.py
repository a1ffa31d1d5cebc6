"""What the units of a dispatch can do after an outage."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.problem import Problem


class Headroom:
    """The most that some reserves could be in a dispatch. A solver leaves one at any value that breaks no row."""

    def __init__(self, matrix: sparse.csr_array, problem: Problem, reserves: np.ndarray) -> None:
        """`matrix` is that of `problem`, and may have further columns."""
        self._columns, row_upper = np.unique(reserves[reserves >= 0]), problem.row_upper
        self._most = problem.upper[self._columns]
        entries = sparse.coo_array(matrix[:, self._columns])
        limits = (entries.data > 0) & np.isfinite(row_upper[entries.row])
        rows = entries.row[limits]
        self._matrix, self._upper = matrix[rows], row_upper[rows]
        self._limited = entries.col[limits]
        # A row of the user's may limit a sum of reserves, whose room is then shared out evenly.
        self._factors = entries.data[limits] * np.bincount(rows, minlength=len(row_upper))[rows]

    def filled(self, x: np.ndarray) -> np.ndarray:
        """`x` with each reserve at its most, and with a last 0 for the column -1."""
        x = np.append(x, 0.0)
        if len(self._columns):
            more = np.full(len(self._columns), np.inf)
            np.minimum.at(more, self._limited, (self._upper - self._matrix @ x[:-1]) / self._factors)
            # A reserve without any limit gets more than all the power in the dispatch.
            x[self._columns] += more.clip(0, np.abs(x).sum())
            x[self._columns] = x[self._columns].clip(0, self._most)
        return x


@dataclass(frozen=True)
class Reserves:
    """The reserves of a dispatch, added up at each bus, where they all have the same effect.

    Attributes:
        buses: Those that have a responder.
        ranges: How far the power can rise and how far it can fall, each by step and by one of those buses.
    """

    buses: np.ndarray
    ranges: np.ndarray

    @classmethod
    def of(cls, steps: SecuredSteps, filled: np.ndarray) -> "Reserves":
        """From a dispatch that `Headroom` has filled."""
        buses, position = np.unique(steps.grid.responder_buses, return_inverse=True)
        ranges = np.zeros((2, len(steps.flows), len(buses)))
        np.add.at(ranges.T, position, filled[steps.reserves].T)
        return cls(buses, ranges)

    def after(self, changes: np.ndarray) -> "Reserves":
        """What is left once these changes, by step and bus, are made."""
        return Reserves(self.buses, (self.ranges + np.array([-changes, changes])).clip(min=0))


def among_units(
    steps: SecuredSteps, filled: np.ndarray, step: np.ndarray, changes: sparse.coo_array
) -> sparse.coo_array:
    """Share out changes at the buses of `Reserves` among their units, the largest first. Each row has a `step`."""
    position = np.unique(steps.grid.responder_buses, return_inverse=True)[1]
    units_at = sparse.csr_array((np.ones(len(position)), (position, np.arange(len(position)))))
    reserves = filled[steps.reserves]
    order = np.lexsort((-reserves, np.broadcast_to(position, reserves.shape)))
    # What the larger units of the same bus can do.
    ahead, in_order = np.zeros(reserves.shape), np.take_along_axis(reserves, order, axis=2)
    for first, end in zip(units_at.indptr[:-1], units_at.indptr[1:], strict=True):
        ahead[:, :, first + 1 : end] = np.cumsum(in_order[:, :, first : end - 1], axis=2)
    np.put_along_axis(ahead, order, ahead.copy(), axis=2)

    entry, unit = units_at[changes.col].nonzero()
    change, row = changes.data[entry], changes.row[entry]
    at = ((change < 0).astype(int), step[row], unit)
    shares = np.sign(change) * (np.abs(change) - ahead[at]).clip(0, reserves[at])
    is_used = shares != 0
    return sparse.coo_array((shares[is_used], (row[is_used], unit[is_used])), (len(step), len(position)))
