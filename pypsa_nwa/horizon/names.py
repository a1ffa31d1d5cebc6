"""Finds a network's buses by name, and makes names that are not taken."""

from typing import Any

import pypsa

from pypsa_nwa.libraries.networks import BUS_ALIASES
from pypsa_nwa.study.spelling import Names


def bus_names(n: pypsa.Network) -> Names:
    """The network's buses, also under the names of buses that an import merged into them."""
    return Names(n.buses.index, n.meta.get(BUS_ALIASES))


def unused_name(name: str, taken: Any) -> str:
    """`name`, numbered if it is taken."""
    free_name, number = name, 1
    while free_name in taken:
        number += 1
        free_name = f"{name} ({number})"
    return free_name
