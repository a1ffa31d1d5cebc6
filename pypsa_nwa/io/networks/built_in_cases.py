"""The converters behind the built-in cases. `examples/rebuild_cases.py` runs them."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import add_branches, add_table, unique_names
from pypsa_nwa.io.networks.pandapower.net import from_pandapower
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.quiet import quiet

# Route lengths in miles, by corridor, from the IEEE Reliability Test System of 1979.
_RTS_MILES = {
    (1, 2): 3,
    (1, 3): 55,
    (1, 5): 22,
    (2, 4): 33,
    (2, 6): 50,
    (3, 9): 31,
    (4, 9): 27,
    (5, 10): 23,
    (6, 10): 16,
    (7, 8): 16,
    (8, 9): 43,
    (8, 10): 43,
    (11, 13): 33,
    (11, 14): 29,
    (12, 13): 33,
    (12, 23): 67,
    (13, 23): 60,
    (14, 16): 27,
    (15, 16): 12,
    (15, 21): 34,
    (15, 24): 36,
    (16, 17): 18,
    (16, 19): 16,
    (17, 18): 10,
    (17, 22): 73,
    (18, 21): 18,
    (19, 20): 27.5,
    (20, 23): 15,
    (21, 22): 47,
}
# The expansion benchmark has this many times the load and generation of the test system.
_RTS_SCALE = 3
# The share of its capacity by which a plant can ramp in an hour.
_RTS_RAMP_PER_HOUR = 0.3
# Buses up to this number are at 138 kV, and the others at 230 kV.
_RTS_LAST_138_KV_BUS = 10
# The benchmark's costs, in millions.
_COST_PER_MILE_138_KV, _COST_PER_MILE_230_KV, _COST_PER_TRANSFORMER = 1, 2, 50
# The power base of the candidates' per-unit values. PyPSA's own is 1 MVA.
_BASE_MVA = 100.0


def rts24() -> tuple[pypsa.Network, pd.DataFrame]:
    """pandapower's IEEE RTS-24 as the expansion benchmark has it, and its candidate circuits.

    Load and generation are tripled, taps are at 1, and each bus's units are one plant.
    """
    pandapower_import.pandapower()
    from pandapower.networks import case24_ieee_rts

    with quiet():
        source = from_pandapower(case24_ieee_rts())
        n = pypsa.Network(name="IEEE RTS-24")
        add_table(
            n,
            "Bus",
            source.buses[["v_nom", "x", "y", "v_mag_pu_set", "v_mag_pu_min", "v_mag_pu_max"]].round(4),
        )
        add_table(n, "ShuntImpedance", source.shunt_impedances[["bus", "b"]])
        loads = source.loads.set_axis("load " + source.loads.bus)
        add_table(n, "Load", loads[["bus"]].assign(p_set=_RTS_SCALE * loads.p_set, q_set=_RTS_SCALE * loads.q_set))
        units = source.generators.assign(p_min=source.generators.p_nom * source.generators.p_min_pu)
        plants = _RTS_SCALE * units.groupby("bus")[["p_min", "p_nom"]].sum()
        plants = plants[plants.p_nom > 0].sort_index(key=lambda bus: bus.astype(int))
        ramp = _RTS_RAMP_PER_HOUR * plants.p_nom
        _add_plants(n, plants.index, plants.p_min, plants.p_nom, ramp, wind="23", solar="4")
        return n, _add_corridors(n, _rts_corridors(source))


def _rts_corridors(source: pypsa.Network) -> pd.DataFrame:
    """One row for each set of identical circuits, with their count and the cost of one more."""
    source.calculate_dependent_values()
    branches = pd.concat([source.lines.assign(transformer=False), source.transformers.assign(transformer=True)])
    ends = [sorted(map(int, pair)) for pair in zip(branches.bus0, branches.bus1, strict=True)]
    circuits = pd.DataFrame(ends, columns=["bus0", "bus1"])
    for column, scale in (("x_pu", _BASE_MVA), ("r_pu", _BASE_MVA), ("b_pu", 1 / _BASE_MVA)):
        # Adding zero turns -0.0 into 0.0.
        circuits[column] = (branches[column].to_numpy() * scale).round(4) + 0.0
    circuits["rating_mw"] = branches.s_nom.round().to_numpy()
    circuits["transformer"] = branches.transformer.to_numpy()
    corridors = circuits.groupby(list(circuits)).size().reset_index(name="existing")
    miles = pd.Series([_RTS_MILES.get(pair) for pair in zip(corridors.bus0, corridors.bus1, strict=True)])
    cost_per_mile = np.where(corridors.bus0 > _RTS_LAST_138_KV_BUS, _COST_PER_MILE_230_KV, _COST_PER_MILE_138_KV)
    corridors["cost_mcny"] = (miles * cost_per_mile).fillna(_COST_PER_TRANSFORMER)
    return corridors.assign(max_new=2)


def north_china_23(
    corridors: pd.DataFrame, thermal: pd.DataFrame, loads: pd.DataFrame
) -> tuple[pypsa.Network, pd.DataFrame]:
    """The 23-bus system from its tables, and its candidate circuits.

    All buses are at 220 kV: the two 500 kV corridors enter by their per-unit reactance.
    """
    with quiet():
        n = pypsa.Network(name="North China, 23 buses")
        n.add("Bus", [str(bus) for bus in sorted({*corridors.bus0, *corridors.bus1})], v_nom=220.0)
        n.add(
            "Load",
            [f"load {bus}" for bus in loads.bus],
            bus=loads.bus.astype(str).to_numpy(),
            p_set=loads.peak_mw.to_numpy(float),
        )
        _add_plants(
            n,
            thermal.bus.astype(str),
            thermal.p_min_mw,
            thermal.p_max_mw,
            thermal.ramp_mw_per_h,
            wind="23",
            solar="21",
        )
        return n, _add_corridors(n, corridors.assign(r_pu=0.0, b_pu=0.0, transformer=False))


def _add_plants(
    n: pypsa.Network, buses: Any, low: pd.Series, high: pd.Series, ramp: pd.Series, wind: str, solar: str
) -> None:
    ramp = (ramp / high).round(12)
    plants = pd.DataFrame(
        {"p_nom": high.round(6), "p_min_pu": low / high, "ramp_limit_up": ramp, "ramp_limit_down": ramp}
    )
    add_table(
        n,
        "Generator",
        plants.set_axis([f"thermal {bus}" for bus in buses]).assign(bus=list(buses), carrier="thermal", control="PV"),
    )
    n.add(
        "Generator",
        ["wind", "solar"],
        bus=[wind, solar],
        carrier=["wind", "solar"],
        p_nom=1000.0,
        control="PV",
    )


def _add_corridors(n: pypsa.Network, corridors: pd.DataFrame) -> pd.DataFrame:
    """Add each existing circuit on its own, and return the candidates that copy them."""
    corridors = corridors.astype({"bus0": str, "bus1": str})
    corridors.insert(0, "name", corridors.bus0 + "-" + corridors.bus1)
    circuits = corridors.loc[corridors.index.repeat(corridors.existing)]
    table = circuits.rename(columns={"r_pu": "r", "x_pu": "x", "b_pu": "b", "rating_mw": "rating"}).set_axis(
        unique_names(circuits["name"])
    )
    add_branches(
        n, table[["bus0", "bus1", "r", "x", "b", "rating", "transformer"]].assign(ratio=1.0, shift=0.0), _BASE_MVA
    )
    candidates = corridors[["name", "bus0", "bus1", "x_pu", "r_pu", "b_pu", "rating_mw", "max_new"]]
    return candidates.assign(cost=(corridors.cost_mcny * 1e6).round().astype(int))
