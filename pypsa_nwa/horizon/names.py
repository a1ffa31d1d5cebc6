"""Finds a network's buses by name, and makes names that are not taken."""

from typing import Any

import pypsa

from pypsa_nwa.errors import hint
from pypsa_nwa.libraries.networks import BUS_ALIASES
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.spelling import Names


def bus_names(n: pypsa.Network) -> Names:
    """The network's buses, also under the names of buses that an import merged into them."""
    return Names(n.buses.index, n.meta.get(BUS_ALIASES))


def unknown_bus_message(n: pypsa.Network, name: str) -> str:
    """Says that the network has no such bus, and suggests the nearest name."""
    return f"the network has no bus '{name}'{hint(name, n.buses.index)}"


def unused_name(name: str, taken: Any) -> str:
    """`name`, numbered if it is taken."""
    free_name, number = name, 1
    while free_name in taken:
        number += 1
        free_name = f"{name} ({number})"
    return free_name


def circuit_names(n: pypsa.Network, study: Study) -> list[str]:
    """The name of each candidate circuit. One that has none is named after its buses."""
    buses, taken, names = bus_names(n), {circuit.name for circuit in study.circuits}, []
    for circuit in study.circuits:
        names.append(circuit.name or unused_name(f"{buses.find(circuit.bus0)}-{buses.find(circuit.bus1)}", taken))
        taken.add(names[-1])
    return names
