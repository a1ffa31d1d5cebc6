"""What there is at each bus in a stage, whichever of the stage's days a model holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.assets.existing import is_alive
from pypsa_nwa.horizon.security.branches import hvdc_links
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, MINIMUM, Timeline
from pypsa_nwa.libraries.networks import NOMINAL, is_marked


@dataclass(frozen=True)
class BusSizes:
    """Each array is by bus of the network.

    Attributes:
        load: The sum of its loads' peaks, in MW.
        plants: The most MW that its plants can give. A load that is negative counts as a plant.
        firm: The MW of peak load that its plants without a set point can serve, if all load keeps its shape.
        drawn: The most MW that its plants can draw, which is no customer's load.
        storage: The MW of its storage units.
        stores: How many stores it has.
        others: How many further things feed it or draw on it, such as links to other sectors.
    """

    load: np.ndarray
    plants: np.ndarray
    firm: np.ndarray
    drawn: np.ndarray
    storage: np.ndarray
    stores: np.ndarray
    others: np.ndarray


def bus_sizes(grid: pypsa.Network, timeline: Timeline, year: int, shedding: pd.Index) -> BusSizes:
    """Those of the stage that starts in `year`."""

    def serving(component: str) -> pd.DataFrame:
        static = grid.c[component].static
        if component not in NOMINAL:
            return static[static.active]
        return static[static.active & is_alive(static, year)]

    def by_bus(buses: pd.Series, values: pd.Series | float = 1.0) -> np.ndarray:
        sums = pd.Series(values, buses.index, dtype=float).fillna(0.0).groupby(buses).sum()
        return sums.reindex(grid.buses.index, fill_value=0.0).to_numpy(float, copy=True)

    loads, units, storage = (
        serving("Load"),
        serving("Generator").drop(shedding, errors="ignore"),
        serving("StorageUnit"),
    )
    demand = timeline.dense(grid, LOAD, loads.index) * -loads.sign
    size = units.p_nom_max.where(units.p_nom_extendable, units.p_nom) * units.sign
    available = timeline.dense(grid, AVAILABLE, units.index)
    is_plant = (units.sign > 0) & (available.max() > 0)
    is_held = is_marked(units, "nwa_set_point") | units.p_set.notna()

    others = by_bus(units.bus, ~is_plant & (size != 0))
    for component in grid.controllable_branch_components:
        static = serving(component)
        static = static.drop(hvdc_links(grid).index, errors="ignore") if component == "Link" else static
        for port in static.filter(regex=r"^bus\d+$"):
            others += by_bus(static[port])
    drawn = (-size * timeline.dense(grid, MINIMUM, units.index).min()).clip(lower=0)
    firm = size * firm_shares(available.to_numpy(), demand.to_numpy().clip(min=0).sum(axis=1))
    return BusSizes(
        load=by_bus(loads.bus, demand.max().clip(lower=0)),
        plants=by_bus(units.bus, (size * available.max()).where(is_plant))
        + by_bus(loads.bus, (-demand.min()).clip(lower=0)),
        firm=by_bus(units.bus, firm.where(is_plant & ~is_held)),
        drawn=by_bus(units.bus, drawn.where(is_plant)),
        storage=by_bus(storage.bus, storage.p_nom_max.where(storage.p_nom_extendable, storage.p_nom)),
        stores=by_bus(serving("Store").bus),
        others=others,
    )


def firm_shares(available: np.ndarray, load: np.ndarray) -> np.ndarray:
    """By plant, the least of its availability in any step, divided by that step's share of the peak load."""
    steps = load > 0
    if not steps.any():
        return np.zeros(available.shape[1])
    return (available[steps] * (load.max() / load[steps, None])).min(axis=0).clip(min=0)
