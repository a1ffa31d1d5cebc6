"""The grid once more for each outage in each step: the same injections, plus a response, on fewer circuits.

Every part of `flow_parts.py` has a flow after the outage. It carries that flow times the circuits that remain, and is
limited by its emergency rating. Where no circuit remains, only the most angle that there can be limits it.
"""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import exists, variable_of
from pypsa_nwa.formulation.security.flow_parts import FlowParts, idle_limits, lost_circuits
from pypsa_nwa.formulation.security.levers import ALLOWANCES, LeverTable
from pypsa_nwa.formulation.security.reserves import DOWN, UP
from pypsa_nwa.formulation.sparse_sums import weighted_sums
from pypsa_nwa.horizon.security.branches import CANDIDATE
from pypsa_nwa.horizon.setup import Setup

FLOW_AFTER, RESPONSE, MOVE = "nwa_outage_flow", "nwa_outage_response", "nwa_outage_move"


def outage_grid_rows(setup: Setup) -> int:
    """About how many rows `add_outage_grids` writes."""
    assert setup.outages is not None
    branches = setup.outages.branches
    parts = len(branches) + branches.circuits[branches.component == CANDIDATE].sum()
    rows = 2 * parts + len(branches) + len(setup.network.buses) + 2 * len(setup.responders())
    return int(rows * sum(len(setup.outages.by_stage[stage - 1]) for stage in setup.steps.stage))


def add_outage_grids(m: linopy.Model, setup: Setup, axes: Axes, parts: FlowParts, levers: LeverTable) -> None:
    """Each stage numbers its own outages, from 0."""
    assert setup.outages is not None
    branches = parts.branches
    by_stage = setup.outages.by_stage
    outage = axis("outage", range(max(map(len, by_stage))))
    lost, idle = np.zeros((2, len(by_stage), len(outage), len(branches)))
    for position, (stage, outages) in enumerate(zip(setup.study.stages, by_stage, strict=True)):
        lost[position, : len(outages)] = lost_circuits(parts.branches, outages).toarray()
        idle[position, : len(outages)] = idle_limits(setup, stage.year, outages)

    def by_part(by_branch: np.ndarray) -> xr.DataArray:
        return axes.in_each_snapshot(labelled(by_branch[:, :, parts.branch_of], axes.stage, outage, parts.part))

    happens = axes.in_each_snapshot(labelled(lost.any(axis=2), axes.stage, outage))
    circuits = labelled(parts.circuits, parts.part)
    remaining = (circuits - by_part(lost)).clip(min=0).transpose("snapshot", "outage", "part")
    is_link = labelled(branches.is_link.to_numpy()[parts.branch_of], parts.part)
    has_flow = happens & exists(parts.flow) & ~is_link
    no_limit = xr.full_like(has_flow, np.inf, dtype=float)
    after = m.add_variables(-no_limit, no_limit, name=FLOW_AFTER, mask=has_flow)

    # A branch that is always there has no limit on its angle once it is lost.
    idle_limit = by_part(np.where(parts.can_be_absent, idle, np.inf))
    limit = idle_limit.where(remaining == 0, axes.by_snapshot(parts.limit, parts.part))
    is_limited = has_flow & np.isfinite(limit)
    room = axes.in_each_snapshot(parts.share) * limit.where(is_limited, 0.0)
    m.add_constraints(after <= room, name="nwa_outage_upper", mask=is_limited)
    m.add_constraints(-after <= room, name="nwa_outage_lower", mask=is_limited)

    buses = pd.Index([*branches.bus0, *branches.bus1]).unique()
    bus, branch = axis("bus", range(len(buses))), axis("branch", range(len(branches)))
    leaves = _membership(buses.get_indexer(branches.bus0), len(bus)) - _membership(
        buses.get_indexer(branches.bus1), len(bus)
    )
    of_branch = _membership(parts.branch_of, len(branch))

    # An angle is counted in MW through a typical branch, which keeps the coefficients near 1.
    no_limit = axes.by_snapshot(np.inf, outage, bus)
    angle_change = m.add_variables(-no_limit, no_limit, name="nwa_outage_angle_change", mask=happens & (no_limit > 0))
    susceptance = (branches.x.abs().median() / branches.x).fillna(0).to_numpy()
    flow_change = weighted_sums(after - parts.flow, "part", of_branch, branch)
    by_angles = weighted_sums(1 * angle_change, "bus", sparse.diags_array(susceptance) @ leaves.T, branch)
    last_part = np.searchsorted(parts.branch_of, branch, side="right") - 1
    is_ac = has_flow.isel(part=last_part).rename(part="branch").assign_coords(branch=branch)
    m.add_constraints(flow_change == by_angles, name="nwa_outage_kirchhoff", mask=is_ac)

    # The links that remain keep their flow, unless a lever moves it.
    carried_change = after * remaining + parts.flow * (remaining * is_link - circuits)
    sent_out = weighted_sums(carried_change, "part", leaves @ of_branch, bus)
    if UP in m.variables:
        responds_at = _membership(buses.get_indexer(setup.responders().bus), len(bus))
        sent_out -= weighted_sums(1 * _add_responses(m, happens), "responder", responds_at, bus)
    if len(levers.draws):
        feeds = levers.feeds[:, setup.network.buses.index.get_indexer(buses)]
        sent_out -= weighted_sums(1 * _add_moves(m, axes, levers, outage), "lever", feeds.T, bus)
    m.add_constraints(sent_out == 0, name="nwa_outage_balance", mask=happens & (no_limit > 0))


def _add_responses(m: linopy.Model, happens: xr.DataArray) -> linopy.Variable:
    """The change in each unit's power."""
    responds = happens & (exists(m[UP]) | exists(m[DOWN]))
    no_limit = xr.full_like(responds, np.inf, dtype=float)
    response = m.add_variables(-no_limit, no_limit, name=RESPONSE, mask=responds)
    m.add_constraints(response - m[UP] <= 0, name="nwa_outage_response_up", mask=responds)
    m.add_constraints(-response - m[DOWN] <= 0, name="nwa_outage_response_down", mask=responds)
    return response


def _add_moves(m: linopy.Model, axes: Axes, levers: LeverTable, outage: pd.Index) -> linopy.Variable:
    """How far each lever is used."""
    lever, allowance = axis("lever", range(len(levers.draws))), axis("allowance", ALLOWANCES)
    serves = np.zeros((len(axes.stage), len(outage), len(lever)), bool)
    for stage, own in enumerate(levers.serves):
        serves[stage, : own.shape[0]] = own.toarray() > 0
    ranges = variable_of(m, "nwa_lever_range", axes.by_snapshot(levers.labels, lever))
    is_there = axes.in_each_snapshot(labelled(serves, axes.stage, outage, lever)) & exists(ranges)
    is_forced = labelled(levers.is_forced, lever)
    least = axes.by_snapshot(np.where(levers.is_forced, -np.inf, 0.0), outage, lever)
    move = m.add_variables(least, name=MOVE, mask=is_there)
    m.add_constraints(move - ranges <= 0, name="nwa_outage_move_upper", mask=is_there)
    if levers.is_forced.any():
        m.add_constraints(move - ranges >= 0, name="nwa_outage_move_forced", mask=is_there & is_forced)
    draws = (is_there & labelled(levers.draws > 0, lever, allowance)).any("lever")
    if draws.any():
        drawn = weighted_sums(1 * move, "lever", levers.draws.T, allowance)
        m.add_constraints(drawn <= 0, name="nwa_outage_allowance", mask=draws)
    return move


def _membership(group_of: np.ndarray, groups: int) -> sparse.csr_array:
    """By group and member: 1 where it belongs."""
    return sparse.csr_array((np.ones(len(group_of)), (group_of, np.arange(len(group_of)))), (groups, len(group_of)))
