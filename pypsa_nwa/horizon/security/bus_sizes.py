"""What there is at each bus in a stage, whichever of the stage's days a model holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.security.branches import hvdc_links
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, MINIMUM, Timeline
from pypsa_nwa.libraries.networks import NOMINAL


@dataclass(frozen=True)
class BusSizes:
    """Each array is by bus of the network.

    Attributes:
        load: The sum of its loads' peaks, in MW.
        plants: The most MW that its plants can give.
        firm: The MW that those without a set point can give in every step.
        drawn: The most MW that its plants and stores can draw, which is no customer's load.
        storage: How many storage units it has.
        others: How many further things feed it or draw on it, such as stores and links to other sectors.
    """

    load: np.ndarray
    plants: np.ndarray
    firm: np.ndarray
    drawn: np.ndarray
    storage: np.ndarray
    others: np.ndarray


def bus_sizes(grid: pypsa.Network, timeline: Timeline, year: int, shedding: pd.Index) -> BusSizes:
    """Those of the stage that starts in `year`."""

    def serving(component: str) -> pd.DataFrame:
        static = grid.c[component].static
        if component not in NOMINAL:
            return static[static.active]
        return static[static.active & (static.build_year <= year) & (year < static.build_year + static.lifetime)]

    def by_bus(buses: pd.Series, values: pd.Series | float = 1.0) -> np.ndarray:
        sums = pd.Series(values, buses.index, dtype=float).fillna(0.0).groupby(buses).sum()
        return sums.reindex(grid.buses.index, fill_value=0.0).to_numpy(float)

    loads, units, stores = serving("Load"), serving("Generator").drop(shedding, errors="ignore"), serving("Store")
    demand = timeline.dense(grid, LOAD, loads.index) * -loads.sign
    size = units.p_nom_max.where(units.p_nom_extendable, units.p_nom) * units.sign
    available = timeline.dense(grid, AVAILABLE, units.index)
    is_plant = (units.sign > 0) & (available.max() > 0)
    is_held = units.get("nwa_set_point", pd.Series(False, units.index)).eq(True) | units.p_set.notna()

    others = by_bus(stores.bus) + by_bus(units.bus, ~is_plant & (size != 0) & (available.min() <= 0))
    others += by_bus(units.bus, units.sign < 0) + by_bus(loads.bus, demand.min() < 0)
    for component in grid.controllable_branch_components:
        static = serving(component)
        static = static.drop(hvdc_links(grid).index, errors="ignore") if component == "Link" else static
        for port in static.filter(regex=r"^bus\d+$"):
            others += by_bus(static[port])
    drawn = (-size * timeline.dense(grid, MINIMUM, units.index).min()).clip(lower=0)
    return BusSizes(
        load=by_bus(loads.bus, demand.max().clip(lower=0)),
        plants=by_bus(units.bus, (size * available.max()).where(is_plant)),
        firm=by_bus(units.bus, (size * available.min()).clip(lower=0).where(is_plant & ~is_held)),
        drawn=by_bus(units.bus, drawn.where(is_plant)) + by_bus(stores.bus, np.inf),
        storage=by_bus(serving("StorageUnit").bus),
        others=others,
    )
