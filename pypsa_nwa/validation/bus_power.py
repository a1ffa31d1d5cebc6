"""What each bus of a planned network feeds in and draws, and which part of a split grid is the main one."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.horizon.security.bus_sizes import firm_shares
from pypsa_nwa.horizon.security.shedding import shedding_units
from pypsa_nwa.horizon.setup import unserved_units
from pypsa_nwa.libraries.networks import candidate_of, is_marked, origins, series
from pypsa_nwa.planning.result import Result
from pypsa_nwa.study.security import Security


def shedding_in(result: Result) -> pd.Index:
    """The generators of the planned network that stand for load that is shed."""
    units, own = result.network.generators, shedding_units(result.source, result.study.security or Security())
    return units.index[origins(units).isin(own)].append(unserved_units(result.network))


class BusPower:
    """For the snapshots at `positions`. Each table is in MW, by snapshot and bus."""

    def __init__(self, result: Result, positions: np.ndarray) -> None:
        self._result, self._n, self._positions = result, result.network, positions

    def at_buses(self, mw: np.ndarray, buses: pd.Series) -> np.ndarray:
        """The sums of a table by snapshot and asset."""
        entries = np.ones(len(buses)), (np.arange(len(buses)), self._n.buses.index.get_indexer(buses))
        return mw @ sparse.csr_array(entries, (len(buses), len(self._n.buses)))

    def _of(self, component: str, attribute: str) -> np.ndarray:
        values = series(self._n, component, attribute).to_numpy(float)[self._positions]
        return values * self._n.c[component].static.sign.to_numpy(float)

    @cached_property
    def _is_plant(self) -> np.ndarray:
        units = self._n.generators
        can_produce = (units.sign > 0) & (series(self._n, "Generator", "p_max_pu").max() > 0)
        return (can_produce & ~self._relieves_load).to_numpy()

    @cached_property
    def _relieves_load(self) -> np.ndarray:
        units = self._n.generators
        return units.index.isin(shedding_in(self._result)) | (candidate_of(units) != "").to_numpy()

    @cached_property
    def demand(self) -> np.ndarray:
        """What the loads ask for."""
        return self.at_buses((-self._of("Load", "p")).clip(min=0), self._n.loads.bus)

    @cached_property
    def load(self) -> np.ndarray:
        """What they get."""
        return self.demand - self.at_buses(self._of("Generator", "p") * self._relieves_load, self._n.generators.bus)

    @cached_property
    def generation(self) -> np.ndarray:
        """That of the plants, and of loads that are negative."""
        of_loads = self.at_buses(self._of("Load", "p").clip(min=0), self._n.loads.bus)
        return of_loads + self.at_buses(self._of("Generator", "p") * self._is_plant, self._n.generators.bus)

    @cached_property
    def charging(self) -> np.ndarray:
        """What storage and plants draw."""
        n, drawn = self._n, (-self._of("Generator", "p") * self._is_plant).clip(min=0)
        stored = [
            self.at_buses((-self._of(kind, "p")).clip(min=0), n.c[kind].static.bus) for kind in ("StorageUnit", "Store")
        ]
        return sum(stored, self.at_buses(drawn, n.generators.bus))

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """By bus, the MW of peak load that its dispatchable plants can serve, and its peak load."""
        units, snapshots = self._n.generators, self._n.snapshots[self._positions]
        is_held = is_marked(units, "nwa_set_point") | units.p_set.notna()
        serves = self._n.c["Generator"].get_activity_mask(snapshots).all()
        sizes = units.p_nom_opt.where(self._is_plant & serves & ~is_held, 0.0).to_numpy(float)
        firm = np.nan_to_num(sizes * firm_shares(self._of("Generator", "p_max_pu"), self.demand.sum(axis=1)))
        return self.at_buses(firm[None], units.bus)[0], self.demand.max(axis=0)

    def main_first(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """The buses of some parts: first those that can serve most of all their load, then those that have most."""
        firm, load = self._sizes
        whole = sum(load[buses].sum() for buses in parts)
        return sorted(
            parts, key=lambda buses: (-min(firm[buses].sum(), whole), -load[buses].sum(), -len(buses), buses[0])
        )
