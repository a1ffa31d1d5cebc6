"""The buses of a pandapower net."""

import json
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import (
    add_table,
)
from pypsa_nwa.io.networks.pandapower.elements import (
    element_names,
    number_column,
)
from pypsa_nwa.libraries.networks import BUS_ALIASES, note


def add_buses(n: pypsa.Network, net: Any) -> pd.Series:
    """Buses that closed switches join become one. Returns each index's bus."""
    names, switches = element_names(net, "bus"), net.switch
    joining = switches[(switches.et == "b") & switches.closed & (number_column(switches, "z_ohm", 0) <= 0)]
    graph = nx.Graph(zip(joining.bus, joining.element, strict=True)).subgraph(net.bus.index[net.bus.in_service])
    bus_of = names.copy()
    for group in nx.connected_components(graph):
        bus_of[list(group)] = names[min(group)]
    buses = net.bus[bus_of == names]
    x, y = _coordinates(buses).T
    table = pd.DataFrame({"v_nom": buses.vn_kv, "x": x, "y": y})
    table["v_mag_pu_min"] = number_column(buses, "min_vm_pu", 0)
    table["v_mag_pu_max"] = number_column(buses, "max_vm_pu", np.inf)
    add_table(n, "Bus", table.set_axis(names[buses.index]))
    merged = bus_of != names
    n.meta[BUS_ALIASES] = dict(zip(names[merged], bus_of[merged], strict=True))
    note(n, "Closed switches merge these buses into their neighbours", names[merged])
    return bus_of


def _coordinates(buses: pd.DataFrame) -> np.ndarray:
    """A row of x and y for each bus, from its GeoJSON. A bus without any is at the origin."""
    points = []
    for geo in buses.get("geo", [None] * len(buses)):
        point = json.loads(geo).get("coordinates") if isinstance(geo, str) else None
        points.append(point[:2] if point else (0, 0))
    return np.array(points, float).reshape(-1, 2)
