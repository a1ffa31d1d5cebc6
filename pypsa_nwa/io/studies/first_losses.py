"""Proposes how much generation one outage may cut off."""

import math

import numpy as np
import pypsa

from pypsa_nwa.horizon.assets.existing import static_copy
from pypsa_nwa.horizon.security.branches import branch_table, in_service_in
from pypsa_nwa.horizon.security.bus_sizes import bus_sizes
from pypsa_nwa.horizon.security.outage_names import NamedOutages
from pypsa_nwa.horizon.security.separations import Separations
from pypsa_nwa.horizon.security.shedding import shedding_units
from pypsa_nwa.horizon.time.timeline import own_snapshots
from pypsa_nwa.libraries.networks import UNLIMITED_MW
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.security import Security


def most_generation_to_trip(n: pypsa.Network) -> float:
    """The MW of the largest plant or HVDC link, or of all units on a spur without load, rounded up to two digits."""
    grid, security, period = static_copy(n), Security(), max(n.investment_periods, default=None)
    year = period or int(max(n.c[kind].static.build_year.to_numpy().max(initial=0) for kind in ("Line", "Generator")))
    shedding, branches = shedding_units(n, security), branch_table(grid, Study(security=security))
    sizes, branches = bus_sizes(grid, own_snapshots(n, period), year, shedding), branches[in_service_in(branches, year)]
    parts = Separations(branches, n.buses.index, sizes, None, responds=False)
    spurs = map(parts.cut_off_today, NamedOutages(grid, branches, security).wanted)
    plants = grid.generators.drop(shedding).query("active")
    amounts = np.array(
        [
            *((sizes.plants + sizes.storage)[buses].sum() for buses in spurs if not sizes.load[buses].any()),
            *plants.p_nom * plants.sign,
            *grid.links.p_nom[branches.name[branches.component == "Link"]],
        ]
    )
    most = amounts[amounts < UNLIMITED_MW].max(initial=0)
    step = 10.0 ** (math.floor(math.log10(most)) - 1) if most else 1.0
    return float(f"{math.ceil(most / step) * step:.2g}")
