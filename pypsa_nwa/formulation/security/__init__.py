"""The plan survives each outage. docs/formulation.md has the maths."""

import linopy

from pypsa_nwa.formulation.axes import Axes
from pypsa_nwa.formulation.exclusivity import Switch
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.security.levers import LeverTable, add_levers
from pypsa_nwa.formulation.security.outage_grids import add_outage_grids
from pypsa_nwa.formulation.security.reserves import add_reserves
from pypsa_nwa.horizon.setup import Setup


def add_security(m: linopy.Model, setup: Setup, axes: Axes) -> tuple[tuple[FlowParts, LeverTable] | None, list[Switch]]:
    """Hold reserves, and write the grid after each outage unless the solver is to add what it needs of those.

    Returns what the solver needs for that, and any switches.
    """
    if setup.outages is None:
        return None, []
    add_reserves(m, setup, axes)
    parts = FlowParts(m, setup, axes)
    levers, switches = add_levers(m, setup, axes, parts)
    if setup.writes_out_outages:
        add_outage_grids(m, setup, axes, parts, levers)
    return (parts, levers), switches
