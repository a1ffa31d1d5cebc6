"""The network's own units that could run both ways at once: storage units, and links that oppose each other."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.model.timeline import LOAD, Timeline
from pypsa_nwa.study.schema import Study

# A unit with no limit is taken to stay below this many times the peak load.
_TIMES_PEAK_LOAD = 20.0
# A p_nom_max above this many times that size was typed to mean "no limit".
_TIMES_FOR_NO_LIMIT = 50.0


def has_strict_storage(study: Study) -> bool:
    """Typical days or a penalty would let existing storage carry or burn energy for free."""
    return study.days.separate or any(study.curtailment_penalty.values())


def opposed_links(links: pd.DataFrame, lowest_p_min_pu: pd.Series) -> pd.DataFrame:
    """Pairs of one-way links in opposite directions, such as a store's charger and discharger."""
    one_way = links[links.active & (lowest_p_min_pu >= 0)].reset_index()
    pairs = one_way.merge(one_way, left_on=["bus0", "bus1"], right_on=["bus1", "bus0"])
    return pairs[pairs.name_x < pairs.name_y]


def assumed_power_limits(grid: pypsa.Network, timelines: list[Timeline], notes: list[str]) -> pd.Series:
    """A size in MW, by component and name, for each such unit that can grow without limit.

    The rule against running both ways needs one. `check_assumed_limits` refuses a plan that reaches it.
    """
    lowest = pd.concat([t.dense(grid, ("Link", "p_min_pu")) for t in timelines]).min()
    pairs = opposed_links(grid.links, lowest)
    tables = {
        "StorageUnit": grid.storage_units,
        "Link": grid.links.loc[list(dict.fromkeys([*pairs.name_x, *pairs.name_y]))],
    }
    units = pd.concat(
        {
            name: table[["active", "p_nom", "p_nom_extendable", "p_nom_min", "p_nom_max"]]
            for name, table in tables.items()
        }
    )
    units = units[units.active.astype(bool)]
    extendable = units.p_nom_extendable.astype(bool)
    peak = max(t.dense(grid, LOAD).abs().sum(axis=1).max() for t in timelines) or grid.generators.p_nom.sum() or 1.0
    most = float(f"{max(_TIMES_PEAK_LOAD * peak, 2 * units.p_nom_min[extendable].to_numpy().max(initial=0)):.2g}")
    endless = units.index[units.p_nom_max.where(extendable, units.p_nom) > _TIMES_FOR_NO_LIMIT * most]
    if len(endless):
        notes.append(
            f"{listing(endless.get_level_values(1), most=3)} have no real limit on their size. To keep them from "
            f"running both ways at once, each is taken to move less than {most:,.10g} MW."
        )
    return pd.Series(most, endless, dtype=float)


def check_assumed_limits(n: pypsa.Network, most_power: pd.Series) -> None:
    """Refuse a solved network in which an assumed limit binds, as it then shapes the answer."""
    for (component, name), most in most_power.items():
        dynamic = n.c[component].dynamic
        flows = [dynamic[key][name] for key in ("p0", "p_store", "p_dispatch") if name in dynamic.get(key, ())]
        if np.max(flows, initial=0) >= 0.999 * most:
            raise InputError(
                f"{component} '{name}' would move more than {most:,.10g} MW: give it a realistic p_nom_max"
            )
