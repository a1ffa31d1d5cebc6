"""The phase shifts of existing transformers."""

import numpy as np

from pypsa_nwa.formulation.algebra import Algebra


def add_phase_shifts(a: Algebra) -> None:
    """Put the shifts of existing transformers into PyPSA's cycle rows, which before 1.3 leave them out.

    A transformer's flow enters a cycle with a multiple of its reactance, and its shift with the same
    multiple. Where PyPSA has put the shift there already, this sets the same value again.
    """
    transformers, name = a.setup.network.transformers, "Kirchhoff-Voltage-Law"
    shifters = transformers[(transformers.phase_shift != 0) & transformers.active]
    if shifters.empty or name not in a.m.constraints:
        return
    labels = a.labels("Transformer-s", shifters.index)
    equivalent = np.zeros(a.m.variables["Transformer-s"].labels.max().item() + 2)
    equivalent[labels] = np.radians(shifters.phase_shift) / shifters.x_pu_eff
    equivalent[-1] = 0
    cycles = a.m.constraints[name]
    shift = cycles.coeffs * equivalent[cycles.vars.transpose(*cycles.coeffs.dims).clip(max=len(equivalent) - 1)]
    cycles.update(rhs=-shift.sum("_term"))
