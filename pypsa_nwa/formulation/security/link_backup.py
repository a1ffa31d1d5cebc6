"""Where only HVDC links join two buses, those that remain after an outage must be able to carry the flow of all."""

import linopy
import numpy as np

from pypsa_nwa.formulation.axes import Axes, labelled
from pypsa_nwa.formulation.pypsa_model import exists
from pypsa_nwa.formulation.security.flow_parts import FlowParts, lost_circuits
from pypsa_nwa.horizon.setup import Setup


def add_link_backup(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Two rows for each such outage and step, one for each direction."""
    assert setup.outages is not None
    backed_up = [
        (stage, outage)
        for stage, outages in enumerate(setup.outages.by_stage, 1)
        for outage in outages
        if outage.has_backup
    ]
    if not backed_up:
        return
    parts = FlowParts(m, setup, axes)
    of_parts = parts.branches.iloc[parts.branch_of]
    for number, (stage, outage) in enumerate(backed_up):
        bus0, bus1 = parts.branches.loc[next(iter(outage.lost)), ["bus0", "bus1"]]
        is_beside = of_parts.is_link & of_parts.bus0.isin([bus0, bus1]) & of_parts.bus1.isin([bus0, bus1])
        beside = parts.part[is_beside.to_numpy()]
        runs_forward = (of_parts.bus0 == bus0).to_numpy()[beside]
        circuits = parts.circuits[beside]
        remaining = (circuits - lost_circuits(parts.branches, [outage]).toarray()[0, parts.branch_of[beside]]).clip(
            min=0
        )
        flow, share = parts.flow.sel(part=beside), axes.in_each_snapshot(parts.share.sel(part=beside))
        transfer = (flow * labelled(np.where(runs_forward, circuits, -circuits), beside)).sum("part")
        for direction, sign, is_along in (("forward", 1, runs_forward), ("reverse", -1, ~runs_forward)):
            limits = np.where(is_along, parts.limit[:, beside], parts.reverse_limit[:, beside])
            capacity = axes.by_snapshot(np.where(remaining > 0, limits, 0.0) * remaining, beside).where(
                exists(flow), 0.0
            )
            has_row = (axes.stage_of == stage) & np.isfinite(capacity).all("part")
            room = (share * capacity.where(has_row, 0.0)).sum("part")
            m.add_constraints(sign * transfer <= room, name=f"nwa_link_backup_{direction}_{number}", mask=has_row)
