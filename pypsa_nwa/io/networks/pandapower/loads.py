"""The loads, motors, ward equivalents and shunts of a pandapower net."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import (
    add_shunts,
    add_table,
    output_limits,
    unique_names,
)
from pypsa_nwa.io.networks.pandapower.costs import marginal_costs, priced
from pypsa_nwa.io.networks.pandapower.elements import (
    balance_phases,
    element_names,
    join_by_name,
    number_column,
    one_bus_elements,
    text_column,
)
from pypsa_nwa.libraries.networks import NO_PROFILE, note


def add_loads(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    load, motor = net.load, net.motor
    dispatched = is_dispatched_load(net)
    drawn = motor.pn_mech_mw / motor.efficiency_percent * motor.loading_percent * motor.scaling
    parts = [
        one_bus_elements(net, "load", bus_of).assign(p_set=load.p_mw * load.scaling, q_set=load.q_mvar * load.scaling)[
            ~dispatched
        ],
        one_bus_elements(net, "motor", bus_of).assign(p_set=drawn, q_set=drawn * np.tan(np.arccos(motor.cos_phi))),
    ]
    uneven = balance_phases(n, net, "asymmetric_load")
    parts.append(
        one_bus_elements(net, "asymmetric_load", bus_of).assign(
            p_set=uneven.p_mw * uneven.scaling, q_set=uneven.q_mvar * uneven.scaling
        )
    )
    for table in ("ward", "xward"):
        ward = net[table]
        parts.append(
            one_bus_elements(net, table, bus_of).assign(
                p_set=ward.ps_mw + ward.pz_mw, q_set=ward.qs_mvar + ward.qz_mvar
            )
        )
        note(n, f"These {table} equivalents are constant loads", element_names(net, table))
    add_table(n, "Load", join_by_name(parts))
    note(
        n,
        "These controllable loads are held at their set point",
        element_names(net, "load")[(number_column(load, "controllable", 0) > 0) & ~dispatched],
    )
    shunts = one_bus_elements(net, "shunt", bus_of)
    tabled = number_column(net.shunt, "step_dependency_table", 0) > 0
    note(n, "These shunts are taken as their step times their power, without their table", shunts["name"][tabled])
    steps = net.shunt.step * (net.shunt.bus.map(net.bus.vn_kv) / net.shunt.vn_kv).fillna(1) ** 2
    shunts = shunts.assign(p=net.shunt.p_mw * steps, q=-net.shunt.q_mvar * steps)[shunts.active]
    add_shunts(n, shunts.set_axis(unique_names([*n.loads.index, *shunts["name"]])[len(n.loads) :]))


def is_dispatched_load(net: Any) -> pd.Series:
    """Whether each load is controllable, with a limit and a cost to be dispatched by, and no profile."""
    load = net.load
    has_cost = load.index.isin([index for table, index in priced(net) if table == "load"])
    limited = number_column(load, "max_p_mw", np.nan).notna()
    return (number_column(load, "controllable", 0) > 0) & limited & has_cost & (text_column(load, "profile") == "")


def loads_as_generators(net: Any, bus_of: pd.Series) -> pd.DataFrame:
    """A dispatched load is a generator whose output is negative."""
    load = net.load
    low, high = number_column(load, "min_p_mw", 0), number_column(load, "max_p_mw", 0)
    cost, curved = marginal_costs(net, "load", low, high)
    part = one_bus_elements(net, "load", bus_of).assign(
        **output_limits(-high, -low),
        nwa_set_point=False,
        marginal_cost=-cost,
        curved=curved,
        carrier="controllable load",
        set_point=-load.p_mw * load.scaling,
        control="PQ",
        q_set=-load.q_mvar * load.scaling,
        unlimited=False,
        profile=NO_PROFILE,
    )
    return part[is_dispatched_load(net)]
