"""The storage units of a pandapower net."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import (
    add_table,
    output_limits,
    unique_names,
)
from pypsa_nwa.io.networks.pandapower.elements import join_by_name, number_column, one_bus_elements
from pypsa_nwa.libraries.networks import NO_PROFILE, note

# A unit without power must not cause a division by zero.
_SMALLEST_MW = 1e-9


def add_storage(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    """Controllable units with limits become storage units. The others become loads at their set point."""
    storage, units = net.storage, one_bus_elements(net, "storage", bus_of)
    # pandapower counts charging as positive.
    max_charge, max_discharge = number_column(storage, "max_p_mw", np.nan), -number_column(storage, "min_p_mw", np.nan)
    dispatched = (
        (number_column(storage, "controllable", 0) > 0)
        & max_charge.notna()
        & max_discharge.notna()
        & storage.max_e_mwh.notna()
    )
    limits = output_limits(-max_charge[dispatched], max_discharge[dispatched])
    hours = (storage.max_e_mwh - number_column(storage, "min_e_mwh", 0))[dispatched] / np.maximum(
        limits["p_nom"], _SMALLEST_MW
    )
    add_table(
        n,
        "StorageUnit",
        join_by_name([units[dispatched].assign(**limits, max_hours=hours, cyclic_state_of_charge=True)]),
    )
    note(n, "These storage units are lossless, and end where they began", units["name"][dispatched])
    units = units.assign(
        p_set=storage.p_mw * storage.scaling, q_set=number_column(storage, "q_mvar", 0) * storage.scaling
    )
    held = join_by_name([units.assign(carrier="shunt", profile=units.profile.replace("", NO_PROFILE))[~dispatched]])
    add_table(n, "Load", held.set_axis(unique_names([*n.loads.index, *held.index])[len(n.loads) :]))
    note(n, "These storage units are not controllable and are held at their set point, as loads", held.index)
