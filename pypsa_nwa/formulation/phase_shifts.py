"""The phase shifts of existing transformers."""

import linopy
import numpy as np

from pypsa_nwa.formulation.axes import Axes, axis
from pypsa_nwa.formulation.pypsa_model import ABSENT, dispatch_of
from pypsa_nwa.horizon.setup import Setup

_CYCLES = "Kirchhoff-Voltage-Law"


def add_phase_shifts(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Put the shifts of existing transformers into PyPSA's cycle rows, which before 1.3 leave them out.

    The angle across a transformer is `x * (flow + shift / x)`. So a shift enters each cycle as a
    flow of `shift / x` would. Where PyPSA has put the shift there already, this sets the same value again.
    """
    transformers = setup.network.transformers
    shifters = transformers[(transformers.phase_shift != 0) & transformers.active]
    if shifters.empty or _CYCLES not in m.constraints:
        return
    flow = dispatch_of(m, axes, "Transformer-s", axis("name", shifters.index))
    # By the label of a variable. The spare last entry is that of an absent one.
    equivalent_flow = np.zeros(m.shape[1] + 1)
    equivalent_flow[flow.labels.to_numpy()] = np.radians(shifters.phase_shift) / shifters.x_pu_eff
    equivalent_flow[ABSENT] = 0

    cycles = m.constraints[_CYCLES]
    shift = cycles.coeffs * cycles.vars.copy(data=equivalent_flow[cycles.vars])
    cycles.update(rhs=-shift.sum("_term"))
