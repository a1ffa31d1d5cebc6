"""A pandapower net as a PyPSA network. Each kind of element has its own module beside this one."""

from collections.abc import Iterator
from typing import Any

import pypsa

from pypsa_nwa.errors import listing, refuse
from pypsa_nwa.horizon.assets.external_grids import align_turns
from pypsa_nwa.io.networks.pandapower.branches import add_ac_branches
from pypsa_nwa.io.networks.pandapower.buses import add_buses
from pypsa_nwa.io.networks.pandapower.costs import priced
from pypsa_nwa.io.networks.pandapower.dc_lines import add_dc_lines
from pypsa_nwa.io.networks.pandapower.elements import (
    BRANCH_ENDS,
    GENERATOR_TABLES,
    REACTIVE_ONLY_TABLES,
    element_names,
    text_column,
)
from pypsa_nwa.io.networks.pandapower.generators import add_generators, free_cut_off_units
from pypsa_nwa.io.networks.pandapower.loads import add_loads, is_dispatched_load
from pypsa_nwa.io.networks.pandapower.simbench import add_profiles
from pypsa_nwa.io.networks.pandapower.standard_types import add_standard_types
from pypsa_nwa.io.networks.pandapower.storage import add_storage
from pypsa_nwa.libraries.networks import note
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
_AT_ONE_BUS = (*GENERATOR_TABLES, "load", "asymmetric_load", "motor", "ward", "xward", "shunt", "storage", "switch")


def from_pandapower(net: Any) -> pypsa.Network:
    """Convert a pandapower net, which is left unchanged.

    What is approximated or left out is listed in `meta["nwa_notes"]`, and repeated in each result.
    """
    with quiet():
        refuse(_unsupported_elements(net))
        refuse(_table_problems(net))
        n = pypsa.Network(name=str(net.name or ""))
        bus_of = add_buses(n, net)
        add_ac_branches(n, net, bus_of)
        add_loads(n, net, bus_of)
        set_points = add_generators(n, net, bus_of)
        align_turns(n)
        add_storage(n, net, bus_of)
        add_dc_lines(n, net, bus_of)
        _note_costs_left_out(n, net)
        add_standard_types(n, net)
        _tidy_profile_columns(n)
        add_profiles(n, net, set_points)
        free_cut_off_units(n)
        for table in REACTIVE_ONLY_TABLES:
            note(n, f"These {table} elements carry no active power and are left out", element_names(net, table))
        note(n, "Controllers are left out, and taps stay where they are", map(str, net.controller.index))
        return n


def _unsupported_elements(net: Any) -> Iterator[str]:
    for table in _UNSUPPORTED:
        if table in net and len(net[table]) and net[table].in_service.any():
            names = element_names(net, table)[net[table].in_service]
            yield f"the {table} elements {listing(names)} cannot be planned with DC power flow"


def _table_problems(net: Any) -> Iterator[str]:
    if net.bus.empty:
        yield "the net has no buses"
    for table in (*BRANCH_ENDS, "dcline", *_AT_ONE_BUS):
        for column in net[table].columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]):
            buses = net[table][column]
            for index, bus in buses[~buses.isin(net.bus.index)].items():
                yield f"{table} {index}, {column}: the net has no bus {bus}"


def _tidy_profile_columns(n: pypsa.Network) -> None:
    """A column `profile` has no gaps, and is there only if some element names a profile."""
    for static in (n.loads, n.generators, n.storage_units):
        static["profile"] = text_column(static, "profile")
        if (static.profile == "").all():
            del static["profile"]


def _note_costs_left_out(n: pypsa.Network, net: Any) -> None:
    names = {table: element_names(net, table) for table in (*GENERATOR_TABLES, "dcline", "load", "storage")}
    counted = {("load", index) for index in net.load.index[is_dispatched_load(net)]}
    for table in (*GENERATOR_TABLES, "dcline"):
        counted.update((table, index) for index in net[table].index)

    def name_of(table: str, index: int) -> str:
        return str(names.get(table, {}).get(index, f"{table} {index}"))

    left_out = [name_of(*element) for element in priced(net) if element not in counted]
    note(n, "The costs of these elements are left out", left_out)
    reactive = [name_of(*element) for element in priced(net, reactive=True)]
    note(n, "The costs of these elements' reactive power are left out", reactive)
