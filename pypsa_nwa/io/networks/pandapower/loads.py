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
    """Add everything that draws a fixed power."""
    load, motor = net.load, net.motor
    dispatched = is_dispatched_load(net)
    motor_mw = motor.pn_mech_mw / motor.efficiency_percent * motor.loading_percent * motor.scaling
    motor_mvar = motor_mw * np.tan(np.arccos(motor.cos_phi))
    asymmetric = balance_phases(n, net, "asymmetric_load")

    def fixed_loads(table: str, p_mw: pd.Series, q_mvar: pd.Series) -> pd.DataFrame:
        return one_bus_elements(net, table, bus_of).assign(p_set=p_mw, q_set=q_mvar)

    parts = [
        fixed_loads("load", load.p_mw * load.scaling, load.q_mvar * load.scaling)[~dispatched],
        fixed_loads("motor", motor_mw, motor_mvar),
        fixed_loads("asymmetric_load", asymmetric.p_mw * asymmetric.scaling, asymmetric.q_mvar * asymmetric.scaling),
    ]
    for table in ("ward", "xward"):
        ward = net[table]
        parts.append(fixed_loads(table, ward.ps_mw + ward.pz_mw, ward.qs_mvar + ward.qz_mvar))
        note(n, f"These {table} equivalents are constant loads", element_names(net, table))
    add_table(n, "Load", join_by_name(parts))
    note(
        n,
        "These controllable loads are held at their set point",
        element_names(net, "load")[(number_column(load, "controllable", 0) > 0) & ~dispatched],
    )
    _add_shunts(n, net, bus_of)


def _add_shunts(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    shunts = one_bus_elements(net, "shunt", bus_of)
    has_step_table = number_column(net.shunt, "step_dependency_table", 0) > 0
    note(
        n, "These shunts are taken as their step times their power, without their table", shunts["name"][has_step_table]
    )
    # The power is given for one step at the rated voltage, and grows with the square of the voltage.
    scale = net.shunt.step * (net.shunt.bus.map(net.bus.vn_kv) / net.shunt.vn_kv).fillna(1) ** 2
    shunts = shunts.assign(p=net.shunt.p_mw * scale, q=-net.shunt.q_mvar * scale)[shunts.active]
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
