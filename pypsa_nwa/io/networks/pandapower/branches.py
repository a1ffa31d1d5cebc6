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
from pypsa_nwa.libraries.networks import EMERGENCY_RATING, HAS_OUTAGE_LIMITS, PART_OF, note

# A column that rates an impedance in MVA where its sn_mva is only a base. 0 means no limit.
IMPEDANCE_RATING = "nwa_rating_mva"
# pandapower's own test cases give this size to a transformer that has no rating in their MATPOWER source.
_NO_RATING_MVA = 99.999
# pandapower gives a switch with an impedance twice as much resistance as reactance.
_SWITCH_R_OVER_X = 2
# The values of the columns that some kinds of branch do not have.
_DEFAULTS = {
    "b": 0.0,
    "ratio": 1.0,
    "shift": 0.0,
    "rating": np.inf,
    "s_max_pu": 1.0,
    "num_parallel": 1.0,
    "length": 0.0,
    PART_OF: "",
}


def add_ac_branches(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    """Add every branch but the DC lines, and note what is approximated."""
    parts = _branches_with_impedances(n, net, bus_of)
    switches = net.switch[(net.switch.et == "b") & (number_column(net.switch, "z_ohm", 0) > 0)]
    if len(switches):
        parts.append(_switches_as_branches(net, switches, bus_of))
    rated = net.switch.closed.astype(bool) & (number_column(net.switch, "in_ka", 0) > 0)
    ignored_ratings = element_names(net, "switch")[rated & ~net.switch.index.isin(switches.index)]
    note(n, "The ratings of these switches are left out", ignored_ratings)
    if not parts:
        return
    table = (
        pd.concat(parts)
        .reindex(columns=[*_DEFAULTS, "name", "bus0", "bus1", "active", "r", "x", "transformer", EMERGENCY_RATING])
        .fillna(_DEFAULTS)
    )
    table.index = unique_names(table.pop("name"))
    table = table.astype({"active": bool, "transformer": bool})
    if table[EMERGENCY_RATING].notna().any():
        n.meta[HAS_OUTAGE_LIMITS] = True
        note(n, "Each max_loading_percent_nminus1 is the limit after an outage, as the branch's emergency_rating.")
    else:
        del table[EMERGENCY_RATING]
    if not len(net.trafo3w):
        del table[PART_OF]
    note(n, "Closed switches short these branches, which are left out", table.index[table.bus0 == table.bus1])
    note(n, "These branches have no rating and are unlimited", table.index[np.isinf(table.rating)])
    add_branches(n, table[table.bus0 != table.bus1], net.sn_mva)
    _note_approximations(n, net)


def _branches_with_impedances(n: pypsa.Network, net: Any, bus_of: pd.Series) -> list[pd.DataFrame]:
    """A table for each kind of branch that the net has, with pandapower's own per-unit values."""
    from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, SHIFT, TAP

    matrix, rows = _per_unit_case(net)
    parts = []
    for table in BRANCH_ENDS:
        if len(net[table]) == 0:
            continue
        part = _windings(n, net, bus_of) if table == "trafo3w" else _two_ended(net, table, bus_of)
        first, end = rows[table]
        values = matrix[first:end]
        part = part.assign(r=values[:, BR_R], x=values[:, BR_X], b=values[:, BR_B])
        parts.append(part.assign(ratio=values[:, TAP], shift=values[:, SHIFT]))
    return parts


def _switches_as_branches(net: Any, switches: pd.DataFrame, bus_of: pd.Series) -> pd.DataFrame:
    """Switches between two buses that have an impedance."""
    x_ohm = switches.z_ohm / np.sqrt(1 + _SWITCH_R_OVER_X**2)
    x_pu = x_ohm * net.sn_mva / net.bus.vn_kv[switches.bus].to_numpy() ** 2
    rated_ka = number_column(switches, "in_ka", 0).replace(0, np.inf)
    return pd.DataFrame(
        {
            "bus0": switches.bus.map(bus_of),
            "bus1": switches.element.map(bus_of),
            "name": element_names(net, "switch")[switches.index],
            "rating": np.sqrt(3) * rated_ka * switches.bus.map(net.bus.vn_kv),
            "active": switches.closed & switches.bus.map(net.bus.in_service) & switches.element.map(net.bus.in_service),
            "r": _SWITCH_R_OVER_X * x_pu,
            "x": x_pu,
            "transformer": False,
        }
    )


def _note_approximations(n: pypsa.Network, net: Any) -> None:
    with_iron_losses: list[str] = []
    for table in ("trafo", "trafo3w"):
        with_iron_losses.extend(element_names(net, table)[net[table].pfe_kw > 0])
    note(n, "The iron losses of these transformers are left out", with_iron_losses)
    for kind, columns in (("line", ["g_us_per_km"]), ("impedance", ["gf_pu", "gt_pu"])):
        has_conductance = sum(number_column(net[kind], column, 0).abs() for column in columns) > 0
        note(
            n,
            f"The losses in the conductance of these {kind} elements are left out",
            element_names(net, kind)[has_conductance],
        )
    impedances = element_names(net, "impedance")
    if IMPEDANCE_RATING not in net.impedance:
        note(n, "These impedances are rated at their sn_mva, as in pandapower's optimal power flow", impedances)
    is_asymmetric = number_column(net.impedance, "xft_pu", 0) != number_column(net.impedance, "xtf_pu", 0)
    note(n, "These impedances have their from-to reactance in both directions", impedances[is_asymmetric])


def _per_unit_case(net: Any) -> tuple[np.ndarray, dict[str, tuple[int, int]]]:
    """pandapower's branch matrix with every element switched in, and each table's rows in it."""
    pp = pandapower_import.pandapower()
    from pandapower.converter.pypower.to_ppc import to_ppc

    switched_in = copy.deepcopy(net)
    for table in ("bus", *BRANCH_ENDS):
        switched_in[table]["in_service"] = True
    switched_in.switch = switched_in.switch[switched_in.switch.et == "b"].assign(closed=False)
    for table in ("gen", "ext_grid", "dcline", "xward", *REACTIVE_ONLY_TABLES):
        switched_in[table] = switched_in[table].iloc[:0]
    # Limits play no part here, and pandapower fails on them where their columns have no type, as in SimBench.
    switched_in.gen = switched_in.gen.drop(columns=switched_in.gen.filter(regex="^(min|max)_").columns)
    pp.create_gens(switched_in, switched_in.bus.index[:1], p_mw=0.0, slack=True)
    try:
        to_ppc(switched_in, init="flat", mode="pf", calculate_voltage_angles=True, check_connectivity=False)
    except Exception as error:
        raise InputError(f"pandapower cannot build a power flow case from this net: {error}") from error
    return pandapower_internals.branch_matrix(switched_in), pandapower_internals.branch_rows(switched_in)


def _two_ended(net: Any, table: str, bus_of: pd.Series) -> pd.DataFrame:
    """The lines, two-winding transformers or impedances, without their per-unit values."""
    elements = net[table]
    start, end = BRANCH_ENDS[table]
    # A switch names the kind of its element by the first letter: "l" for a line, "t" for a transformer.
    switch_type = table[0]
    count = number_column(elements, "parallel", 1)
    if table == "line":
        rating = np.sqrt(3) * elements.max_i_ka * elements[start].map(net.bus.vn_kv)
    elif table == "trafo":
        rating = elements.sn_mva.mask(elements.sn_mva == _NO_RATING_MVA, np.inf)
    else:
        rating = number_column(elements, IMPEDANCE_RATING, elements.sn_mva)
    rating = rating * count * number_column(elements, "df", 1)
    return pd.DataFrame(
        {
            "name": element_names(net, table),
            "bus0": elements[start].map(bus_of),
            "bus1": elements[end].map(bus_of),
            "active": in_service(net, table, [start, end], switch_type),
            "rating": rating.mask(rating == 0, np.inf),
            "s_max_pu": _max_loading_pu(elements),
            EMERGENCY_RATING: _emergency_rating(elements),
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
            "s_max_pu": _max_loading_pu(elements),
            EMERGENCY_RATING: _emergency_rating(elements),
            PART_OF: unique_names(names),
        }
        parts.append(pd.DataFrame(part).assign(transformer=True))
    return pd.concat(parts)


def _max_loading_pu(elements: pd.DataFrame) -> pd.Series:
    """The share of its rating that each branch may carry. A limit of 0 means that none is set."""
    return number_column(elements, "max_loading_percent", 100).replace(0, 100) / 100


def _emergency_rating(elements: pd.DataFrame) -> pd.Series:
    """The limit that pandapower's contingency analysis takes, as a factor on the usual one; NaN where none is set."""
    percent = number_column(elements, "max_loading_percent_nminus1", 0).replace(0, np.nan)
    return percent / 100 / _max_loading_pu(elements)
