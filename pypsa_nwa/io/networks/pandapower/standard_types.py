"""A pandapower net's own standard types as PyPSA's, so that a candidate can name them."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.candidates.standard_types import TYPES_ON_RATED_VOLTAGES
from pypsa_nwa.io.networks.conversion import add_table
from pypsa_nwa.io.networks.pandapower.elements import text_column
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
    """Add the net's types, in place of any of PyPSA's with the same name."""
    n.meta[TYPES_ON_RATED_VOLTAGES] = True
    for table, component, columns in (("line", "LineType", _LINE), ("trafo", "TransformerType", _TRANSFORMER)):
        library = {str(name): data for name, data in net.std_types.get(table, {}).items()}
        listed = _figures(pd.DataFrame(list(library.values()), list(library)), columns)
        types = _figures_of_branches(net[table], columns).combine_first(listed)[listed.columns]
        is_changed = ~np.isclose(types.loc[listed.index], listed, equal_nan=True).all(axis=1)
        text = f"These standard {table} types take the figures that all their branches have, not those of std_types"
        note(n, text, listed.index[is_changed])
        types = types.fillna(_OPTIONAL)
        lacking = listed.index[types.loc[listed.index].isna().any(axis=1)]
        note(n, f"These standard {table} types lack a figure and are left out", lacking)
        types, known = types.dropna().assign(f_nom=float(net.f_hz)), n.c[component].static
        namesakes = types.index.intersection(known.index)
        known.loc[namesakes, types.columns] = types.loc[namesakes]
        add_table(n, component, types.drop(namesakes))


def _figures(table: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """Under PyPSA's names, with NaN for what is no number."""
    figures = table.reindex(columns=list(columns)).rename(columns=columns)
    return figures.apply(pd.to_numeric, errors="coerce").astype(float)


def _figures_of_branches(branches: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """By type, each figure on which its branches agree. pandapower's power flow reads the branches, not the types."""
    names = text_column(branches, "std_type")
    by_type = _figures(branches, columns)[names != ""].groupby(names[names != ""])
    return by_type.first().where(by_type.nunique() == 1)
