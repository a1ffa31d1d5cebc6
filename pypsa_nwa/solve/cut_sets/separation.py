"""Finds the rows for sets of buses that a solution with fractions of circuits breaks.

What a set sends out, less what a response takes back, is at most the rating of the circuits that an outage leaves on
its boundary. That holds for every secure plan, and so does the same for what it takes in.

A tenth of a circuit meets such a row if only a tenth of its rating is needed. So each row is also rounded (a
mixed-integer rounding cut): with that tenth, only a tenth of the need is met.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import work
from pypsa_nwa.solve.cut_sets.bus_sets import BusSets
from pypsa_nwa.solve.cut_sets.corridors import Corridors
from pypsa_nwa.solve.cut_sets.rounding import rounded
from pypsa_nwa.solve.outages.reserves import Headroom
from pypsa_nwa.solve.outages.rows import Rows, joined_rows
from pypsa_nwa.solve.problem import TOLERANCE, Problem

# A row counts if it is broken by this share of a typical load.
_BROKEN = 1e-3
# In one search, sets grow so many times, and so many of them for each bus.
_GROWTHS, _GROWING_PER_BUS = 4, 0.5
# Sets are checked this many at a time, times the steps.
_CELLS_AT_ONCE = 500_000
# Of so many sets, only the tightest steps are looked at: this many in all, but at least so many for each set.
_MOST_CUTS, _LEAST_STEPS = 60_000, 24


@dataclass(frozen=True)
class _Cuts:
    """Each has a set of buses (`member`), a `step`, a `sign` (1 for sending out) and an `outage`."""

    member: np.ndarray
    step: np.ndarray
    sign: np.ndarray
    outage: np.ndarray

    def only(self, chosen: np.ndarray) -> "_Cuts":
        return _Cuts(*(array[chosen] for array in vars(self).values()))


class Separation:
    """For one stage of `problem`, whose rows of one variable must be bounds. `work` adds up what it has taken."""

    def __init__(self, problem: Problem, corridors: Corridors) -> None:
        self._problem, self._corridors, self.sets, self.work = problem, corridors, BusSets(corridors), 0.0
        steps, grid, balances = corridors.steps, corridors.steps.grid, corridors.balances.ravel()
        self._headroom = Headroom(problem.matrix, problem, steps.ranges)
        # By step and bus, what is fed in is `self._injections @ x - self._loads`.
        is_injection = np.ones(len(problem.cost))
        is_injection[corridors.flow_columns] = 0.0
        self._balances = sparse.csr_array(sparse.diags_array(1.0 * (balances >= 0)) @ problem.matrix[balances])
        self._injections = sparse.csr_array(self._balances @ sparse.diags_array(is_injection))
        self._loads = problem.row_lower[balances] * (balances >= 0)
        self._injections.eliminate_zeros()
        self._reserves = [self._at_buses(columns) for columns in steps.reserves]

        # An outage in which a link is lost or may move changes what a set sends out, and is passed over.
        is_ac = ((grid.susceptance[grid.lost_branches] != 0) | (grid.lost_circuits == 0)).all(axis=1, keepdims=True)
        # One that lets a part go dark changes that by no more than the ranges of its own levers.
        self._own_levers = sparse.csr_array((len(is_ac) + 1, 0))
        if levers := grid.levers:
            is_ac[levers.serves @ (1.0 * (np.diff(levers.feeds.indptr) > 1)) > 0] = False
            self._own_levers = sparse.vstack([levers.own, sparse.csr_array((1, len(levers.draws)))], "csr")
        outage, position = np.nonzero(grid.lost_circuits * is_ac)
        entries = grid.lost_circuits[outage, position], (outage, grid.lost_branches[outage, position])
        # The last row is for a boundary that no outage hits.
        lost = sparse.csr_array(sparse.csr_array(entries, (len(is_ac) + 1, len(grid.ends)))[:, grid.branch_of])
        lost.data = np.minimum(lost.data, grid.circuits[lost.indices])
        self._lost = lost

    def _at_buses(self, columns: np.ndarray) -> sparse.csr_array:
        step, unit = np.nonzero(columns >= 0)
        rows = step * self._corridors.balances.shape[1] + self._corridors.steps.grid.responder_buses[unit]
        return sparse.csr_array((np.ones(len(step)), (rows, columns[step, unit])), self._injections.shape)

    def broken_rows(self, x: np.ndarray) -> tuple[Rows, Rows]:
        """Some rows that `x` breaks: in what the sets feed in, and the same in the flows across their boundaries."""
        x = self._headroom.filled(x)[:-1]
        found, scores = [], np.zeros(0)
        for growth in range(_GROWTHS + 1):
            if growth:
                self.sets.grow(scores, int(_GROWING_PER_BUS * self.sets.members.shape[1]) + 1)
            boundaries, first = self.sets.boundaries(len(scores)), len(scores)
            at_once = max(_CELLS_AT_ONCE // len(self._corridors.balances), 1)
            for start in range(0, boundaries.shape[0], at_once):
                cuts, own_scores = self._tight_cuts(first + start, boundaries[start : start + at_once], x)
                found.append(cuts)
                scores = np.append(scores, own_scores)
        cuts = _Cuts(*map(np.concatenate, zip(*(vars(each).values() for each in found), strict=True)))
        return self._worst_rows(cuts, x)

    def _tight_cuts(self, first: int, boundaries: sparse.csr_array, x: np.ndarray) -> tuple[_Cuts, np.ndarray]:
        """The cuts that need new circuits, and have less than one to spare; and how full each set's boundary gets."""
        steps, parts = self._corridors.steps, self._corridors.parts
        members, shares = self.sets.members[first : first + boundaries.shape[0]], steps.shares(x).clip(min=0)
        limits = np.nan_to_num(steps.limits, posinf=1 / TOLERANCE)
        crossing = sparse.csr_array(boundaries @ parts)
        losses = sparse.csr_array(crossing @ (self._lost * (limits.mean(axis=0) * shares)).T)
        outage = _place_of_largest(losses, self._lost.shape[0] - 1)
        remaining = crossing * steps.grid.circuits - crossing * self._lost[outage]
        capacity = remaining @ (limits * shares).T
        # What is there for certain, with the fractions of circuits left out.
        whole = remaining @ (limits * steps.shares(np.floor(x + TOLERANCE)).clip(min=0)).T

        def in_sets(by_step_and_bus: np.ndarray) -> np.ndarray:
            return members @ by_step_and_bus.reshape(len(limits), -1).T

        sent = in_sets(self._injections @ x - self._loads)
        up, down = (in_sets(reserves @ x) for reserves in self._reserves)
        all_up, all_down = ((reserves @ x).reshape(len(limits), -1).sum(axis=1) for reserves in self._reserves)
        need = np.abs(sent) - np.where(sent > 0, np.minimum(down, all_up - up), np.minimum(up, all_down - down))
        if steps.grid.levers:
            need -= self._own_levers[outage] @ np.append(x, 0.0)[steps.levers].T
        is_tight = need > np.minimum(whole, capacity) + _BROKEN
        most = max(_LEAST_STEPS, _MOST_CUTS // max(int(is_tight.any(axis=1).sum()), 1))
        if len(limits) > most:
            is_tight &= need - capacity >= np.partition(need - capacity, -most, axis=1)[:, -most, None]
        member, step = np.nonzero(is_tight)
        self.work += work.cut_sets(sent.size + crossing.nnz)
        scores = (np.abs(sent) / (whole + TOLERANCE)).max(axis=1)
        return _Cuts(first + member, step, np.sign(sent[member, step]), outage[member]), scores

    def _worst_rows(self, cuts: _Cuts, x: np.ndarray) -> tuple[Rows, Rows]:
        problem, steps, grid = self._problem, self._corridors.steps, self._corridors.steps.grid
        members = self.sets.members[cuts.member]
        crossing = sparse.csr_array(abs(members @ self._corridors.incidence) @ self._corridors.parts)
        remaining = sparse.coo_array(crossing * grid.circuits - crossing * self._lost[cuts.outage])
        remaining.eliminate_zeros()
        remaining.data *= steps.limits[cuts.step[remaining.row], remaining.col]
        capacity, room = self._corridors.on_investments(sparse.csr_array(remaining), len(x))

        bus_count = members.shape[1]
        positions = members.indices + bus_count * np.repeat(cuts.step, np.diff(members.indptr))
        in_step = sparse.csr_array((members.data, positions, members.indptr), (len(room), len(self._loads)))
        signed = sparse.diags_array(cuts.sign) @ in_step
        left = sparse.csr_array(signed @ self._injections - self._response(cuts, in_step, x) - capacity)
        cut, lever = self._own_levers[cuts.outage].nonzero()
        if len(cut):
            left -= sparse.csr_array((np.ones(len(cut)), (cut, steps.levers[cuts.step[cut], lever])), left.shape)
        plain = Rows(left, room + signed @ self._loads)
        self.work += work.cut_sets(10 * left.nnz)
        versions = [plain, rounded(plain, problem, x, 0.0), rounded(plain, problem, x, 0.5)]
        excess = np.array([rows.matrix @ x - rows.upper for rows in versions])
        excess[~np.isfinite(excess)] = -np.inf
        # Many sets differ only by buses that play no part, and then have much the same circuits.
        worst, sizes = excess.max(axis=0), np.diff(members.indptr)
        is_taken = _is_among_best(
            worst / np.sqrt(np.diff(crossing.indptr) + 1) / (1 + 0.01 * sizes), cuts.step, crossing
        )
        is_taken &= worst > _BROKEN
        best = 1 + excess[1:].argmax(axis=0)
        chosen = [excess[0] > _BROKEN, *((best == each) & (excess[each] > excess[0] + _BROKEN) for each in (1, 2))]
        taken = [np.flatnonzero(own & is_taken) for own in chosen]
        rows = joined_rows([each.only(own) for each, own in zip(versions, taken, strict=True)], len(x))
        signed = signed[np.concatenate(taken)]
        return rows, Rows(sparse.csr_array(rows.matrix - signed @ self._balances), rows.upper - signed @ self._loads)

    def _response(self, cuts: _Cuts, in_step: sparse.csr_array, x: np.ndarray) -> sparse.csr_array:
        """The reserves that limit how far a response relieves each cut: those within its set, or else those outside."""
        response = sparse.csr_array((in_step.shape[0], len(x)))
        step_count, bus_count = self._corridors.balances.shape
        all_buses = sparse.csr_array(sparse.kron(sparse.eye_array(step_count), np.ones((1, bus_count)), "csr"))
        for sign, (within, outside) in ((-1, self._reserves), (1, self._reserves[::-1])):
            is_own, in_all = cuts.sign == sign, all_buses @ outside
            from_outside = (in_all @ x)[cuts.step] - in_step @ (outside @ x) < in_step @ (within @ x) - TOLERANCE
            response += sparse.diags_array(1.0 * (is_own & ~from_outside)) @ in_step @ within
            chosen = np.flatnonzero(is_own & from_outside)
            steps = sparse.csr_array((np.ones(len(chosen)), (chosen, cuts.step[chosen])), (len(is_own), step_count))
            response += steps @ in_all - sparse.diags_array(1.0 * (is_own & from_outside)) @ in_step @ outside
        return response


def _place_of_largest(table: sparse.csr_array, if_empty: int) -> np.ndarray:
    row = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
    largest, places = np.zeros(table.shape[0]), np.full(table.shape[0], if_empty)
    np.maximum.at(largest, row, table.data)
    is_largest = table.data == largest[row]
    places[row[is_largest]] = table.indices[is_largest]
    return places


def _is_among_best(scores: np.ndarray, step: np.ndarray, crossing: sparse.csr_array) -> np.ndarray:
    """Whether each row has the highest score of those in its step that share one of its parts."""
    row, part = crossing.nonzero()
    group = np.unique(step[row] * crossing.shape[1] + part, return_inverse=True)[1]
    best = np.full(group.max(initial=0) + 1, -np.inf)
    np.maximum.at(best, group, scores[row])
    return np.bincount(row, scores[row] == best[group], len(scores)) > 0
