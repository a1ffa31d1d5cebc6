"""Finds a network's buses by name, and makes names that are not taken."""

from typing import Any

import pypsa

from pypsa_nwa.libraries.networks import BUS_ALIASES
from pypsa_nwa.study.spelling import Names


def bus_names(n: pypsa.Network) -> Names:
    """The network's buses, also under the names of buses that an import merged into them."""
    return Names(n.buses.index, n.meta.get(BUS_ALIASES))


def unused(name: str, taken: Any) -> str:
    """`name`, numbered if it is taken."""
    return next(new for i in range(1, len(taken) + 2) if (new := name if i == 1 else f"{name} ({i})") not in taken)
