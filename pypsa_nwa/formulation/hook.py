"""The planning problem, as additions to PyPSA's multi-period model. docs/formulation.md has the maths."""

import linopy

from pypsa_nwa.formulation.algebra import Algebra
from pypsa_nwa.formulation.angle_limits import add_angle_limits
from pypsa_nwa.formulation.circuits import add_circuits
from pypsa_nwa.formulation.commitment import add_commitment_within_days
from pypsa_nwa.formulation.day_boundaries import separate_days
from pypsa_nwa.formulation.exclusivity import Switch, add_existing_switches
from pypsa_nwa.formulation.operating_costs import add_curtailment_penalty, weigh_start_ups
from pypsa_nwa.formulation.phase_shifts import add_phase_shifts
from pypsa_nwa.formulation.stock_limits import add_stock_limits
from pypsa_nwa.formulation.storage import add_storage
from pypsa_nwa.formulation.transmission_limits import count_circuits_in_limits
from pypsa_nwa.horizon.setup import Setup


def add_planning(setup: Setup, model: linopy.Model) -> list[Switch]:
    """Add the whole problem to `model`, and return its charge-or-discharge switches.

    PyPSA has written the existing grid's dispatch, flows, balances and costs.
    """
    a = Algebra(setup, model)
    separate_days(a)
    add_commitment_within_days(a)
    add_stock_limits(a)
    add_phase_shifts(a)
    add_circuits(a)
    add_angle_limits(a)
    count_circuits_in_limits(a)
    switches = add_storage(a) + add_existing_switches(a)
    add_curtailment_penalty(a)
    weigh_start_ups(a)
    a.write_objective()
    return switches
