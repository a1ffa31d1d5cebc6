"""The planning problem, as additions to PyPSA's multi-period model. docs/formulation.md has the maths."""

from typing import NamedTuple

import linopy

from pypsa_nwa.formulation.angle_limits import add_angle_limits
from pypsa_nwa.formulation.axes import Axes
from pypsa_nwa.formulation.choices import add_choices
from pypsa_nwa.formulation.circuits import add_circuits
from pypsa_nwa.formulation.commitment import add_commitment_within_days
from pypsa_nwa.formulation.day_boundaries import separate_days
from pypsa_nwa.formulation.exclusivity import Switch, add_existing_switches
from pypsa_nwa.formulation.external_grids import hold_angles
from pypsa_nwa.formulation.flexibility import add_flexibility
from pypsa_nwa.formulation.hvdc import add_hvdc_losses
from pypsa_nwa.formulation.operating_costs import add_curtailment_penalty, weigh_start_ups
from pypsa_nwa.formulation.phase_shifts import add_phase_shifts
from pypsa_nwa.formulation.security import add_security
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.security.levers import LeverTable
from pypsa_nwa.formulation.stock_limits import add_stock_limits
from pypsa_nwa.formulation.storage import add_storage
from pypsa_nwa.formulation.transmission_limits import count_circuits_in_limits
from pypsa_nwa.formulation.year_levels import carry_levels
from pypsa_nwa.horizon.setup import Setup


class Written(NamedTuple):
    """What the solvers must know of a model: its charge-or-discharge switches, and what its outages act on."""

    switches: list[Switch]
    security: tuple[FlowParts, LeverTable] | None


def add_planning(setup: Setup, m: linopy.Model) -> Written:
    """Add the whole problem to the model `m`.

    PyPSA has written the existing grid's dispatch, flows, balances and costs.
    """
    axes = Axes(m, setup)

    # The existing grid, over stages and typical days
    separate_days(m, setup, axes)
    add_commitment_within_days(m, setup, axes)
    add_stock_limits(m, setup, axes)
    add_phase_shifts(m, setup, axes)
    hold_angles(m, setup, axes)

    # What can be built
    add_circuits(m, setup, axes)
    add_angle_limits(m, setup, axes)
    count_circuits_in_limits(m, setup, axes)
    switches = add_storage(m, setup, axes) + add_existing_switches(m, setup, axes) + add_hvdc_losses(m, setup, axes)
    carry_levels(m, setup, axes)
    add_flexibility(m, setup, axes)
    add_choices(m, setup, axes)

    # What it must survive
    security, of_losses = add_security(m, setup, axes)

    # The operating costs that PyPSA lacks
    add_curtailment_penalty(m, setup, axes)
    weigh_start_ups(m, setup, axes)
    return Written(switches + of_losses, security)
