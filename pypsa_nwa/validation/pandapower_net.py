"""Snapshots of a solved PyPSA network as a pandapower net.

Only the components' own data is passed on: ohms, ratings, taps and set points. pandapower works out
its per-unit values by itself, which makes its power flow an independent check of ours.
"""

import copy
from collections.abc import Sequence
from functools import cache
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.assets.external_grids import held_grids
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import BRANCHES, SET_ANGLE, candidate_of, is_marked, ties

# pandapower divides by reactance. A branch that has none is never in a loop, so any value serves.
_SOME_OHMS, _SOME_PU = 1e-4, 1e-5
# pandapower also divides by ratings, so they must be above zero and finite.
_LEAST_MW, _UNLIMITED_MW = 1e-9, 1e9


class _Copies:
    """Lays each element out once for every snapshot, each snapshot on buses of its own."""

    def __init__(self, n: pypsa.Network, positions: Sequence[int]) -> None:
        self.n = n
        self.positions = list(positions)
        self.year = n.snapshots[positions[0]][0]
        self._active: dict[str, pd.DataFrame] = {}

    def active(self, component: str) -> pd.DataFrame:
        if component not in self._active:
            assets = self.n.c[component]
            self._active[component] = assets.static[assets.get_active_assets(self.year).astype(bool)]
        return self._active[component]

    def repeat(self, values: Any) -> np.ndarray:
        """Values that are the same in every snapshot."""
        return np.tile(np.asarray(values), len(self.positions))

    def buses(self, names: Any) -> np.ndarray:
        """pandapower's numbers of these buses, snapshot by snapshot."""
        first_buses = np.arange(len(self.positions))[:, None] * len(self.n.buses)
        return (first_buses + self.n.buses.index.get_indexer(names)).ravel()

    def varying(self, component: str, attribute: str, names: pd.Index) -> np.ndarray:
        """The same as `series`, without the cost of the snapshots that are not wanted."""
        static, dynamic = self.n.c[component].static, self.n.c[component].dynamic[attribute]
        values = np.zeros((len(self.positions), len(names)))
        columns = dynamic.columns.get_indexer(names)
        if (columns >= 0).any():
            values[:, columns >= 0] = dynamic.iloc[self.positions].to_numpy(float)[:, columns[columns >= 0]]
        if attribute not in static:
            return np.where(np.isnan(values), 0.0, values).ravel()
        return np.where(columns >= 0, values, static[attribute][names].to_numpy(float)).ravel()


@cache
def _empty_net() -> Any:
    """Making an empty net takes pandapower far longer than copying one."""
    return pandapower_import.pandapower().create_empty_network(sn_mva=100.0, add_stdtypes=False)


def to_pandapower(n: pypsa.Network, positions: Sequence[int]) -> Any:
    """The grid of one stage with the dispatch of some of its snapshots, each as islands of their own.

    Elements come snapshot by snapshot, in the network's order. Each island has a slack generator
    named "slack", which has nothing to supply if the dispatch balances. Where external grids hold their angles, each
    has an `ext_grid` in place of that, and their ties are out of service.
    """
    pp, copies = pandapower_import.pandapower(), _Copies(n, positions)
    net = _buses_and_branches(pp, copies)
    _add_injections(pp, net, copies)
    _hold_angles(net, copies)
    return net


def idle_grid(n: pypsa.Network, position: int) -> Any:
    """The same for one snapshot, with nothing at the buses but the slacks, and with the ties in service."""
    pp, copies = pandapower_import.pandapower(), _Copies(n, [position])
    net = _buses_and_branches(pp, copies)
    _add_slacks(pp, net, copies, n.generators.iloc[:0])
    return net


def _buses_and_branches(pp: Any, copies: _Copies) -> Any:
    n, positions = copies.n, copies.positions
    net = copy.deepcopy(_empty_net())
    net.name = n.name
    buses = n.buses
    geodata = None
    if len(positions) == 1 and (buses.x.any() or buses.y.any()):
        geodata = list(zip(buses.x, buses.y, strict=True))
    pp.create_buses(
        net, len(buses) * len(positions), copies.repeat(buses.v_nom), name=copies.repeat(buses.index), geodata=geodata
    )
    _add_lines(pp, net, copies)
    _add_transformers(pp, net, copies)
    pp.set_user_pf_options(net, calculate_voltage_angles=True)
    return net


def _limit(copies: _Copies, component: str, branches: pd.DataFrame) -> np.ndarray:
    limit = copies.varying(component, "s_max_pu", branches.index) * copies.repeat(branches.s_nom_opt)
    return np.nan_to_num(limit).clip(_LEAST_MW, _UNLIMITED_MW)


def _add_lines(pp: Any, net: Any, copies: _Copies) -> None:
    lines, buses = copies.active("Line"), copies.n.buses
    if lines.empty:
        return
    # On a DC grid, resistance shares out the flow as reactance does on an AC one.
    x = lines.x.mask(lines.bus0.map(buses.carrier) == "DC", lines.r).replace(0, _SOME_OHMS)
    pp.create_lines_from_parameters(
        net,
        copies.buses(lines.bus0),
        copies.buses(lines.bus1),
        length_km=1.0,
        r_ohm_per_km=copies.repeat(lines.r),
        x_ohm_per_km=copies.repeat(x),
        c_nf_per_km=copies.repeat(lines.b / (2 * np.pi * net.f_hz) * 1e9),
        g_us_per_km=copies.repeat(lines.g * 1e6),
        max_i_ka=_limit(copies, "Line", lines) / copies.repeat(np.sqrt(3) * lines.bus0.map(buses.v_nom)),
        name=copies.repeat(lines.index),
    )


def _add_transformers(pp: Any, net: Any, copies: _Copies) -> None:
    units, v_nom = copies.active("Transformer"), copies.n.buses.v_nom
    if units.empty:
        return
    x = units.x.replace(0, _SOME_PU)
    pp.create_transformers_from_parameters(
        net,
        copies.buses(units.bus0),
        copies.buses(units.bus1),
        sn_mva=copies.repeat(units.s_nom),
        vn_hv_kv=copies.repeat(units.bus0.map(v_nom) * units.tap_ratio.where(units.tap_side == 0, 1)),
        vn_lv_kv=copies.repeat(units.bus1.map(v_nom) * units.tap_ratio.where(units.tap_side != 0, 1)),
        vkr_percent=copies.repeat(100 * units.r),
        vk_percent=copies.repeat(100 * np.hypot(units.r, x) * np.sign(x)),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=copies.repeat(units.phase_shift),
        name=copies.repeat(units.index),
    )
    # As shunts at its ends, a transformer's magnetising leaves the series reactance as PyPSA has it.
    magnetised = units[units.b != 0]
    if len(magnetised):
        for end in (magnetised.bus0, magnetised.bus1):
            q = -magnetised.b * magnetised.s_nom / 2
            _add_shunts(pp, net, copies, end, q)
    # pandapower's derating factor puts 100% loading at the limit that the plan keeps.
    net.trafo["df"] = _limit(copies, "Transformer", units) / net.trafo.sn_mva


def _add_shunts(pp: Any, net: Any, copies: _Copies, buses: pd.Series, q_mvar: pd.Series) -> None:
    # Left to find the voltages itself, pandapower matches them to the wrong shunts, or fails if two share a bus.
    v_nom = copies.repeat(buses.map(copies.n.buses.v_nom))
    pp.create_shunts(net, copies.buses(buses), copies.repeat(q_mvar), vn_kv=v_nom, name=copies.repeat(buses.index))


def _add_injections(pp: Any, net: Any, copies: _Copies) -> None:
    n = copies.n

    def add(create: Any, component: str, units: pd.DataFrame, sign: Any, port: str = "", **more: Any) -> None:
        if len(units):
            signs = sign * units.get("sign", pd.Series(1, units.index))
            power = copies.varying(component, f"p{port}", units.index) * copies.repeat(signs)
            create(net, copies.buses(units[f"bus{port}"]), p_mw=power, name=copies.repeat(units.index), **more)

    loads, generators = copies.active("Load"), copies.active("Generator")
    add(pp.create_loads, "Load", loads, -1, q_mvar=copies.varying("Load", "q_set", loads.index))
    # Where the network marks no unit as PV, every plant is taken to hold its bus's voltage.
    # A net from pandapower always says which do, and in a distribution grid that is often the slack alone.
    marked = (generators.control == "PV").any() or "nwa_set_point" in generators
    holding = generators.control != "PQ" if marked else generators.p_nom_opt > 0
    holding &= ~is_marked(generators, "nwa_unserved")
    holding &= candidate_of(generators) == ""
    pv_units, pq_units = generators[holding], generators[~holding]
    add(pp.create_gens, "Generator", pv_units, 1, vm_pu=copies.repeat(pv_units.bus.map(n.buses.v_mag_pu_set)))
    add(pp.create_sgens, "Generator", pq_units, 1, q_mvar=copies.varying("Generator", "q_set", pq_units.index))
    # pandapower's storage is positive when it charges.
    units, stores = copies.active("StorageUnit"), copies.active("Store")
    add(pp.create_storages, "StorageUnit", units, -1, max_e_mwh=copies.repeat(units.p_nom_opt * units.max_hours))
    add(pp.create_storages, "Store", stores, -1, max_e_mwh=copies.repeat(stores.e_nom_opt))
    for component in sorted(n.controllable_branch_components):
        links = copies.active(component)
        for column in links.filter(regex=r"^bus\d+$"):
            add(pp.create_sgens, component, links[links[column] != ""], -1, port=column.removeprefix("bus"))
    shunts = copies.active("ShuntImpedance")
    if len(shunts):
        q = -shunts.b * shunts.bus.map(n.buses.v_nom) ** 2
        _add_shunts(pp, net, copies, shunts.bus, q)
    _add_slacks(pp, net, copies, pv_units)


def _hold_angles(net: Any, copies: _Copies) -> None:
    n = copies.n
    tied = copies.active("Transformer").filter(ties(n), axis=0)
    if tied.empty:
        return
    held = held_grids(n).filter(copies.active("Generator").index, axis=0).drop_duplicates("bus").set_index("bus")
    first = held.reindex(tied.bus0, columns=[SET_ANGLE])[SET_ANGLE].fillna(0.0).to_numpy(float)
    angles = pd.Series(dict(zip([*tied.bus0, *tied.bus1], [*first, *(first - tied.phase_shift)], strict=True)))
    net.trafo["in_service"] = ~net.trafo.name.isin(tied.index)
    net.ext_grid = pd.DataFrame(
        {
            "name": "slack",
            "bus": copies.buses(angles.index),
            "vm_pu": copies.repeat(n.buses.v_mag_pu_set[angles.index]),
            "va_degree": copies.repeat(angles),
            "slack_weight": 1.0,
            "in_service": True,
        }
    )
    buses = [bus for island in _islands(copies) if not island.isdisjoint(angles.index) for bus in island]
    net.gen = net.gen[~(net.gen.slack & net.gen.bus.isin(copies.buses(buses)))].copy()


def _islands(copies: _Copies) -> list[set[str]]:
    graph = nx.Graph()
    graph.add_nodes_from(copies.n.buses.index)
    for component in BRANCHES:
        graph.add_edges_from(copies.active(component)[["bus0", "bus1"]].to_numpy())
    return list(nx.connected_components(graph))


def _add_slacks(pp: Any, net: Any, copies: _Copies, pv_units: pd.DataFrame) -> None:
    """Give each island a slack, at its largest plant that holds a voltage, or else at its first bus."""
    n = copies.n
    rank: dict[str, int] = {}
    for bus in [*pv_units.sort_values("p_nom_opt", ascending=False).bus, *n.buses.index]:
        rank.setdefault(bus, len(rank))
    slack = [min(island, key=lambda bus: rank[bus]) for island in _islands(copies)]
    pp.create_gens(
        net,
        copies.buses(slack),
        p_mw=0.0,
        vm_pu=copies.repeat(n.buses.v_mag_pu_set[slack]),
        slack=True,
        name="slack",
    )
