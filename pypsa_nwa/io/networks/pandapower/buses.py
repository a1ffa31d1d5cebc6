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
    kept = net.bus[bus_of == names]
    places = [
        json.loads(geo).get("coordinates") if isinstance(geo, str) else None
        for geo in kept.get("geo", [None] * len(kept))
    ]
    x, y = np.array([place[:2] if place else (0, 0) for place in places], float).reshape(-1, 2).T
    limits = {
        "v_mag_pu_min": number_column(kept, "min_vm_pu", 0),
        "v_mag_pu_max": number_column(kept, "max_vm_pu", np.inf),
    }
    add_table(n, "Bus", pd.DataFrame({"v_nom": kept.vn_kv, "x": x, "y": y, **limits}).set_axis(names[kept.index]))
    merged = bus_of != names
    n.meta[BUS_ALIASES] = dict(zip(names[merged], bus_of[merged], strict=True))
    note(n, "Closed switches merge these buses into their neighbours", names[merged])
    return bus_of
