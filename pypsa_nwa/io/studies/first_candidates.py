"""Proposes candidate circuits and storage sites for a network, at placeholder prices."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import listing
from pypsa_nwa.horizon.candidates.extendable_lines import highest_s_max_pu, one_circuit
from pypsa_nwa.horizon.candidates.standard_types import BASE_MVA
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.horizon.security.branches import own_emergency_ratings
from pypsa_nwa.libraries.networks import EMERGENCY_RATING
from pypsa_nwa.study.fields import MAX_EMERGENCY_RATING
from pypsa_nwa.study.placeholders import KM_IF_UNKNOWN, PER_MW_KM, PER_MW_TRANSFORMER, circuit_price

# Few enough candidates for a quick first plan.
MAX_NEW_CIRCUITS = 2
_MOST_SITES = 20
# A rating above this many times all load and supply was typed to mean "no limit".
_TIMES_FOR_NO_LIMIT = 100.0
_COLUMNS = [
    "name",
    "bus0",
    "bus1",
    "kind",
    "x_pu",
    "r_pu",
    "b_pu",
    "phase_shift",
    "rating_mw",
    "max_new",
    "cost",
    "type",
    "length",
    "s_max_pu",
    "carrier",
    EMERGENCY_RATING,
]


def power_by_bus(n: pypsa.Network) -> pd.Series:
    """Each bus's peak load, plus the size of its generators whose availability varies."""
    peaks = n.get_switchable_as_dense("Load", "p_set").abs().max()[n.loads.active]
    varying = n.generators.loc[n.generators_t.p_max_pu.columns]
    return peaks.groupby(n.loads.bus).sum().add(varying.groupby("bus").p_nom.sum(), fill_value=0)


def storage_sites(n: pypsa.Network) -> pd.Index:
    """The AC buses with the most load and variable generation."""
    power = power_by_bus(n)
    return power[n.buses.carrier.reindex(power.index).isin(["AC", ""])].astype(float).nlargest(_MOST_SITES).index


def parallel_circuits(n: pypsa.Network, grid: pypsa.Network, notes: list[str]) -> pd.DataFrame:
    """Up to two more of each kind of circuit in each corridor. `grid` is `n` with its impedances worked out.

    Extendable branches get none, as they have a way to grow already.
    """
    rows: dict[tuple, dict[str, Any]] = {}
    names: set[str] = set()
    skipped, without_length = [], []
    no_limit = _TIMES_FOR_NO_LIMIT * power_by_bus(n).sum() or np.inf
    # Files that do not know their lengths give every line 1 km.
    has_lengths = not grid.lines.length.isin([0, 1]).all()
    for component in ("Line", "Transformer"):
        static, loadings = grid.c[component].static, highest_s_max_pu(n, component)
        emergency_ratings = own_emergency_ratings(static)
        emergency_ratings = emergency_ratings.where(emergency_ratings.between(1, MAX_EMERGENCY_RATING))
        is_ac = static.bus0.map(grid.buses.carrier).isin(["AC", ""])
        for branch in static[static.active & is_ac & ~static.s_nom_extendable].itertuples():
            figures = one_circuit(grid, branch) if component == "Line" else _one_transformer(branch)
            if figures is None or not 0 < figures["rating_mw"] * loadings[branch.Index] < no_limit:
                skipped.append(branch.Index)
                continue
            if component == "Line":
                if has_lengths and branch.length > 0:
                    price_per_mw = PER_MW_KM * branch.length
                else:
                    price_per_mw = PER_MW_KM * KM_IF_UNKNOWN
                    without_length.append(branch.Index)
                figures["carrier"] = None if branch.carrier in ("AC", "") else branch.carrier
            else:
                price_per_mw = PER_MW_TRANSFORMER
            figures.update(s_max_pu=loadings[branch.Index], cost=circuit_price(price_per_mw, figures["rating_mw"]))
            figures[EMERGENCY_RATING] = emergency_ratings[branch.Index]
            alike = [f"{figures.get(key, 0):.8g}" for key in ("x_pu", "r_pu", "phase_shift", "rating_mw", "s_max_pu")]
            key = (*sorted((branch.bus0, branch.bus1)), *alike)
            if key in rows:
                continue
            if "type" in figures:
                figures.update(x_pu=None, r_pu=None, b_pu=None)
            name = unused_name(f"{branch.bus0}-{branch.bus1}", names)
            names.add(name)
            rows[key] = {"phase_shift": 0.0, **figures, "name": name, "max_new": MAX_NEW_CIRCUITS}
    if without_length:
        notes.append(f"A line without a length is priced as {KM_IF_UNKNOWN:g} km: {listing(without_length, most=3)}.")
    if skipped:
        notes.append(
            f"The branches {listing(skipped, most=3)} have no rating or reactance to copy, and get no candidate."
        )
    return pd.DataFrame(rows.values(), columns=_COLUMNS)


def _one_transformer(branch: Any) -> dict[str, Any] | None:
    count = max(branch.num_parallel, 1)
    if not 0 < abs(branch.x_pu_eff) < np.inf:
        return None
    return {
        "bus0": branch.bus0,
        "bus1": branch.bus1,
        "kind": "transformer",
        "x_pu": branch.x_pu_eff * BASE_MVA * count,
        "r_pu": max(branch.r_pu_eff, 0.0) * BASE_MVA * count,
        "b_pu": branch.b_pu / BASE_MVA / count,
        "phase_shift": branch.phase_shift,
        "rating_mw": branch.s_nom / count,
    }
