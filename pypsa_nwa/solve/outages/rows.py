"""Writes a weighted sum of the limits after an outage as a row that holds for every plan.

The weights give a price to each bus. The balances of the grid after the outage are added up at those prices, less the
balances of the whole grid, and Kirchhoff's voltage law is added with multipliers that cancel the angles. Then each flow
after the outage, and each response, is put at the end of its range that is most in the plan's favour.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.screening import BuiltGrid
from pypsa_nwa.solve.problem import ROUNDING_ERROR


@dataclass(frozen=True)
class Weights:
    """For each row, a step, an outage, and a weight for each monitor. They fit any grid with the same islands."""

    step: np.ndarray
    outage: np.ndarray
    by_monitor: np.ndarray

    def __len__(self) -> int:
        return len(self.step)

    def only(self, chosen: np.ndarray) -> "Weights":
        """Some of the rows."""
        return Weights(self.step[chosen], self.outage[chosen], self.by_monitor[chosen])

    def followed_by(self, other: "Weights") -> "Weights":
        """These rows, and then those of `other`."""
        by_monitor = np.vstack([self.by_monitor, other.by_monitor])
        return Weights(np.append(self.step, other.step), np.append(self.outage, other.outage), by_monitor)


@dataclass(frozen=True)
class Rows:
    """`matrix @ x <= upper`, over all columns of a problem."""

    matrix: sparse.csr_array
    upper: np.ndarray

    def __len__(self) -> int:
        return len(self.upper)

    def only(self, chosen: np.ndarray) -> "Rows":
        """Some of the rows."""
        return Rows(self.matrix[chosen], self.upper[chosen])


def joined_rows(parts: list[Rows], column_count: int) -> Rows:
    """All of `parts`, in order."""
    if len(parts) == 1:
        return parts[0]
    matrices = [sparse.csr_array((0, column_count)), *(part.matrix for part in parts)]
    return Rows(sparse.vstack(matrices, "csr"), np.concatenate([np.zeros(0), *(part.upper for part in parts)]))


def outage_rows(built: BuiltGrid, weights: Weights, column_count: int) -> Rows:
    """The rows of some weights. In the topology of `built`, each is exactly the weighted sum of those limits."""
    steps, topology, grid = built.steps, built.topology, built.steps.grid
    step, outage, branch = weights.step, weights.outage, grid.branch_of
    # The weights on the monitors of the whole grid that give the same sum.
    on_whole = np.where(np.isinf(topology.limit_factors[outage]), 0.0, weights.by_monitor)
    on_lost = np.einsum("rwm,rm->rw", topology.by_lost_flow[outage], on_whole)
    np.add.at(on_whole, (np.arange(len(weights))[:, None], grid.lost_branches[outage]), on_lost)

    price = on_whole @ topology.by_injection
    across = price[:, grid.ends[:, 0]] - price[:, grid.ends[:, 1]]
    kirchhoff = (on_whole[:, : len(grid.ends)] - topology.circuits * across)[:, branch]
    across, remaining, is_link = across[:, branch], grid.remaining_circuits(outage), grid.susceptance[branch] == 0
    # The links that remain keep their flow, so they have no flow of their own after the outage.
    on_flows = np.where(is_link, (grid.circuits - remaining) * across, grid.circuits * across + kirchhoff)
    if not len(steps.share_columns):
        # The plan is fixed, so the parts without a share carry nothing, and would only fill the rows.
        on_flows[:, steps.share_constants == 0] = 0.0
    on_flows_after = np.where(is_link, 0.0, remaining * across + kirchhoff)
    limits = np.where(remaining > 0, steps.limits[step], grid.idle_limits[outage][:, branch])
    # A branch with no rating has no weight, so its flow drops out.
    room = np.abs(on_flows_after) * np.where(np.isfinite(limits), limits, 0.0)

    at_responders = price[:, grid.responder_buses]
    factors = np.hstack([on_flows, at_responders.clip(max=0), -at_responders.clip(min=0), -room @ steps.share_factors])
    investments = np.broadcast_to(steps.share_columns, (len(weights), len(steps.share_columns)))
    columns = np.hstack([steps.flows[step], *steps.reserves[:, step], investments])
    is_entry = (np.abs(factors) > ROUNDING_ERROR) & (columns >= 0)
    starts = np.append(0, np.cumsum(is_entry.sum(axis=1)))
    matrix = sparse.csr_array((factors[is_entry], columns[is_entry], starts), (len(weights), column_count))
    return Rows(matrix, room @ steps.share_constants)
