"""The outages of a problem, in its own columns. `formulation/security/flow_parts.py` explains the parts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse


class IdleLimits:
    """By outage and branch, the limit of a part that has no circuit left.

    Only fractions of circuits need these. They take long to find on a large grid, so that waits until they do.
    """

    def __init__(self, find: Callable[[], np.ndarray]) -> None:
        self._find = find

    @cached_property
    def table(self) -> np.ndarray:
        """The limits."""
        return self._find()

    @cached_property
    def least(self) -> np.ndarray:
        """By branch, the least of them."""
        return self.table.min(axis=0, initial=np.inf)

    def __getstate__(self) -> dict[str, Any]:
        # A worker of a cluster has no network from which to find them.
        return {"table": self.table}


@dataclass(frozen=True, eq=False)
class Levers:
    """What can change after some outages only. `formulation/security/levers.py` explains these.

    Attributes:
        feeds: By lever and bus.
        draws: By lever and allowance; negative where it grants one.
        is_forced: Whether each is always used in full.
        serves: By outage and lever, 1 where it can be used.
    """

    feeds: sparse.csr_array
    draws: np.ndarray
    is_forced: np.ndarray
    serves: sparse.csr_array

    @cached_property
    def is_shared(self) -> np.ndarray:
        """Whether each needs an allowance."""
        return self.draws.max(axis=1) > 0

    @cached_property
    def own(self) -> sparse.csr_array:
        """`serves`, for the levers that need none. An outage is an ordinary one while none of these has a range."""
        own = sparse.csr_array(self.serves * ~self.is_shared)
        own.eliminate_zeros()
        return own

    @cached_property
    def single_feeds(self) -> tuple[np.ndarray, np.ndarray]:
        """The bus and the sign of each lever that is free and acts on one bus alone. The sign of any other is 0."""
        is_single = (np.diff(self.feeds.indptr) == 1) & ~self.is_forced
        first = np.where(is_single, self.feeds.indptr[:-1], -1)
        return np.append(self.feeds.indices, 0)[first], np.append(self.feeds.data, 0.0)[first]


@dataclass(frozen=True)
class Weights:
    """Weighted sums of limits after an outage. Each has a step, an outage, and a few monitors with their weights.

    They fit any plan, as a secure dispatch keeps every such sum. `power_flow.py` says what a monitor is.
    `allowances` are the weights on those of the levers. Where they are NaN, no shared lever is to count.
    """

    step: np.ndarray
    outage: np.ndarray
    monitor: np.ndarray
    weight: np.ndarray
    allowances: np.ndarray | None = None

    @classmethod
    def of_table(cls, step: np.ndarray, outage: np.ndarray, by_monitor: np.ndarray) -> "Weights":
        """From a weight for every monitor."""
        width = np.count_nonzero(by_monitor, axis=1).max(initial=1)
        monitor = np.argsort(by_monitor == 0, axis=1, kind="stable")[:, :width]
        return cls(step, outage, monitor, np.take_along_axis(by_monitor, monitor, axis=1))

    def __len__(self) -> int:
        return len(self.step)

    def only(self, chosen: np.ndarray) -> "Weights":
        """Some of the sums."""
        allowances = None if self.allowances is None else self.allowances[chosen]
        return Weights(self.step[chosen], self.outage[chosen], self.monitor[chosen], self.weight[chosen], allowances)

    def followed_by(self, other: "Weights") -> "Weights":
        """These sums, and then those of `other`."""
        count, shape = len(self), (len(self) + len(other), max(self.weight.shape[1], other.weight.shape[1]))
        monitor, weight = np.zeros(shape, int), np.zeros(shape)
        allowances = None
        for rows, own in ((slice(count), self), (slice(count, None), other)):
            monitor[rows, : own.weight.shape[1]], weight[rows, : own.weight.shape[1]] = own.monitor, own.weight
            if own.allowances is not None:
                if allowances is None:
                    allowances = np.full((shape[0], own.allowances.shape[1]), np.nan)
                allowances[rows] = own.allowances
        step, outage = np.append(self.step, other.step), np.append(self.outage, other.outage)
        return Weights(step, outage, monitor, weight, allowances)


NO_WEIGHTS = Weights(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 1), int), np.zeros((0, 1)))


@dataclass(frozen=True, eq=False)
class OutageGrid:
    """One stage's branches, outages and responding units. Buses are numbered from 0.

    Attributes:
        ends: By branch, its two buses.
        susceptance: By branch, that of one circuit; 0 for an HVDC link.
        emergency: By branch, the factor by which its limit is higher after an outage.
        branch_of: By part, its branch. The parts of a branch are side by side.
        circuits: By part, its number of circuits.
        lost_branches: By outage, the branches that it hits. A short row is filled up with any branch.
        lost_circuits: How many circuits each of those loses; 0 for the filling.
        responder_buses: The bus of each unit that may respond.
    """

    ends: np.ndarray
    susceptance: np.ndarray
    emergency: np.ndarray
    branch_of: np.ndarray
    circuits: np.ndarray
    lost_branches: np.ndarray
    lost_circuits: np.ndarray
    idle_limits: IdleLimits
    responder_buses: np.ndarray
    levers: Levers | None = None

    @cached_property
    def first_parts(self) -> np.ndarray:
        """By branch, its part with the fewest circuits."""
        return np.flatnonzero(np.diff(self.branch_of, prepend=-1))

    def with_only_outages(self, outages: np.ndarray) -> "OutageGrid":
        """The same grid with some of its outages, numbered anew."""
        return replace(
            self,
            lost_branches=self.lost_branches[outages],
            lost_circuits=self.lost_circuits[outages],
            idle_limits=IdleLimits(lambda: self.idle_limits.table[outages]),
            levers=self.levers and replace(self.levers, serves=self.levers.serves[outages]),
        )

    def remaining_circuits(self, outages: np.ndarray) -> np.ndarray:
        """By each of `outages` and by part, the circuits that are left."""
        lost = np.zeros((len(outages), len(self.ends)))
        np.add.at(lost, (np.arange(len(outages))[:, None], self.lost_branches[outages]), self.lost_circuits[outages])
        return (self.circuits - lost[:, self.branch_of]).clip(min=0)


@dataclass(frozen=True, eq=False)
class SecuredSteps:
    """Some steps of one stage that must survive the outages of `grid`. A column of -1 is a variable that is always 0.

    Attributes:
        snapshots: The position of each step in the whole model.
        flows: By step and part, the column of its flow.
        replaced_flows: By step, the columns that add up the two parts of each branch that can be replaced.
        limits: By step and part, its emergency rating for each unit of its share.
        reserves: The columns of the upward and of the downward reserves, each by step and responder.
        share_columns: The columns of the investments that decide the shares.
        share_factors: The shares of the parts are `share_factors @ x[share_columns] + share_constants`.
        levers: By step and lever, the column of its range.
    """

    grid: OutageGrid
    snapshots: np.ndarray
    flows: np.ndarray
    replaced_flows: np.ndarray
    limits: np.ndarray
    reserves: np.ndarray
    share_columns: np.ndarray
    share_factors: sparse.csr_array
    share_constants: np.ndarray
    levers: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), int))

    @property
    def ranges(self) -> np.ndarray:
        """The columns that only say how far something could move: those of the reserves, and of the free levers."""
        levers = self.grid.levers
        return np.append(self.reserves, self.levers[:, ~levers.is_forced]) if levers else self.reserves

    @cached_property
    def is_sized(self) -> np.ndarray:
        """By part, whether its share is a size that is still to be chosen, as that of an extendable branch is."""
        is_only_part = np.bincount(self.grid.branch_of)[self.grid.branch_of] == 1
        return is_only_part & (np.diff(self.share_factors.indptr) > 0)

    @cached_property
    def candidate_branches(self) -> np.ndarray:
        """The branches that have no circuit unless one is built."""
        first = self.grid.first_parts
        return np.flatnonzero((self.grid.circuits[first] == 0) & (self.share_constants[first] == 1))

    @cached_property
    def branch_of_share(self) -> np.ndarray:
        """For each of `share_columns`, the candidate's branch whose circuits it counts; -1 if there is none."""
        entries, branches = sparse.coo_array(self.share_factors), np.full(len(self.share_columns), -1)
        is_own = np.isin(self.grid.branch_of[entries.row], self.candidate_branches)
        branches[entries.col[is_own]] = self.grid.branch_of[entries.row[is_own]]
        return branches

    @cached_property
    def has_reserves(self) -> bool:
        """Whether anything may respond."""
        return bool((self.reserves >= 0).any())

    def without_reserves(self) -> "SecuredSteps":
        """The same, if nothing may respond. A dispatch that survives then survives with any response."""
        return replace(self, reserves=np.full_like(self.reserves, -1))

    def shares(self, x: np.ndarray) -> np.ndarray:
        """By part, at the values `x` of all columns."""
        return self.share_factors @ x[self.share_columns] + self.share_constants

    def only(self, steps: np.ndarray) -> "SecuredSteps":
        """Some of the steps."""
        return replace(
            self,
            snapshots=self.snapshots[steps],
            flows=self.flows[steps],
            replaced_flows=self.replaced_flows[steps],
            limits=self.limits[steps],
            reserves=self.reserves[:, steps],
            levers=self.levers[steps] if self.grid.levers else self.levers,
        )

    def renumbered(self, position: np.ndarray) -> "SecuredSteps":
        """The same, where column c is now column `position[c]`."""

        def moved(columns: np.ndarray) -> np.ndarray:
            return np.where(columns >= 0, position[columns], -1)

        return replace(
            self,
            flows=moved(self.flows),
            replaced_flows=moved(self.replaced_flows),
            reserves=moved(self.reserves),
            levers=moved(self.levers),
            share_columns=moved(self.share_columns),
        )

    def with_investments(self, values: np.ndarray) -> "SecuredSteps":
        """The same, with `share_columns` held at `values`."""
        return replace(
            self,
            share_columns=self.share_columns[:0],
            share_factors=sparse.csr_array((len(self.share_constants), 0)),
            share_constants=self.share_factors @ values + self.share_constants,
        )

    def scaled(self, columns: np.ndarray, power: float) -> "SecuredSteps":
        """The same, where each column counts in the unit `columns`, and every flow in the unit `power`."""
        return replace(
            self,
            grid=replace(self.grid, idle_limits=IdleLimits(lambda: self.grid.idle_limits.table / power)),
            limits=self.limits / power,
            share_factors=sparse.csr_array(self.share_factors * columns[self.share_columns]),
        )
