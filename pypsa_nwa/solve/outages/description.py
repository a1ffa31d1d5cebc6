"""The outages of a problem, in its own columns. `formulation/security/flow_parts.py` explains the parts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class OutageGrid:
    """One stage's branches, outages and responding units. Buses are numbered from 0.

    Attributes:
        ends: By branch, its two buses.
        susceptance: By branch, that of one circuit; 0 for an HVDC link.
        branch_of: By part, its branch. The parts of a branch are side by side.
        circuits: By part, its number of circuits.
        lost_branches: By outage, the branches that it hits. A short row is filled up with any branch.
        lost_circuits: How many circuits each of those loses; 0 for the filling.
        idle_limits: By outage and branch, the limit of a part that has no circuit left.
        responder_buses: The bus of each unit that may respond.
    """

    ends: np.ndarray
    susceptance: np.ndarray
    branch_of: np.ndarray
    circuits: np.ndarray
    lost_branches: np.ndarray
    lost_circuits: np.ndarray
    idle_limits: np.ndarray
    responder_buses: np.ndarray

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
        limits: By step and part, its emergency rating for each unit of its share.
        reserves: The columns of the upward and of the downward reserves, each by step and responder.
        share_columns: The columns of the investments that decide the shares.
        share_factors: The shares of the parts are `share_factors @ x[share_columns] + share_constants`.
    """

    grid: OutageGrid
    snapshots: np.ndarray
    flows: np.ndarray
    limits: np.ndarray
    reserves: np.ndarray
    share_columns: np.ndarray
    share_factors: sparse.csr_array
    share_constants: np.ndarray

    def shares(self, x: np.ndarray) -> np.ndarray:
        """By part, at the values `x` of all columns."""
        return self.share_factors @ x[self.share_columns] + self.share_constants

    def only(self, steps: np.ndarray) -> "SecuredSteps":
        """Some of the steps."""
        return replace(
            self,
            snapshots=self.snapshots[steps],
            flows=self.flows[steps],
            limits=self.limits[steps],
            reserves=self.reserves[:, steps],
        )

    def renumbered(self, position: np.ndarray) -> "SecuredSteps":
        """The same, where column c is now column `position[c]`."""

        def moved(columns: np.ndarray) -> np.ndarray:
            return np.where(columns >= 0, position[columns], -1)

        return replace(
            self, flows=moved(self.flows), reserves=moved(self.reserves), share_columns=moved(self.share_columns)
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
            grid=replace(self.grid, idle_limits=self.grid.idle_limits / power),
            limits=self.limits / power,
            share_factors=sparse.csr_array(self.share_factors * columns[self.share_columns]),
        )
