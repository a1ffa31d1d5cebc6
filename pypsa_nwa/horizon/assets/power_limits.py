"""What could run both ways at once, and how large it can be: storage, and links that oppose each other."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.time.timeline import LOAD, Timeline
from pypsa_nwa.study.schema import Study

# A unit with no limit is taken to stay below this many times the peak load.
_TIMES_PEAK_LOAD = 20.0
# A p_nom_max above this many times that size was typed to mean "no limit".
_TIMES_FOR_NO_LIMIT = 5.0
_HOURS_IN_LONGEST_YEAR = 8784.0
SITE = "Storage site"


def has_strict_storage(study: Study) -> bool:
    """Typical days or a penalty would let existing storage carry or burn energy for free."""
    return study.days.separate or any(study.curtailment_penalty.values())


def opposed_links(links: pd.DataFrame, lowest_p_min_pu: pd.Series) -> pd.DataFrame:
    """Pairs of one-way links in opposite directions, such as a store's charger and discharger."""
    one_way = links[links.active & (lowest_p_min_pu >= 0)].reset_index()
    pairs = one_way.merge(one_way, left_on=["bus0", "bus1"], right_on=["bus1", "bus0"])
    return pairs[pairs.name_x < pairs.name_y]


def assumed_power_limits(grid: pypsa.Network, study: Study, timelines: list[Timeline], notes: list[str]) -> pd.Series:
    """A size in MW, by component and name, for each such unit and each storage site that has no real limit.

    The rule against running both ways needs one. `check_assumed_limits` refuses a plan that reaches it.
    """
    sites, units = site_table(study), _two_way_units(grid, timelines)
    if not has_strict_storage(study):
        units = units.iloc[:0]
    extendable = units.p_nom_extendable.astype(bool)
    peak = max(t.dense(grid, LOAD).abs().sum(axis=1).max() for t in timelines) or grid.generators.p_nom.sum() or 1.0
    must_have = max([0.0, *units.p_nom_min[extendable], *sites.min_mw, *(sites.min_mwh / sites.max_hours)])
    most = float(f"{max(_TIMES_PEAK_LOAD * peak, 2 * must_have):.2g}")
    endless = [
        *units.index[units.p_nom_max.where(extendable, units.p_nom) > _TIMES_FOR_NO_LIMIT * most],
        *((SITE, name) for name in sites.index[sites.max_mw > _TIMES_FOR_NO_LIMIT * most]),
    ]
    if endless:
        notes.append(
            f"There is no real limit on the size of {listing([name for _, name in endless], most=3)}. To keep each "
            f"from running both ways at once, it is taken to move less than {most:,.10g} MW."
        )
    return pd.Series(most, pd.MultiIndex.from_tuples(endless, names=["component", "name"]), dtype=float)


def _two_way_units(grid: pypsa.Network, timelines: list[Timeline]) -> pd.DataFrame:
    lowest = pd.concat([t.dense(grid, ("Link", "p_min_pu")) for t in timelines]).min()
    pairs = opposed_links(grid.links, lowest)
    links = grid.links[grid.links.index.isin([*pairs.name_x, *pairs.name_y])]
    columns = ["active", "p_nom", "p_nom_extendable", "p_nom_min", "p_nom_max"]
    units = pd.concat({"StorageUnit": grid.storage_units[columns], "Link": links[columns]})
    return units[units.active.astype(bool)]


def with_usable_sizes(sites: pd.DataFrame, most_power: pd.Series) -> pd.DataFrame:
    """The sites with each number that was typed for "no limit" brought down to one that the solver can handle.

    Beside such a number, a real build would be less than the solver's tolerance on a binary.
    """
    max_mw = np.minimum(sites.max_mw.astype(float), [most_power.get((SITE, name), np.inf) for name in sites.index])
    # A unit that takes more than a year to fill gains nothing from more hours.
    year = _HOURS_IN_LONGEST_YEAR / (sites.efficiency_dispatch * (sites.soc_max - sites.soc_min)).astype(float)
    enough = np.maximum(year, np.maximum(sites.min_hours, sites.min_mwh / max_mw).astype(float))
    max_hours = np.minimum(sites.max_hours.astype(float), enough)
    return sites.assign(
        max_mw=max_mw, max_hours=max_hours, max_mwh=np.minimum(sites.max_mwh.astype(float), max_mw * max_hours)
    )


def check_assumed_limits(n: pypsa.Network, most_power: pd.Series) -> None:
    """Refuse a planned network in which an assumed limit binds, as it then shapes the answer."""
    for (component, name), most in most_power.items():
        if component == SITE:
            builds = n.storage_units.index[
                n.storage_units.get("nwa_candidate", pd.Series("", n.storage_units.index)) == name
            ]
            flows, key = [n.storage_units_t.p[builds].sum(axis=1).abs()], "max_mw"
        else:
            dynamic, key = n.c[component].dynamic, "p_nom_max"
            flows = [dynamic[each][name] for each in ("p0", "p_store", "p_dispatch") if name in dynamic.get(each, ())]
        if np.max(flows, initial=0) >= 0.999 * most:
            raise InputError(f"{component} '{name}' would move more than {most:,.10g} MW: give it a realistic {key}")
