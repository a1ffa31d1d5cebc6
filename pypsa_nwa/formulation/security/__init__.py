"""The plan survives each outage. docs/formulation.md has the maths."""

import linopy

from pypsa_nwa.formulation.axes import Axes
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.security.link_backup import add_link_backup
from pypsa_nwa.formulation.security.outage_grids import add_outage_grids
from pypsa_nwa.formulation.security.reserves import add_reserves
from pypsa_nwa.horizon.setup import Setup


def add_security(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Hold reserves, and write the grid after each outage unless the solver is to add what it needs of those."""
    if setup.outages is None:
        return
    add_reserves(m, setup, axes)
    add_link_backup(m, setup, axes)
    if setup.writes_out_outages:
        add_outage_grids(m, setup, axes, FlowParts(m, setup, axes))
