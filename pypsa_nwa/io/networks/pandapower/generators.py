"""The external grids and generators of a pandapower net."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import (
    add_table,
    output_limits,
)
from pypsa_nwa.io.networks.pandapower.costs import marginal_costs
from pypsa_nwa.io.networks.pandapower.elements import (
    GENERATOR_TABLES,
    balance_phases,
    join_by_name,
    number_column,
    one_bus_elements,
    text_column,
)
from pypsa_nwa.io.networks.pandapower.loads import loads_as_generators
from pypsa_nwa.libraries.networks import HOLDS_ANGLE, SET_ANGLE, SET_POINT, note


def add_generators(n: pypsa.Network, net: Any, bus_of: pd.Series) -> pd.Series:
    """Add the generators and the dispatched loads. Returns each one's set point in MW."""
    parts = []
    for table in GENERATOR_TABLES:
        units = balance_phases(n, net, table) if table == "asymmetric_sgen" else net[table]
        part = _as_generators(net, table, units, bus_of)
        parts.append(part)
        if "vm_pu" in units:
            n.buses.loc[part.bus[part.active], "v_mag_pu_set"] = units.vm_pu[part.active].to_numpy(float)
    loads = loads_as_generators(net, bus_of)
    note(n, "These controllable loads are generators of negative output, and do not grow", loads["name"])
    units = join_by_name([*parts, loads])
    note(
        n,
        "These units have no range to dispatch in and are held at their set point",
        units.index[units.nwa_set_point.astype(bool)],
    )
    note(n, "These slack units have no limit", units.index[units.pop("unlimited").astype(bool)])
    note(
        n,
        "These units' cost curves are replaced by their mean slope, with no fixed cost",
        units.index[units.pop("curved").astype(bool)],
    )
    units[HOLDS_ANGLE] = units[HOLDS_ANGLE].eq(True)
    set_points = units.pop("set_point")
    add_table(n, "Generator", units.assign(**{SET_POINT: set_points}).fillna({SET_ANGLE: 0.0}))
    return set_points


def _as_generators(net: Any, table: str, units: pd.DataFrame, bus_of: pd.Series) -> pd.DataFrame:
    """The units of one table with PyPSA's columns. A unit with no range to dispatch in is held at its set point."""
    scaling = number_column(units, "scaling", 1)
    set_point = number_column(units, "p_mw", 0) * scaling
    is_slack = number_column(units, "slack", default=table == "ext_grid") > 0
    is_controllable = number_column(units, "controllable", default=table == "gen") != 0
    p_min = number_column(units, "min_p_mw", np.nan)
    p_max = number_column(units, "max_p_mw", np.nan)
    is_held = ~is_slack & (~is_controllable | p_max.isna())
    p_min = p_min.fillna(is_slack.map({True: -np.inf, False: 0.0})).mask(is_held, set_point)
    p_max = p_max.fillna(np.inf).mask(is_held, set_point)
    usual_control = "PQ" if table.endswith("sgen") else "PV"

    part = one_bus_elements(net, table, bus_of).assign(**output_limits(p_min, p_max), nwa_set_point=is_held)
    part["marginal_cost"], part["curved"] = marginal_costs(net, table, p_min, p_max)
    part["carrier"] = text_column(units, "type")
    part.loc[is_held & (part.carrier == ""), "carrier"] = table
    part["set_point"], part[SET_ANGLE] = set_point, number_column(units, "va_degree", 0)
    part[HOLDS_ANGLE] = is_slack & ~is_controllable
    part["control"] = is_slack.map({True: "Slack", False: usual_control})
    return part.assign(q_set=number_column(units, "q_mvar", 0) * scaling, unlimited=np.isinf(p_max))


def free_cut_off_units(n: pypsa.Network) -> None:
    """pandapower switches off an island that has no slack. Here it stays, as a candidate may connect it."""
    graph = nx.Graph()
    graph.add_nodes_from(n.buses.index)
    for branches in (n.lines, n.transformers, n.links):
        graph.add_edges_from(branches.loc[branches.active, ["bus0", "bus1"]].to_numpy())
    units = n.generators[n.generators.active]
    slack_buses = set(units.bus[units.control == "Slack"])
    cut_off: list[str] = []
    for island in nx.connected_components(graph):
        if not island & slack_buses:
            cut_off.extend(island)
    loads = n.loads[n.loads.active & n.loads.bus.isin(cut_off)]
    note(n, "These loads have no path to a slack, so pandapower drops them, but a plan must serve them", loads.index)
    must_run = units.index[units.bus.isin(cut_off) & (units.p_min_pu > 0)]
    n.generators.loc[must_run, "p_min_pu"] = 0.0
    for name in must_run.intersection(n.generators_t.p_min_pu.columns):
        n.generators_t.p_min_pu[name] = n.generators_t.p_min_pu[name].clip(upper=0)
    note(n, "These units have no path to a slack, and may be turned down to zero", must_run)
