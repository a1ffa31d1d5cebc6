"""The lines, transformers, impedances and switches of a pandapower net.

Impedances are taken from the per-unit case that pandapower builds for its own power flow, so taps,
parallel circuits and three-winding transformers mean here what they mean there.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.networks.conversion import (
    add_branches,
    add_table,
    unique_names,
)
from pypsa_nwa.io.networks.pandapower.elements import (
    BRANCH_ENDS,
    REACTIVE_ONLY_TABLES,
    element_names,
    in_service,
    number_column,
)
from pypsa_nwa.libraries import pandapower_import, pandapower_internals
from pypsa_nwa.libraries.networks import note

# pandapower's own test cases give this size to a transformer that has no rating in their MATPOWER source.
_NO_RATING_MVA = 99.999


def add_ac_branches(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, SHIFT, TAP

    matrix, rows = _per_unit_case(net)
    parts = []
    for table in (table for table in BRANCH_ENDS if len(net[table])):
        part = _windings(n, net, bus_of) if table == "trafo3w" else _two_ended(net, table, bus_of)
        values = matrix[slice(*rows[table])]
        parts.append(
            part.assign(
                r=values[:, BR_R],
                x=values[:, BR_X],
                b=values[:, BR_B],
                ratio=values[:, TAP],
                shift=values[:, SHIFT],
            )
        )
    switches = net.switch[(net.switch.et == "b") & (number_column(net.switch, "z_ohm", 0) > 0)]
    if len(switches):
        # pandapower gives such a switch twice as much resistance as reactance.
        x = switches.z_ohm / np.sqrt(5) * net.sn_mva / net.bus.vn_kv[switches.bus].to_numpy() ** 2
        live = switches.closed & switches.bus.map(net.bus.in_service) & switches.element.map(net.bus.in_service)
        ends = {
            "bus0": switches.bus.map(bus_of),
            "bus1": switches.element.map(bus_of),
            "name": element_names(net, "switch")[switches.index],
            "rating": np.sqrt(3)
            * number_column(switches, "in_ka", 0).replace(0, np.inf)
            * switches.bus.map(net.bus.vn_kv),
        }
        parts.append(pd.DataFrame({**ends, "active": live, "r": 2 * x, "x": x, "transformer": False}))
    rated = net.switch.closed.astype(bool) & (number_column(net.switch, "in_ka", 0) > 0)
    unchecked = element_names(net, "switch")[rated & ~net.switch.index.isin(switches.index)]
    note(n, "The ratings of these switches are left out", unchecked)
    if not parts:
        return
    defaults = {
        "b": 0.0,
        "ratio": 1.0,
        "shift": 0.0,
        "rating": np.inf,
        "s_max_pu": 1.0,
        "num_parallel": 1.0,
        "length": 0.0,
    }
    table = (
        pd.concat(parts)
        .reindex(columns=[*defaults, "name", "bus0", "bus1", "active", "r", "x", "transformer"])
        .fillna(defaults)
    )
    table.index = unique_names(table.pop("name"))
    table = table.astype({"active": bool, "transformer": bool})
    note(n, "Closed switches short these branches, which are left out", table.index[table.bus0 == table.bus1])
    note(n, "These branches have no rating and are unlimited", table.index[np.isinf(table.rating)])
    add_branches(n, table[table.bus0 != table.bus1], net.sn_mva)
    lossy = [name for t in ("trafo", "trafo3w") for name in element_names(net, t)[net[t].pfe_kw > 0]]
    note(n, "The iron losses of these transformers are left out", lossy)
    for kind, columns in (("line", ["g_us_per_km"]), ("impedance", ["gf_pu", "gt_pu"])):
        leaking = sum(number_column(net[kind], column, 0).abs() for column in columns) > 0
        note(
            n, f"The losses in the conductance of these {kind} elements are left out", element_names(net, kind)[leaking]
        )
    impedances = element_names(net, "impedance")
    note(n, "These impedances are rated at their sn_mva, as in pandapower's optimal power flow", impedances)
    uneven = number_column(net.impedance, "xft_pu", 0) != number_column(net.impedance, "xtf_pu", 0)
    note(n, "These impedances have their from-to reactance in both directions", impedances[uneven])


def _per_unit_case(net: Any) -> tuple[np.ndarray, dict[str, tuple[int, int]]]:
    """pandapower's branch matrix with every element switched in, and each table's rows in it."""
    pp = pandapower_import.pandapower()
    from pandapower.converter.pypower.to_ppc import to_ppc

    whole = copy.deepcopy(net)
    for table in ("bus", *BRANCH_ENDS):
        whole[table]["in_service"] = True
    whole.switch = whole.switch[whole.switch.et == "b"].assign(closed=False)
    for table in ("gen", "ext_grid", "dcline", "xward", *REACTIVE_ONLY_TABLES):
        whole[table] = whole[table].iloc[:0]
    # Limits play no part here, and pandapower fails on them where their columns have no type, as in SimBench.
    whole.gen = whole.gen.drop(columns=whole.gen.filter(regex="^(min|max)_").columns)
    pp.create_gens(whole, whole.bus.index[:1], p_mw=0.0, slack=True)
    try:
        to_ppc(whole, init="flat", mode="pf", calculate_voltage_angles=True, check_connectivity=False)
    except Exception as error:
        raise InputError(f"pandapower cannot build a power flow case from this net: {error}") from error
    return pandapower_internals.branch_matrix(whole), pandapower_internals.branch_rows(whole)


def _two_ended(net: Any, table: str, bus_of: pd.Series) -> pd.DataFrame:
    elements, (start, end) = net[table], BRANCH_ENDS[table]
    count = number_column(elements, "parallel", 1)
    if table == "line":
        rating = np.sqrt(3) * elements.max_i_ka * elements[start].map(net.bus.vn_kv)
    elif table == "trafo":
        rating = elements.sn_mva.mask(elements.sn_mva == _NO_RATING_MVA, np.inf)
    else:
        rating = elements.sn_mva
    rating = rating * count * number_column(elements, "df", 1)
    return pd.DataFrame(
        {
            "name": element_names(net, table),
            "bus0": elements[start].map(bus_of),
            "bus1": elements[end].map(bus_of),
            "active": in_service(net, table, [start, end], table[0]),
            "rating": rating.mask(rating == 0, np.inf),
            "s_max_pu": number_column(elements, "max_loading_percent", 100).replace(0, 100) / 100,
            "num_parallel": count,
            "length": number_column(elements, "length_km", 0),
            "transformer": table == "trafo",
        }
    )


def _windings(n: pypsa.Network, net: Any, bus_of: pd.Series) -> pd.DataFrame:
    """Three transformers round a star bus: all the high sides, then the middle, then the low."""
    elements, names = net.trafo3w, element_names(net, "trafo3w")
    stars = pd.Series(unique_names([*n.buses.index, *(names + " star")])[len(n.buses) :], elements.index)
    add_table(n, "Bus", n.buses.loc[elements.hv_bus.map(bus_of), ["v_nom", "x", "y"]].set_axis(stars))
    note(n, "These three-winding transformers are each three transformers round a star bus", names)
    parts = []
    for side in ("hv", "mv", "lv"):
        outer = elements[f"{side}_bus"].map(bus_of)
        part = {
            "name": names + f" {side}",
            "bus0": outer if side == "hv" else stars,
            "bus1": stars if side == "hv" else outer,
            "active": in_service(net, "trafo3w", [f"{side}_bus"], "t3"),
            "rating": elements[f"sn_{side}_mva"],
            "s_max_pu": number_column(elements, "max_loading_percent", 100).replace(0, 100) / 100,
        }
        parts.append(pd.DataFrame(part).assign(transformer=True))
    return pd.concat(parts)
