"""What the converters share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.libraries.networks import NO_PROFILE, UNLIMITED_MW, note


def add_table(n: pypsa.Network, component: str, table: pd.DataFrame) -> None:
    """Add one component for each row, named by the index."""
    if len(table):
        n.add(component, table.index, **table)


def output_limits(low: Any, high: Any) -> dict[str, Any]:
    """PyPSA's nominal power and per-unit limits for output between two values in MW."""
    low = np.clip(np.asarray(low, float), -UNLIMITED_MW, UNLIMITED_MW)
    high = np.clip(np.asarray(high, float), -UNLIMITED_MW, UNLIMITED_MW)
    p_nom = np.maximum(np.abs(low), np.abs(high))
    base = np.where(p_nom > 0, p_nom, 1.0)
    return {"p_nom": p_nom, "p_min_pu": low / base, "p_max_pu": np.where(p_nom > 0, high / base, 1.0)}


def add_branches(n: pypsa.Network, table: pd.DataFrame, base_mva: float) -> None:
    """Add branches given as in MATPOWER, per unit on `base_mva`, as lines and transformers.

    Columns: bus0, bus1, r, x, b, ratio, shift, rating (infinite for none), transformer, and any that
    both components have.
    """
    shared = table.drop(columns=["r", "x", "b", "ratio", "shift", "rating", "transformer"])
    shared = shared.assign(s_max_pu=shared.get("s_max_pu", 1.0))
    rated = np.isfinite(table.rating)
    # A line's impedance is in ohms, a transformer's per unit on its own s_nom.
    s_nom = table.rating.where(rated | ~table.transformer, base_mva)
    scale = s_nom.where(table.transformer, n.buses.v_nom[table.bus0].to_numpy() ** 2) / base_mva
    shared = shared.assign(r=table.r * scale, x=table.x * scale, b=table.b / scale, s_nom=s_nom)
    add_table(n, "Line", shared[~table.transformer])
    transformers = shared.assign(tap_ratio=table.ratio, phase_shift=table["shift"], model="pi")
    transformers["s_max_pu"] = transformers.s_max_pu.where(rated, np.inf)
    add_table(n, "Transformer", transformers[table.transformer].drop(columns="length", errors="ignore"))


def add_shunts(n: pypsa.Network, table: pd.DataFrame) -> None:
    """Add shunts that draw `p` MW and give `q` Mvar at nominal voltage.

    PyPSA's optimisation ignores shunts, so what they draw becomes a load that does not grow.
    """
    drawing, giving = table[table.p != 0], table[table.q != 0]
    add_table(n, "Load", drawing[["bus"]].assign(p_set=drawing.p, carrier="shunt", profile=NO_PROFILE))
    add_table(n, "ShuntImpedance", giving[["bus"]].assign(b=giving.q / n.buses.v_nom[giving.bus].to_numpy() ** 2))
    note(n, "The active power of these shunts is a constant load", drawing.index)


def add_fixed_losses(n: pypsa.Network, links: pd.DataFrame, mw: pd.Series) -> None:
    """What DC lines lose whatever they carry becomes a load at their `bus1` that does not grow."""
    lossy = links.active & (mw != 0)
    loads = pd.DataFrame({"bus": links.bus1, "p_set": mw, "carrier": "shunt", "profile": NO_PROFILE})[lossy]
    names = unique_names([*n.loads.index, *(f"{name} loss" for name in loads.index)])[len(n.loads) :]
    add_table(n, "Load", loads.set_axis(names))
    note(n, "The fixed losses of these DC lines are constant loads", loads.index)


def unique_names(wanted: Iterable[str]) -> list[str]:
    """The names, with a number after each repeat."""
    names: dict[str, None] = {}
    for name in wanted:
        new, count = name, 1
        while new in names:
            count += 1
            new = f"{name} ({count})"
        names[new] = None
    return list(names)
