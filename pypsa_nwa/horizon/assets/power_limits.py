"""What could run both ways at once, and how large it can be: storage, and links that oppose each other."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, one_or_many
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.time.timeline import LOAD, Timeline
from pypsa_nwa.libraries.networks import candidate_of
from pypsa_nwa.study.schema import Study

# A unit with no limit is taken to stay below this many times the peak load.
_TIMES_PEAK_LOAD = 20.0
# A p_nom_max above this many times that size was typed to mean "no limit".
_TIMES_FOR_NO_LIMIT = 5.0
# The assumed limit is at least this many times the largest size that must be built.
_TIMES_LARGEST_MINIMUM = 2
# A flow above this share of an assumed limit is taken to be held back by it.
_BINDING_SHARE = 0.999
_HOURS_IN_LONGEST_YEAR = 8784.0
# Stands in place of a component's name for the study's storage sites.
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
    peak_load = max(timeline.dense(grid, LOAD).abs().sum(axis=1).max() for timeline in timelines)
    typical_mw = peak_load or grid.generators.p_nom.sum() or 1.0
    largest_minimum = max([0.0, *units.p_nom_min[extendable], *sites.min_mw, *(sites.min_mwh / sites.max_hours)])
    limit = max(_TIMES_PEAK_LOAD * typical_mw, _TIMES_LARGEST_MINIMUM * largest_minimum)
    # Two significant digits read well in a note.
    limit = float(f"{limit:.2g}")

    largest_size = units.p_nom_max.where(extendable, units.p_nom)
    unlimited = list(units.index[largest_size > _TIMES_FOR_NO_LIMIT * limit])
    unlimited += [(SITE, name) for name in sites.index[sites.max_mw > _TIMES_FOR_NO_LIMIT * limit]]
    if unlimited:
        names = [name for _, name in unlimited]
        notes.append(
            f"There is no real limit on the size of {listing(names, most=3)}. To prevent running both ways at "
            f"once, {one_or_many(names, 'it', 'each')} is taken to move less than {limit:,.10g} MW."
        )
    return pd.Series(limit, pd.MultiIndex.from_tuples(unlimited, names=["component", "name"]), dtype=float)


def _two_way_units(grid: pypsa.Network, timelines: list[Timeline]) -> pd.DataFrame:
    lowest_p_min_pu = pd.concat([t.dense(grid, ("Link", "p_min_pu")) for t in timelines]).min()
    pairs = opposed_links(grid.links, lowest_p_min_pu)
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
    hours_for_a_year = _HOURS_IN_LONGEST_YEAR / (sites.efficiency_dispatch * (sites.soc_max - sites.soc_min)).astype(
        float
    )
    useful_hours = np.maximum(hours_for_a_year, np.maximum(sites.min_hours, sites.min_mwh / max_mw).astype(float))
    max_hours = np.minimum(sites.max_hours.astype(float), useful_hours)
    return sites.assign(
        max_mw=max_mw, max_hours=max_hours, max_mwh=np.minimum(sites.max_mwh.astype(float), max_mw * max_hours)
    )


def check_assumed_limits(n: pypsa.Network, most_power: pd.Series) -> None:
    """Refuse a planned network in which an assumed limit binds, as it then shapes the answer."""
    for (component, name), most in most_power.items():
        if component == SITE:
            size_attribute = "max_mw"
            builds = n.storage_units.index[candidate_of(n.storage_units) == name]
            flows = [n.storage_units_t.p[builds].sum(axis=1).abs()]
        else:
            size_attribute = "p_nom_max"
            dynamic = n.c[component].dynamic
            flows = [dynamic[key][name] for key in ("p0", "p_store", "p_dispatch") if name in dynamic.get(key, ())]
        if np.max(flows, initial=0) >= _BINDING_SHARE * most:
            raise InputError(
                f"{component} '{name}' would move more than {most:,.10g} MW: give it a realistic {size_attribute}"
            )
