"""A pandapower net as a PyPSA network.

Impedances are taken from the per-unit case that pandapower builds for its own power flow, so taps,
parallel circuits and three-winding transformers mean here what they mean there.
"""

import copy
import json
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.io.networks.conversion import (
    add_branches,
    add_fixed_losses,
    add_shunts,
    add_table,
    output_limits,
    unique_names,
)
from pypsa_nwa.io.networks.pandapower.costs import marginal_costs, priced
from pypsa_nwa.io.networks.pandapower.simbench import add_profiles
from pypsa_nwa.io.networks.pandapower.standard_types import add_standard_types
from pypsa_nwa.libraries import pandapower_import, pandapower_internals
from pypsa_nwa.libraries.networks import BUS_ALIASES, NO_PROFILE, note
from pypsa_nwa.libraries.quiet import quiet

_UNSUPPORTED = (
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "load_dc",
    "source_dc",
)
# pandapower's own test cases give this size to a transformer that has no rating in their MATPOWER source.
_NO_RATING_MVA = 99.999
_REACTIVE_ONLY = ("svc", "ssc")
_GENERATORS = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
_AT_ONE_BUS = (*_GENERATORS, "load", "asymmetric_load", "motor", "ward", "xward", "shunt", "storage", "switch")
_ENDS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
}


def from_pandapower(net: Any) -> pypsa.Network:
    """Convert a pandapower net, which is left unchanged.

    What is approximated or left out is listed in `meta["nwa_notes"]`, and repeated in each result.
    """
    with quiet():
        refuse(
            f"the {table} elements {listing(_names(net, table)[net[table].in_service])} cannot be planned with DC "
            "power flow"
            for table in _UNSUPPORTED
            if table in net and len(net[table]) and net[table].in_service.any()
        )
        refuse(_table_problems(net))
        n = pypsa.Network(name=str(net.name or ""))
        bus_of = _add_buses(n, net)
        _add_branches(n, net, bus_of)
        _add_loads(n, net, bus_of)
        set_points = _add_generators(n, net, bus_of)
        _add_storage(n, net, bus_of)
        _add_links(n, net, bus_of)
        _note_costs_left_out(n, net)
        add_standard_types(n, net)
        _tidy_profile_columns(n)
        add_profiles(n, net, set_points)
        _free_cut_off_units(n)
        for table in _REACTIVE_ONLY:
            note(n, f"These {table} elements carry no active power and are left out", _names(net, table))
        note(n, "Controllers are left out, and taps stay where they are", map(str, net.controller.index))
        return n


def _table_problems(net: Any) -> Iterator[str]:
    if net.bus.empty:
        yield "the net has no buses"
    for table in (*_ENDS, "dcline", *_AT_ONE_BUS):
        for column in net[table].columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]):
            buses = net[table][column]
            for index, bus in buses[~buses.isin(net.bus.index)].items():
                yield f"{table} {index}, {column}: the net has no bus {bus}"


def _names(net: Any, table: str) -> pd.Series:
    """Each element's name, or else its table and index. A bus without a name is known by its index."""
    elements = net[table]
    default = [str(index) if table == "bus" else f"{table} {index}" for index in elements.index]
    given = ["" if pd.isna(name) else str(name).strip() for name in elements["name"]]
    return pd.Series(
        unique_names(name or other for name, other in zip(given, default, strict=True)),
        elements.index,
        object,
    )


def _column(table: pd.DataFrame, name: str, default: Any) -> pd.Series:
    values = table[name].astype(float) if name in table else pd.Series(np.nan, table.index)
    return values.fillna(default)


def _add_buses(n: pypsa.Network, net: Any) -> pd.Series:
    """Buses that closed switches join become one. Returns each index's bus."""
    names, switches = _names(net, "bus"), net.switch
    joining = switches[(switches.et == "b") & switches.closed & (_column(switches, "z_ohm", 0) <= 0)]
    graph = nx.Graph(zip(joining.bus, joining.element, strict=True)).subgraph(net.bus.index[net.bus.in_service])
    bus_of = names.copy()
    for group in nx.connected_components(graph):
        bus_of[list(group)] = names[min(group)]
    kept = net.bus[bus_of == names]
    places = [
        json.loads(geo).get("coordinates") if isinstance(geo, str) else None
        for geo in kept.get("geo", [None] * len(kept))
    ]
    x, y = np.array([place[:2] if place else (0, 0) for place in places], float).reshape(-1, 2).T
    limits = {
        "v_mag_pu_min": _column(kept, "min_vm_pu", 0),
        "v_mag_pu_max": _column(kept, "max_vm_pu", np.inf),
    }
    add_table(n, "Bus", pd.DataFrame({"v_nom": kept.vn_kv, "x": x, "y": y, **limits}).set_axis(names[kept.index]))
    merged = bus_of != names
    n.meta[BUS_ALIASES] = dict(zip(names[merged], bus_of[merged], strict=True))
    note(n, "Closed switches merge these buses into their neighbours", names[merged])
    return bus_of


def _per_unit_case(net: Any) -> tuple[np.ndarray, dict[str, tuple[int, int]]]:
    """pandapower's branch matrix with every element switched in, and each table's rows in it."""
    pp = pandapower_import.pandapower()
    from pandapower.converter.pypower.to_ppc import to_ppc

    whole = copy.deepcopy(net)
    for table in ("bus", *_ENDS):
        whole[table]["in_service"] = True
    whole.switch = whole.switch[whole.switch.et == "b"].assign(closed=False)
    for table in ("gen", "ext_grid", "dcline", "xward", *_REACTIVE_ONLY):
        whole[table] = whole[table].iloc[:0]
    # Limits play no part here, and pandapower fails on them where their columns have no type, as in SimBench.
    whole.gen = whole.gen.drop(columns=whole.gen.filter(regex="^(min|max)_").columns)
    pp.create_gens(whole, whole.bus.index[:1], p_mw=0.0, slack=True)
    try:
        to_ppc(whole, init="flat", mode="pf", calculate_voltage_angles=True, check_connectivity=False)
    except Exception as error:
        raise InputError(f"pandapower cannot build a power flow case from this net: {error}") from error
    return pandapower_internals.branch_matrix(whole), pandapower_internals.branch_rows(whole)


def _add_branches(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, SHIFT, TAP

    matrix, rows = _per_unit_case(net)
    parts = []
    for table in (table for table in _ENDS if len(net[table])):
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
    switches = net.switch[(net.switch.et == "b") & (_column(net.switch, "z_ohm", 0) > 0)]
    if len(switches):
        # pandapower gives such a switch twice as much resistance as reactance.
        x = switches.z_ohm / np.sqrt(5) * net.sn_mva / net.bus.vn_kv[switches.bus].to_numpy() ** 2
        live = switches.closed & switches.bus.map(net.bus.in_service) & switches.element.map(net.bus.in_service)
        ends = {
            "bus0": switches.bus.map(bus_of),
            "bus1": switches.element.map(bus_of),
            "name": _names(net, "switch")[switches.index],
            "rating": np.sqrt(3) * _column(switches, "in_ka", 0).replace(0, np.inf) * switches.bus.map(net.bus.vn_kv),
        }
        parts.append(pd.DataFrame({**ends, "active": live, "r": 2 * x, "x": x, "transformer": False}))
    rated = net.switch.closed.astype(bool) & (_column(net.switch, "in_ka", 0) > 0)
    unchecked = _names(net, "switch")[rated & ~net.switch.index.isin(switches.index)]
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
    lossy = [name for t in ("trafo", "trafo3w") for name in _names(net, t)[net[t].pfe_kw > 0]]
    note(n, "The iron losses of these transformers are left out", lossy)
    for kind, columns in (("line", ["g_us_per_km"]), ("impedance", ["gf_pu", "gt_pu"])):
        leaking = sum(_column(net[kind], column, 0).abs() for column in columns) > 0
        note(n, f"The losses in the conductance of these {kind} elements are left out", _names(net, kind)[leaking])
    impedances = _names(net, "impedance")
    note(n, "These impedances are rated at their sn_mva, as in pandapower's optimal power flow", impedances)
    uneven = _column(net.impedance, "xft_pu", 0) != _column(net.impedance, "xtf_pu", 0)
    note(n, "These impedances have their from-to reactance in both directions", impedances[uneven])


def _in_service(net: Any, table: str, ends: list[str], kind: str = "") -> pd.Series:
    """Whether each element is in service, with the given ends on live buses and not switched off."""
    elements, opened = net[table], net.switch[~net.switch.closed & (net.switch.et == kind)]
    off = set(zip(opened.element, opened.bus, strict=True))
    live = elements.in_service.astype(bool)
    for end in ends:
        live = (
            live
            & elements[end].map(net.bus.in_service).astype(bool)
            & np.array([pair not in off for pair in elements[end].items()], bool)
        )
    return live


def _two_ended(net: Any, table: str, bus_of: pd.Series) -> pd.DataFrame:
    elements, (start, end) = net[table], _ENDS[table]
    count = _column(elements, "parallel", 1)
    if table == "line":
        rating = np.sqrt(3) * elements.max_i_ka * elements[start].map(net.bus.vn_kv)
    elif table == "trafo":
        rating = elements.sn_mva.mask(elements.sn_mva == _NO_RATING_MVA, np.inf)
    else:
        rating = elements.sn_mva
    rating = rating * count * _column(elements, "df", 1)
    return pd.DataFrame(
        {
            "name": _names(net, table),
            "bus0": elements[start].map(bus_of),
            "bus1": elements[end].map(bus_of),
            "active": _in_service(net, table, [start, end], table[0]),
            "rating": rating.mask(rating == 0, np.inf),
            "s_max_pu": _column(elements, "max_loading_percent", 100).replace(0, 100) / 100,
            "num_parallel": count,
            "length": _column(elements, "length_km", 0),
            "transformer": table == "trafo",
        }
    )


def _windings(n: pypsa.Network, net: Any, bus_of: pd.Series) -> pd.DataFrame:
    """Three transformers round a star bus: all the high sides, then the middle, then the low."""
    elements, names = net.trafo3w, _names(net, "trafo3w")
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
            "active": _in_service(net, "trafo3w", [f"{side}_bus"], "t3"),
            "rating": elements[f"sn_{side}_mva"],
            "s_max_pu": _column(elements, "max_loading_percent", 100).replace(0, 100) / 100,
        }
        parts.append(pd.DataFrame(part).assign(transformer=True))
    return pd.concat(parts)


def _text(table: pd.DataFrame, name: str) -> pd.Series:
    cells = table[name] if name in table else [None] * len(table)
    return pd.Series(["" if pd.isna(cell) else str(cell).strip() for cell in cells], table.index, object)


def _balanced(n: pypsa.Network, net: Any, table: str) -> pd.DataFrame:
    """Asymmetric elements with the sum of their phases, as pandapower's balanced power flow takes them."""
    elements = net[table]
    note(n, f"These {table} elements are balanced, with the sum of their three phases", _names(net, table))
    return elements.assign(
        p_mw=sum(_column(elements, f"p_{phase}_mw", 0) for phase in "abc"),
        q_mvar=sum(_column(elements, f"q_{phase}_mvar", 0) for phase in "abc"),
    )


def _one_ended(net: Any, table: str, bus_of: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": _names(net, table),
            "bus": net[table].bus.map(bus_of),
            "active": _in_service(net, table, ["bus"]),
            "profile": _text(net[table], "profile"),
        }
    )


def _named(parts: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([part for part in parts if len(part)] or parts[:1])
    return table.set_axis(unique_names(table["name"])).drop(columns="name")


def _dispatched_loads(net: Any) -> pd.Series:
    """Whether each load is controllable, with a limit and a cost to be dispatched by, and no profile."""
    load = net.load
    has_cost = load.index.isin([index for table, index in priced(net) if table == "load"])
    limited = _column(load, "max_p_mw", np.nan).notna()
    return (_column(load, "controllable", 0) > 0) & limited & has_cost & (_text(load, "profile") == "")


def _loads_as_generators(net: Any, bus_of: pd.Series) -> pd.DataFrame:
    """A dispatched load is a generator whose output is negative."""
    load = net.load
    low, high = _column(load, "min_p_mw", 0), _column(load, "max_p_mw", 0)
    cost, curved = marginal_costs(net, "load", low, high)
    part = _one_ended(net, "load", bus_of).assign(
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
    return part[_dispatched_loads(net)]


def _add_loads(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    load, motor = net.load, net.motor
    dispatched = _dispatched_loads(net)
    drawn = motor.pn_mech_mw / motor.efficiency_percent * motor.loading_percent * motor.scaling
    parts = [
        _one_ended(net, "load", bus_of).assign(p_set=load.p_mw * load.scaling, q_set=load.q_mvar * load.scaling)[
            ~dispatched
        ],
        _one_ended(net, "motor", bus_of).assign(p_set=drawn, q_set=drawn * np.tan(np.arccos(motor.cos_phi))),
    ]
    uneven = _balanced(n, net, "asymmetric_load")
    parts.append(
        _one_ended(net, "asymmetric_load", bus_of).assign(
            p_set=uneven.p_mw * uneven.scaling, q_set=uneven.q_mvar * uneven.scaling
        )
    )
    for table in ("ward", "xward"):
        ward = net[table]
        parts.append(
            _one_ended(net, table, bus_of).assign(p_set=ward.ps_mw + ward.pz_mw, q_set=ward.qs_mvar + ward.qz_mvar)
        )
        note(n, f"These {table} equivalents are constant loads", _names(net, table))
    add_table(n, "Load", _named(parts))
    note(
        n,
        "These controllable loads are held at their set point",
        _names(net, "load")[(_column(load, "controllable", 0) > 0) & ~dispatched],
    )
    shunts = _one_ended(net, "shunt", bus_of)
    tabled = _column(net.shunt, "step_dependency_table", 0) > 0
    note(n, "These shunts are taken as their step times their power, without their table", shunts["name"][tabled])
    steps = net.shunt.step * (net.shunt.bus.map(net.bus.vn_kv) / net.shunt.vn_kv).fillna(1) ** 2
    shunts = shunts.assign(p=net.shunt.p_mw * steps, q=-net.shunt.q_mvar * steps)[shunts.active]
    add_shunts(n, shunts.set_axis(unique_names([*n.loads.index, *shunts["name"]])[len(n.loads) :]))


def _add_generators(n: pypsa.Network, net: Any, bus_of: pd.Series) -> pd.Series:
    """Returns each generator's set point in MW."""
    parts = []
    for table in _GENERATORS:
        units = _balanced(n, net, table) if table == "asymmetric_sgen" else net[table]
        slack = _column(units, "slack", table == "ext_grid") > 0
        set_point = _column(units, "p_mw", 0) * _column(units, "scaling", 1)
        low, high = _column(units, "min_p_mw", np.nan), _column(units, "max_p_mw", np.nan)
        fixed = ~slack & ((_column(units, "controllable", table == "gen") == 0) | high.isna())
        low = low.fillna(slack.map({True: -np.inf, False: 0.0})).mask(fixed, set_point)
        high = high.fillna(np.inf).mask(fixed, set_point)
        part = _one_ended(net, table, bus_of).assign(**output_limits(low, high), nwa_set_point=fixed)
        part["marginal_cost"], part["curved"] = marginal_costs(net, table, low, high)
        part["carrier"] = _text(units, "type")
        part.loc[fixed & (part.carrier == ""), "carrier"] = table
        part["set_point"] = set_point
        part["control"] = slack.map({True: "Slack", False: "PQ" if table.endswith("sgen") else "PV"})
        parts.append(
            part.assign(q_set=_column(units, "q_mvar", 0) * _column(units, "scaling", 1), unlimited=np.isinf(high))
        )
        if "vm_pu" in units:
            n.buses.loc[part.bus[part.active], "v_mag_pu_set"] = units.vm_pu[part.active].to_numpy(float)
    loads = _loads_as_generators(net, bus_of)
    note(n, "These controllable loads are generators of negative output, and do not grow", loads["name"])
    units = _named([*parts, loads])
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
    set_points = units.pop("set_point")
    add_table(n, "Generator", units)
    return set_points


def _tidy_profile_columns(n: pypsa.Network) -> None:
    """A column `profile` has no gaps, and is there only if some element names a profile."""
    for static in (n.loads, n.generators, n.storage_units):
        static["profile"] = _text(static, "profile")
        if (static.profile == "").all():
            del static["profile"]


def _free_cut_off_units(n: pypsa.Network) -> None:
    """pandapower switches off an island that has no slack. Here it stays, as a candidate may connect it."""
    graph = nx.Graph()
    graph.add_nodes_from(n.buses.index)
    for branches in (n.lines, n.transformers, n.links):
        graph.add_edges_from(branches.loc[branches.active, ["bus0", "bus1"]].to_numpy())
    units = n.generators[n.generators.active]
    slack = set(units.bus[units.control == "Slack"])
    cut_off = [bus for island in nx.connected_components(graph) if not island & slack for bus in island]
    loads = n.loads[n.loads.active & n.loads.bus.isin(cut_off)]
    note(n, "These loads have no path to a slack, so pandapower drops them, but a plan must serve them", loads.index)
    bound = units.index[units.bus.isin(cut_off) & (units.p_min_pu > 0)]
    n.generators.loc[bound, "p_min_pu"] = 0.0
    for name in bound.intersection(n.generators_t.p_min_pu.columns):
        n.generators_t.p_min_pu[name] = n.generators_t.p_min_pu[name].clip(upper=0)
    note(n, "These units have no path to a slack, and may be turned down to zero", bound)


def _note_costs_left_out(n: pypsa.Network, net: Any) -> None:
    names = {table: _names(net, table) for table in (*_GENERATORS, "dcline", "load", "storage")}
    counted = {(table, index) for table in (*_GENERATORS, "dcline") for index in net[table].index}
    counted |= {("load", index) for index in net.load.index[_dispatched_loads(net)]}
    for text, elements in (
        ("The costs of these elements are left out", [key for key in priced(net) if key not in counted]),
        ("The costs of these elements' reactive power are left out", priced(net, reactive=True)),
    ):
        note(n, text, [names.get(table, {}).get(index, f"{table} {index}") for table, index in elements])


def _add_storage(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    storage, units = net.storage, _one_ended(net, "storage", bus_of)
    # pandapower counts charging as positive.
    charge, discharge = _column(storage, "max_p_mw", np.nan), -_column(storage, "min_p_mw", np.nan)
    free = (_column(storage, "controllable", 0) > 0) & charge.notna() & discharge.notna() & storage.max_e_mwh.notna()
    limits = output_limits(-charge[free], discharge[free])
    hours = (storage.max_e_mwh - _column(storage, "min_e_mwh", 0))[free] / np.maximum(limits["p_nom"], 1e-9)
    add_table(n, "StorageUnit", _named([units[free].assign(**limits, max_hours=hours, cyclic_state_of_charge=True)]))
    note(n, "These storage units are lossless, and end where they began", units["name"][free])
    units = units.assign(p_set=storage.p_mw * storage.scaling, q_set=_column(storage, "q_mvar", 0) * storage.scaling)
    held = _named([units.assign(carrier="shunt", profile=units.profile.replace("", NO_PROFILE))[~free]])
    add_table(n, "Load", held.set_axis(unique_names([*n.loads.index, *held.index])[len(n.loads) :]))
    note(n, "These storage units are not controllable and are held at their set point, as loads", held.index)


def _add_links(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    """A DC line is dispatched as in pandapower's optimal power flow, or else held as in its power flow."""
    dc, names = net.dcline, _names(net, "dcline")
    given, most = _column(dc, "p_mw", 0), _column(dc, "max_p_mw", np.nan)
    share, loss = _column(dc, "loss_percent", 0) / 100, _column(dc, "loss_mw", 0)
    forward, held = given >= 0, most.isna()
    # The power flow takes the percentage of what is sent, and the optimal power flow of what arrives.
    efficiency = (1 - share).where(held, 1 / (1 + share))
    fixed_loss = loss.where(held, loss * efficiency)
    low, high = given.abs().where(held, np.minimum(loss, most)), given.abs().where(held, most)
    # The cost is that of the power at from_bus, which is negative where the line runs backwards.
    cost, curved = marginal_costs(
        net,
        "dcline",
        low.where(forward, fixed_loss - high * efficiency),
        high.where(forward, fixed_loss - low * efficiency),
    )
    links = pd.DataFrame(
        {
            "bus0": dc.from_bus.where(forward, dc.to_bus).map(bus_of),
            "bus1": dc.to_bus.where(forward, dc.from_bus).map(bus_of),
            "active": _in_service(net, "dcline", ["from_bus", "to_bus"]),
            "efficiency": efficiency,
            "marginal_cost": cost.where(forward, -cost * efficiency),
        }
    )
    links = links.assign(**output_limits(low, high), carrier="DC").set_axis(names)
    add_table(n, "Link", links)
    add_fixed_losses(n, links, fixed_loss.set_axis(names))
    curved |= ~forward & (cost * fixed_loss != 0)
    note(n, "These DC lines are one-way links in the direction of p_mw, fixed unless they have max_p_mw", names)
    note(
        n,
        "These DC lines have a p_mw of 0 and run from from_bus, where pandapower runs them from to_bus",
        names[~held & (given == 0)],
    )
    note(n, "These DC lines' cost curves are replaced by their mean slope, with no fixed cost", names[curved])
