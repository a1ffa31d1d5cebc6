"""External grids hold their angles. `horizon/assets/external_grids.py` explains their ties."""

from itertools import combinations

import linopy

from pypsa_nwa.formulation.axes import Axes, axis
from pypsa_nwa.formulation.pypsa_model import dispatch_of, exists
from pypsa_nwa.horizon.assets.external_grids import held_grids
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import ties


def hold_angles(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Nothing flows on a tie while the grid is intact. Those at one bus share its infeed equally, as in pandapower."""
    if len(names := ties(setup.network)):
        flow = dispatch_of(m, axes, "Transformer-s", axis("name", names))
        m.add_constraints(flow == 0, name="nwa_held_angles", mask=exists(flow))
    groups = held_grids(setup.network).groupby("bus").groups.values()
    for number, pair in enumerate(pair for names in groups for pair in combinations(names, 2)):
        power = dispatch_of(m, axes, "Generator-p", axis("name", list(pair)))
        first, other = (power.isel(name=position, drop=True) for position in (0, 1))
        both_serve = exists(power).all("name")
        m.add_constraints(first - other == 0, name=f"nwa_equal_infeeds_{number}", mask=both_serve)
