"""Writes a weighted sum of the limits after an outage as a row: for one whole plan, or for every plan."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.description import Weights
from pypsa_nwa.solve.outages.overloads import BuiltGrid
from pypsa_nwa.solve.outages.power_flow import row_sums
from pypsa_nwa.solve.problem import ROUNDING_ERROR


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


RowWriter = Callable[[BuiltGrid, Weights, int], Rows]


def joined_rows(parts: list[Rows], column_count: int) -> Rows:
    """All of `parts`, in order."""
    if len(parts) == 1:
        return parts[0]
    matrices = [sparse.csr_array((0, column_count)), *(part.matrix for part in parts)]
    return Rows(sparse.vstack(matrices, "csr"), np.concatenate([np.zeros(0), *(part.upper for part in parts)]))


def on_whole_grid(built: BuiltGrid, weights: Weights) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By row, the monitors before the outage and the weights on them that give the same sum.

    Also each term's limit factor. A term that has no limit in this grid has lost its weight.
    """
    topology, outage = built.topology, weights.outage[:, None]
    monitor = weights.monitor.clip(max=topology.monitor_count - 1)
    factors = topology.limit_factors(outage, monitor)
    weight = np.where(np.isfinite(factors) & (monitor == weights.monitor), weights.weight, 0.0)
    on_lost = np.einsum("rj,rjw->rw", weight, topology.by_lost_flow(outage, monitor))
    return np.hstack([monitor, topology.grid.lost_branches[weights.outage]]), np.hstack([weight, on_lost]), factors


def _on_reserves(built: BuiltGrid, price: np.ndarray) -> list[np.ndarray]:
    """Each response is put at the end of its range that is most in the plan's favour."""
    at_responders = price[:, built.steps.grid.responder_buses]
    return [at_responders.clip(max=0), -at_responders.clip(min=0)]


def _on_levers(built: BuiltGrid, weights: Weights, column_count: int) -> sparse.csr_array:
    """The same for the levers, which also pay for what they draw from an allowance."""
    levers, shape = built.steps.grid.levers, (len(weights), column_count)
    if levers is None or not len(rows := np.flatnonzero(np.diff(levers.serves.indptr)[weights.outage])):
        return sparse.csr_array(shape)
    weights = weights.only(rows)
    monitor, weight, _ = on_whole_grid(built, weights)
    serves = levers.serves[weights.outage].toarray()
    factors = (levers.feeds @ built.topology.prices(monitor, weight).T).T * serves
    for number, draws in enumerate(levers.draws.T):
        # At this price, none of the levers that the allowance is there for has anything to gain.
        price = -factors[:, draws == 1].min(axis=1, initial=0)
        if weights.allowances is not None:
            price = np.where(np.isnan(weights.allowances[:, number]), price, weights.allowances[:, number])
        factors += np.outer(price, draws) * serves
    factors, columns = np.where(levers.is_forced, factors, factors.clip(max=0)), built.steps.levers[weights.step]
    row, lever = np.nonzero((np.abs(factors) > ROUNDING_ERROR) & (columns >= 0))
    return sparse.csr_array((factors[row, lever], (rows[row], columns[row, lever])), shape)


def _as_matrix(factors: list[np.ndarray], columns: list[np.ndarray], column_count: int) -> sparse.csr_array:
    factor, column = np.hstack(factors), np.hstack(columns)
    is_entry = (np.abs(factor) > ROUNDING_ERROR) & (column >= 0)
    starts = np.append(0, np.cumsum(is_entry.sum(axis=1)))
    return sparse.csr_array((factor[is_entry], column[is_entry], starts), (len(factor), column_count))


def rows_for_this_plan(built: BuiltGrid, weights: Weights, column_count: int) -> Rows:
    """Rows that hold only with the circuits of `built`, which must be whole. Each has just a few flows."""
    steps, step, chosen = built.steps, weights.step[:, None], built.topology.chosen
    monitor, weight, limit_factors = on_whole_grid(built, weights)
    # What an island has left over before the outage is 0.
    is_branch, part = monitor < len(chosen), chosen[monitor.clip(max=len(chosen) - 1)]
    factors, columns = [weight], [np.where(is_branch, steps.flows[step, part], -1)]
    if steps.has_reserves:
        factors += _on_reserves(built, built.topology.prices(monitor, weight))
        columns += list(steps.reserves[:, weights.step])
    matrix = _as_matrix(factors, columns, column_count)
    matrix.sum_duplicates()
    if steps.grid.levers:
        matrix += _on_levers(built, weights, column_count)

    part, weight = part[:, : limit_factors.shape[1]], weight[:, : limit_factors.shape[1]]
    room = np.abs(weight) * np.where((limit_factors == 1) & (weight != 0), steps.limits[step, part], 0.0)
    # The share of an extendable branch is its size, which may still change.
    is_sized = steps.is_sized[part]
    if not is_sized.any():
        return Rows(matrix, (room * built.shares[part]).sum(axis=1))
    by_part = sparse.csr_array(
        (room[is_sized], (np.nonzero(is_sized)[0], part[is_sized])), (len(room), len(built.shares))
    )
    on_sizes = sparse.coo_array(by_part @ steps.share_factors)
    on_sizes = sparse.csr_array((on_sizes.data, (on_sizes.row, steps.share_columns[on_sizes.col])), matrix.shape)
    return Rows(
        matrix - on_sizes, (room * np.where(is_sized, steps.share_constants[part], built.shares[part])).sum(axis=1)
    )


def rows_for_every_plan(built: BuiltGrid, weights: Weights, column_count: int) -> Rows:
    """Rows that hold whatever is built. In the topology of `built`, each is exactly the weighted sum of its limits.

    The weights give a price to each bus. The balances of the grid after the outage are added up at those prices, less
    the balances of the whole grid, and Kirchhoff's voltage law is added with multipliers that cancel the angles. Then
    each flow after the outage is put at the end of its range that is most in the plan's favour.
    """
    steps, topology, grid = built.steps, built.topology, built.steps.grid
    step, outage, branch = weights.step, weights.outage, grid.branch_of
    monitor, weight, _ = on_whole_grid(built, weights)
    on_whole, price = row_sums(monitor, weight, topology.monitor_count), built.topology.prices(monitor, weight)
    across = price[:, grid.ends[:, 0]] - price[:, grid.ends[:, 1]]
    kirchhoff = (on_whole[:, : len(grid.ends)] - topology.circuits * across)[:, branch]
    across, remaining, is_link = across[:, branch], grid.remaining_circuits(outage), grid.susceptance[branch] == 0
    # The links that remain keep their flow, so they have no flow of their own after the outage.
    on_flows = np.where(is_link, (grid.circuits - remaining) * across, grid.circuits * across + kirchhoff)
    on_flows_after = np.where(is_link, 0.0, remaining * across + kirchhoff)
    limits = np.where(remaining > 0, steps.limits[step], grid.idle_limits.table[outage][:, branch])
    # A branch with no rating has no weight, so its flow drops out.
    room = np.abs(on_flows_after) * np.where(np.isfinite(limits), limits, 0.0)

    factors = [on_flows, *_on_reserves(built, price), -room @ steps.share_factors]
    investments = np.broadcast_to(steps.share_columns, (len(weights), len(steps.share_columns)))
    columns = [steps.flows[step], *steps.reserves[:, step], investments]
    matrix = _as_matrix(factors, columns, column_count)
    if grid.levers:
        matrix.sum_duplicates()
        matrix += _on_levers(built, weights, column_count)
    return Rows(matrix, room @ steps.share_constants)
