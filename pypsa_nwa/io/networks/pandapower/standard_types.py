"""A pandapower net's own standard types as PyPSA's, so that a candidate can name them."""

from typing import Any

import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import add_table
from pypsa_nwa.libraries.networks import note

# PyPSA's name for each of pandapower's figures.
_LINE = {
    "r_ohm_per_km": "r_per_length",
    "x_ohm_per_km": "x_per_length",
    "c_nf_per_km": "c_per_length",
    "max_i_ka": "i_nom",
}
_TRANSFORMER = {
    "sn_mva": "s_nom",
    "vn_hv_kv": "v_nom_0",
    "vn_lv_kv": "v_nom_1",
    "vk_percent": "vsc",
    "vkr_percent": "vscr",
    "pfe_kw": "pfe",
    "i0_percent": "i0",
    "shift_degree": "phase_shift",
}
_OPTIONAL = dict.fromkeys(["c_per_length", "pfe", "i0", "phase_shift"], 0.0)


def add_standard_types(n: pypsa.Network, net: Any) -> None:
    """Add the types that PyPSA lacks. A type that the user has edited in the net replaces PyPSA's of that name."""
    from pandapower.std_types import basic_std_types

    stock = basic_std_types()
    for table, component, columns in (("line", "LineType", _LINE), ("trafo", "TransformerType", _TRANSFORMER)):
        known, rows = n.c[component].static, {}
        for name, data in net.std_types.get(table, {}).items():
            original = stock[table].get(name, {})
            if name not in known.index or any(data.get(key) != original.get(key) for key in columns):
                rows[str(name)] = [data.get(key) for key in columns]
        types = pd.DataFrame(list(rows.values()), list(rows), list(columns.values()))
        types = types.apply(pd.to_numeric, errors="coerce").astype(float).fillna(_OPTIONAL)
        note(n, f"These standard {table} types lack a figure and are left out", types.index[types.isna().any(axis=1)])
        types = types.dropna().assign(f_nom=float(net.f_hz))
        edited = types.index.intersection(known.index)
        known.loc[edited, types.columns] = types.loc[edited]
        add_table(n, component, types.drop(edited))
