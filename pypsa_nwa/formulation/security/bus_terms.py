"""What some buses generate, store and draw, as terms of `GapRows`."""

import linopy
import numpy as np
import pandas as pd

from pypsa_nwa.formulation import flexibility, storage
from pypsa_nwa.formulation.security.gap_rows import Term
from pypsa_nwa.formulation.security.reserves import UP
from pypsa_nwa.horizon.setup import Setup

# Some terms, and a constant that may differ by snapshot.
Amount = tuple[list[Term], float | np.ndarray]


def negated(terms: list[Term]) -> list[Term]:
    """The same with the other sign."""
    return [(name, position, -factor) for name, position, factor in terms]


class BusTerms:
    """Each method takes the positions of some buses."""

    def __init__(self, m: linopy.Model, setup: Setup) -> None:
        n, units, responders = setup.network, setup.network.generators, setup.responders()
        self._m, self._buses = m, n.buses.index
        is_shedding = units.index.isin(setup.shedding())
        can_produce = (units.sign > 0) & ((units.p_max_pu > 0) | units.index.isin(n.generators_t.p_max_pu.columns))
        self._plants = self._at_buses("Generator-p", units.bus[can_produce & ~is_shedding], units.sign)
        self._shed = self._at_buses("Generator-p", units.bus[is_shedding], units.sign)
        self._reduced = self._at_buses(flexibility.REDUCED, setup.contracts.bus)
        self._made_up = self._at_buses(flexibility.MADE_UP, setup.contracts.bus[setup.contracts.kind == "shift"])
        self._reserves = self._at_buses(UP, responders.bus[responders.component != "Generator"])
        self._charging, self._discharging = (
            [self._at_buses(f"StorageUnit-{of_units}", n.storage_units.bus), self._at_buses(of_sites, setup.sites.bus)]
            for of_units, of_sites in (("p_store", storage.CHARGE), ("p_dispatch", storage.DISCHARGE))
        )
        loads = n.loads[n.loads.active]
        self._demand = n.get_switchable_as_dense("Load", "p_set")[loads.index].to_numpy() * -loads.sign.to_numpy()
        self._bus_of_load = self._buses.get_indexer(loads.bus)

    def _at_buses(self, name: str, buses: pd.Series, factor: pd.Series | float = 1.0) -> dict[int, list[Term]]:
        """By bus, the terms of the assets there. `buses` is by the second dimension of the variable."""
        terms: dict[int, list[Term]] = {}
        if name in self._m.variables and len(buses):
            labels = self._m[name].labels
            assets = next(labels.indexes[dim] for dim in labels.dims if dim != "snapshot")
            factors, positions = pd.Series(factor, buses.index, dtype=float), assets.get_indexer(buses.index)
            for bus, position, own in zip(self._buses.get_indexer(buses), positions, factors, strict=True):
                if position >= 0:
                    terms.setdefault(bus, []).append((name, position, own))
        return terms

    def generation(self, buses: np.ndarray) -> Amount:
        """That of the plants, and of loads that are negative."""
        of_loads = (-self._demand[:, np.isin(self._bus_of_load, buses)]).clip(min=0).sum(axis=1)
        return _terms([self._plants], buses), of_loads

    def load(self, buses: np.ndarray) -> Amount:
        """What the loads get."""
        demand = self._demand[:, np.isin(self._bus_of_load, buses)].clip(min=0).sum(axis=1)
        return [*self.made_up(buses), *negated(_terms([self._shed, self._reduced], buses))], demand

    def made_up(self, buses: np.ndarray) -> list[Term]:
        """The load that was moved to each step."""
        return _terms([self._made_up], buses)

    def charging(self, buses: np.ndarray) -> list[Term]:
        """That of storage units and sites."""
        return _terms(self._charging, buses)

    def discharging(self, buses: np.ndarray) -> list[Term]:
        """Likewise."""
        return _terms(self._discharging, buses)

    def reserves(self, buses: np.ndarray) -> list[Term]:
        """What storage and flexible demand can add after an outage."""
        return _terms([self._reserves], buses)


def _terms(tables: list[dict[int, list[Term]]], buses: np.ndarray) -> list[Term]:
    return [term for table in tables for bus in buses.tolist() for term in table.get(bus, ())]
