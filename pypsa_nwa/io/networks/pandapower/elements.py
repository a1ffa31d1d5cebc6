"""Reads the columns that pandapower's element tables share: names, buses and state of service."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import (
    unique_names,
)
from pypsa_nwa.libraries.networks import note

GENERATOR_TABLES = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
REACTIVE_ONLY_TABLES = ("svc", "ssc")
BRANCH_ENDS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
}


def element_names(net: Any, table: str) -> pd.Series:
    """Each element's name, or else its table and index. A bus without a name is known by its index."""
    elements = net[table]
    names = []
    for index, cell in elements["name"].items():
        name = "" if pd.isna(cell) else str(cell).strip()
        if not name:
            name = str(index) if table == "bus" else f"{table} {index}"
        names.append(name)
    return pd.Series(unique_names(names), elements.index, object)


def number_column(table: pd.DataFrame, name: str, default: Any) -> pd.Series:
    values = table[name].astype(float) if name in table else pd.Series(np.nan, table.index)
    return values.fillna(default)


def text_column(table: pd.DataFrame, name: str) -> pd.Series:
    cells = table[name] if name in table else [None] * len(table)
    return pd.Series(["" if pd.isna(cell) else str(cell).strip() for cell in cells], table.index, object)


def in_service(net: Any, table: str, ends: list[str], switch_type: str = "") -> pd.Series:
    """Whether each element is in service, with the given ends on live buses and not switched off."""
    elements = net[table]
    open_switches = net.switch[~net.switch.closed & (net.switch.et == switch_type)]
    open_ends = set(zip(open_switches.element, open_switches.bus, strict=True))
    live = elements.in_service.astype(bool)
    for end in ends:
        bus_is_live = elements[end].map(net.bus.in_service).astype(bool)
        is_connected = np.array([pair not in open_ends for pair in elements[end].items()], bool)
        live = live & bus_is_live & is_connected
    return live


def one_bus_elements(net: Any, table: str, bus_of: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": element_names(net, table),
            "bus": net[table].bus.map(bus_of),
            "active": in_service(net, table, ["bus"]),
            "profile": text_column(net[table], "profile"),
        }
    )


def balance_phases(n: pypsa.Network, net: Any, table: str) -> pd.DataFrame:
    """Asymmetric elements with the sum of their phases, as pandapower's balanced power flow takes them."""
    elements = net[table]
    note(n, f"These {table} elements are balanced, with the sum of their three phases", element_names(net, table))
    return elements.assign(
        p_mw=sum(number_column(elements, f"p_{phase}_mw", 0) for phase in "abc"),
        q_mvar=sum(number_column(elements, f"q_{phase}_mvar", 0) for phase in "abc"),
    )


def join_by_name(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One table of all the parts, indexed by their column `name`, which is made unique."""
    filled_parts = [part for part in parts if len(part)]
    table = pd.concat(filled_parts or parts[:1])
    return table.set_axis(unique_names(table["name"])).drop(columns="name")
