"""A network as its file has it, before any study: what it holds, and its power flow at its own set points."""

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_nwa.errors import one_or_many
from pypsa_nwa.horizon.assets.existing import is_alive, static_copy
from pypsa_nwa.horizon.checks.premises import rated_branches
from pypsa_nwa.libraries.networks import BRANCHES, SET_ANGLE, SET_POINT, UNLIMITED_MW, series

# The power flow has at most so many buses times snapshots: those with the most load, and those with the least net load.
_MOST_CELLS = 2_000_000
# A branch with no reactance gets this much, per unit on 1 MVA.
_LEAST_REACTANCE = 1e-10
_WORST_LISTED = 3


class GridToday:
    """In a network with investment periods, the first is today."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n, self._grid = n, static_copy(n)
        self._year = min(n.investment_periods, default=None)
        self._steps = (
            np.ones(len(n.snapshots), bool) if self._year is None else n.snapshots.get_level_values(0) == self._year
        )
        self._branches = pd.concat([self._serving(kind).assign(component=kind) for kind in BRANCHES])
        self._ends = np.array([n.buses.index.get_indexer(self._branches[end]) for end in ("bus0", "bus1")])
        graph = sparse.csr_array((np.ones(len(self._branches)), tuple(self._ends)), (len(n.buses),) * 2)
        self._island = connected_components(graph, directed=False)[1]
        self._units, loads = self._serving("Generator"), self._serving("Load")
        self._demand = self._of("Load", "p_set", loads.index) * -loads.sign

    def _serving(self, component: str) -> pd.DataFrame:
        static = self._grid.c[component].static
        if self._year is None or "build_year" not in static:
            return static[static.active]
        return static[static.active & is_alive(static, self._year)]

    def _of(self, component: str, attribute: str, names: pd.Index) -> pd.DataFrame:
        return series(self._n, component, attribute).loc[self._steps, names]

    def contents(self) -> list[str]:
        """Its buses, islands and slacks, its load and plants, and what has a rating or a cost."""
        units, peak = self._units, float(self._demand.sum(axis=1).max())
        plants = units[(units.sign == 1) & (self._of("Generator", "p_max_pu", units.index).max() > 0)]
        limited = plants.p_nom[plants.p_nom < UNLIMITED_MW]
        priced = int(self._of("Generator", "marginal_cost", plants.index).any().sum())
        islands, slacks = len(np.unique(self._island[self._ends])), int((units.control == "Slack").sum())
        is_rated = rated_branches(self._grid, peak)
        sizes = [f"{_count(len(limited), 'plant')} with {_megawatts(limited.sum())} MW"] if len(limited) else []
        if unlimited := len(plants) - len(limited):
            sizes.append(f"{_count(unlimited, 'plant')} with no limit")
        return [
            f"The network has {_count(len(self._n.buses), 'bus', 'buses')}, with {_count(islands, 'island')} "
            f"of lines and transformers, and {_count(slacks, 'slack')}. Its peak load is {_megawatts(peak)} MW, "
            f"and it has {' and '.join(sizes) or 'no plant'}.",
            f"Branches with a rating: {is_rated.sum():,} of {len(is_rated):,}. "
            f"Plants with a cost: {priced:,} of {len(plants):,}.",
        ]

    def loadings(self) -> pd.Series | None:
        """Each branch's highest loading in percent, in a DC power flow. None if the file has no set points for one."""
        injections, slack_angles = self._injections(), self._slack_angles()
        if injections is None or self._branches.empty:
            return None
        most = max(_MOST_CELLS // injections.shape[1] // 2, 1)
        by_load, by_surplus = np.argsort(self._demand.sum(axis=1).to_numpy()), np.argsort(injections.sum(axis=1))
        steps = np.union1d(by_load[-most:], by_surplus[-most:])
        branches, count = self._branches, len(self._branches)
        x = branches.x_pu_eff.mask(branches.bus0.map(self._n.buses.carrier) == "DC", branches.r_pu_eff).to_numpy(float)
        susceptance = 1 / np.where(x == 0, _LEAST_REACTANCE, x)
        shift = np.radians(branches.phase_shift.fillna(0).to_numpy(float))
        leaves = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (self._ends.ravel(), np.tile(np.arange(count), 2))),
            (len(self._island), count),
        )
        matrix, is_free = sparse.csr_array((leaves * susceptance) @ leaves.T), np.isnan(slack_angles)
        angles = np.tile(np.nan_to_num(slack_angles), (len(steps), 1))
        wanted = injections[steps] + leaves @ (susceptance * shift) - angles @ matrix
        if is_free.any():
            try:
                angles[:, is_free] = splu(sparse.csc_array(matrix[is_free][:, is_free])).solve(wanted[:, is_free].T).T
            except RuntimeError:
                return None
        flows = (angles @ leaves - shift) * susceptance
        shares = [self._of(kind, "s_max_pu", branches.index[branches.component == kind]) for kind in BRANCHES]
        limits = np.hstack(shares)[steps] * branches.s_nom.to_numpy(float)
        percent = 100 * np.divide(np.abs(flows), limits, out=np.zeros(flows.shape), where=limits > 0)
        return pd.Series(percent.max(axis=0), branches.index)

    def power_flow(self) -> str:
        """The worst loadings in words."""
        loadings = self.loadings()
        if loadings is None:
            return "The file has no set points from which to work out today's power flow."
        worst = ", ".join(f"'{name}' {percent:.0f}%" for name, percent in loadings.nlargest(_WORST_LISTED).items())
        over = int((loadings.round(1) > 100).sum())
        overloaded = (
            f"{_count(over, 'branch', 'branches')} {one_or_many(range(over), 'is', 'are')}" if over else "nothing is"
        )
        return f"At the file's own set points, {overloaded} overloaded. The highest loadings are {worst}."

    def _set_points(self, component: str, static: pd.DataFrame) -> pd.DataFrame:
        """By snapshot: `p_set`, or else a unit's only possible output, or else what an import or a solver has left."""
        least, most = (self._of(component, key, static.index) * static.p_nom for key in ("p_min_pu", "p_max_pu"))
        points = self._of(component, "p_set", static.index).fillna(
            most.where((least == most) & ~static.p_nom_extendable)
        )
        solved = self._n.c[component].dynamic["p0" if component == "Link" else "p"]
        if not solved.empty:
            points = points.fillna(solved.loc[self._steps].reindex(columns=static.index, fill_value=0.0))
        return points.fillna(static[SET_POINT]) if SET_POINT in static else points

    def _injections(self) -> np.ndarray | None:
        """By snapshot and bus. Links and storage with no set point are idle."""
        units, links, storage = self._units, self._serving("Link"), self._serving("StorageUnit")
        output = self._set_points("Generator", units)
        if output.loc[:, units.control != "Slack"].isna().any(axis=None):
            return None
        sent = self._set_points("Link", links).fillna(0)
        parts = [
            (units.bus, output.fillna(0) * units.sign),
            (self._grid.loads.bus[self._demand.columns], -self._demand),
            (storage.bus, self._set_points("StorageUnit", storage).fillna(0)),
            (links.bus0, -sent),
            (links.bus1, sent * self._of("Link", "efficiency", links.index)),
        ]
        injections = np.zeros((len(self._island), len(sent)))
        for buses, mw in parts:
            np.add.at(injections, self._n.buses.index.get_indexer(buses), mw.to_numpy(float).T)
        return injections.T

    def _slack_angles(self) -> np.ndarray:
        """By bus, or NaN. Every slack holds its angle, and an island with none has one at its largest plant."""
        units, angles = self._units.sort_values("p_nom"), np.full(len(self._island), np.nan)
        position, slacks = self._n.buses.index.get_indexer, units[units.control == "Slack"]
        angles[position(slacks.bus)] = np.radians(slacks.get(SET_ANGLE, pd.Series(0.0, slacks.index)).fillna(0))
        stand_in = np.unique(self._island, return_index=True)[1]
        stand_in[self._island[position(units.bus)]] = position(units.bus)
        angles[np.delete(stand_in, self._island[position(slacks.bus)])] = 0.0
        return angles


def _count(number: int, singular: str, plural: str = "") -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def _megawatts(mw: float) -> str:
    return f"{mw:,.0f}" if mw >= 100 else f"{mw:.3g}"
