"""Describes the outages of a model to the solvers, in the model's own columns."""

from dataclasses import dataclass, replace

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.formulation.security.flow_parts import FlowParts, idle_limits, lost_circuits
from pypsa_nwa.formulation.security.levers import LeverTable
from pypsa_nwa.formulation.security.reserves import DOWN, UP
from pypsa_nwa.horizon.security.branches import CANDIDATE
from pypsa_nwa.horizon.security.outage_names import Outage
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.solve.outages.description import IdleLimits, Levers, OutageGrid, SecuredSteps


@dataclass(frozen=True)
class SecuredStage:
    """The steps of one stage, and the names of the outages and branches that they number.

    `candidates` has the name of each branch that is a candidate. `lever_units` is as in `LeverTable.units`.
    """

    steps: SecuredSteps
    outages: list[str]
    branches: pd.Index
    candidates: np.ndarray
    lever_units: pd.DataFrame


def secured_stages(
    setup: Setup, m: linopy.Model, parts: FlowParts, levers: LeverTable, column_of: np.ndarray
) -> list[SecuredStage]:
    """One for each stage that has outages. `column_of` gives the column of each of linopy's labels."""
    assert setup.outages is not None
    flows = column_of[parts.flow.labels.to_numpy()]
    replaced = [m[f"{kind}-s"].labels.sel(name=name).to_numpy() for kind, name in setup.replaced]
    replaced_flows = column_of[np.array(replaced, int).reshape(-1, len(flows)).T]
    reserves = np.zeros((2, len(flows), 0), int)
    if UP in m.variables:
        reserves = column_of[np.array([m[name].labels.to_numpy() for name in (UP, DOWN)])]
    stages = []
    for stage, outages in enumerate(setup.outages.by_stage):
        snapshots = np.flatnonzero(setup.steps.stage == stage + 1)
        # An HVDC candidate has no flow for a count of 0, but needs that part for a plan that lacks it.
        in_service = parts.branch_of[flows[snapshots[0]] >= 0]
        used = np.flatnonzero(np.isin(parts.branch_of, in_service))
        if not outages:
            continue
        grid, buses = _grid(setup, parts, used, outages, setup.study.stages[stage].year)
        feeds = levers.feeds[:, setup.network.buses.index.get_indexer(buses)]
        is_on_grid = np.diff(feeds.indptr) == np.diff(levers.feeds.indptr)
        own = np.flatnonzero(is_on_grid & (levers.serves[stage].sum(axis=0) > 0))
        own_levers = Levers(feeds[own], levers.draws[own], levers.is_forced[own], levers.serves[stage][:, own])
        grid, responders = replace(grid, levers=own_levers if len(own) else None), setup.responders().bus.isin(buses)
        share = parts.share.isel(stage=stage, part=used)
        columns, factors = _as_matrix(share, column_of)
        steps = SecuredSteps(
            grid,
            snapshots,
            flows=flows[np.ix_(snapshots, used)],
            replaced_flows=replaced_flows[snapshots],
            limits=parts.limit[np.ix_(snapshots, used)],
            reserves=np.where(responders, reserves[:, snapshots], -1),
            share_columns=columns,
            share_factors=factors,
            share_constants=share.const.to_numpy(),
            levers=column_of[levers.labels[np.ix_(snapshots, own)]],
        )
        branches = parts.branches.iloc[np.unique(parts.branch_of[used])]
        candidates = branches.name.where(branches.component == CANDIDATE).to_numpy(object)
        names = [outage.name for outage in outages]
        stages.append(SecuredStage(steps, names, branches.index, candidates, levers.units.iloc[own]))
    return stages


def _grid(
    setup: Setup, parts: FlowParts, used: np.ndarray, outages: list[Outage], year: int
) -> tuple[OutageGrid, pd.Index]:
    """The grid of the parts `used`, and the names of its buses."""
    positions, branch_of = np.unique(parts.branch_of[used], return_inverse=True)
    branches = parts.branches.iloc[positions]
    buses = pd.Index([*branches.bus0, *branches.bus1]).unique()
    lost = lost_circuits(parts.branches, outages)[:, positions]
    is_used = np.arange(np.diff(lost.indptr).max(initial=1)) < np.diff(lost.indptr)[:, None]
    lost_branches, counts = np.zeros(is_used.shape, int), np.zeros(is_used.shape)
    lost_branches[is_used], counts[is_used] = lost.indices, lost.data
    # Only a plan that is sought has fractions of circuits.
    limits = IdleLimits(
        lambda: np.zeros((0, len(positions))) if setup.given_plan else idle_limits(setup, year, outages)[:, positions]
    )
    responder_buses = buses.get_indexer(setup.responders().bus)
    grid = OutageGrid(
        ends=np.column_stack([buses.get_indexer(branches.bus0), buses.get_indexer(branches.bus1)]),
        susceptance=(branches.x.abs().median() / branches.x).fillna(0).to_numpy(),
        emergency=branches.emergency_rating.to_numpy(),
        branch_of=branch_of,
        circuits=parts.circuits[used],
        lost_branches=lost_branches,
        lost_circuits=counts,
        idle_limits=limits,
        responder_buses=responder_buses.clip(min=0),
    )
    return grid, buses


def _as_matrix(expression: linopy.LinearExpression, column_of: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The columns in an expression by part, and its factors on them."""
    labels, factors = (array.transpose("part", "_term").to_numpy() for array in (expression.vars, expression.coeffs))
    part, term = np.nonzero((column_of[labels] >= 0) & (np.nan_to_num(factors) != 0))
    columns, position = np.unique(column_of[labels[part, term]], return_inverse=True)
    return columns, sparse.csr_array((factors[part, term], (part, position)), (len(labels), len(columns)))
