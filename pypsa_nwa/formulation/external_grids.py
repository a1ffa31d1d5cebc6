"""External grids hold their angles. `horizon/assets/external_grids.py` explains their ties."""

import linopy

from pypsa_nwa.formulation.axes import Axes, axis
from pypsa_nwa.formulation.pypsa_model import dispatch_of
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import ties


def hold_angles(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Nothing flows on a tie while the grid is intact."""
    if len(names := ties(setup.network)):
        m.add_constraints(dispatch_of(m, axes, "Transformer-s", axis("name", names)) == 0, name="nwa_held_angles")
