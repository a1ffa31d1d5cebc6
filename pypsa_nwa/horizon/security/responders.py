"""The units that may change their power after an outage."""

import pandas as pd
import pypsa

from pypsa_nwa.errors import listing
from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY
from pypsa_nwa.horizon.security.branches import hvdc_links
from pypsa_nwa.horizon.time.timeline import Timeline
from pypsa_nwa.libraries.networks import candidate_of
from pypsa_nwa.study.security import Security

# What the responses of a new link are called, in each direction.
NEW_LINK, NEW_LINK_BACK = "New link", "New link back"
# The power of a lost branch may go round through so many links.
MOST_LINKS_IN_A_ROW = 3
# A step is taken to keep at least this share of the energy that it began with, so that it can be worked out.
LEAST_KEPT = 1e-3
# A weighting of more than a day stands for a time span, and not for the length of a step.
_LONGEST_STEP_HOURS = 24
_MINUTES_PER_HOUR = 60


def responder_table(
    n: pypsa.Network,
    plants: pd.DataFrame,
    sites: pd.DataFrame,
    contracts: pd.DataFrame,
    buses: pd.Index,
    security: Security,
) -> pd.DataFrame:
    """The `component`, `name` and `bus` of each unit that may respond. Only those at `buses` can change a flow."""
    units = {
        "Generator": plants,
        "StorageUnit": movable_storage_units(n),
        SITE: sites,
        FLEXIBILITY: contracts,
    }
    parts = [
        pd.DataFrame({"component": kind, "name": each.index, "bus": each.bus.to_numpy()})
        for kind, each in units.items()
    ]
    table = pd.concat(parts, ignore_index=True)
    table = table[table.bus.isin(buses)].reset_index(drop=True)
    # Under the storage response, generation only balances what storage and flexible demand do.
    has_storage = (table.component != "Generator").any()
    if security.response == "preventive" or (security.response == "storage" and not has_storage):
        return table.iloc[:0]
    return table


def movable_generators(n: pypsa.Network, shedding: pd.Index) -> pd.DataFrame:
    """Those that are plants, and have no set point. A change in any other would shed load or break its schedule."""
    units = n.generators
    can_produce = (units.p_max_pu > 0) | units.index.isin(n.generators_t.p_max_pu.columns)
    is_plant = can_produce & (units.sign == 1) & ~units.index.isin(shedding)
    # PyPSA has no linear limit for a unit that is both committable and extendable.
    has_limits = ~(units.committable & units.p_nom_extendable)
    return units[units.active & is_plant & (candidate_of(units) == "") & has_limits & ~_has_set_point(n, "Generator")]


def movable_storage_units(n: pypsa.Network) -> pd.DataFrame:
    """Those that have no set point."""
    units = n.storage_units
    return units[units.active & (units.sign == 1) & ~_has_set_point(n, "StorageUnit")]


def _has_set_point(n: pypsa.Network, component: str) -> pd.Series:
    static, series = n.c[component].static, n.c[component].dynamic["p_set"]
    return static.p_set.notna() | static.index.isin(series.columns[series.notna().any()])


def ramp_shares(n: pypsa.Network, minutes: float) -> pd.Series:
    """By snapshot, the share of a step's ramp limit that is reached in so many minutes."""
    hours = n.snapshot_weightings.stores
    return minutes / _MINUTES_PER_HOUR / hours.where((hours > 0) & (hours <= _LONGEST_STEP_HOURS), 1.0)


def responder_notes(n: pypsa.Network, timelines: list[Timeline], security: Security) -> list[str]:
    """What in the network holds its plan after an outage."""
    notes, stores = [], n.stores.index[n.stores.active]
    if security.response != "preventive" and len(stores):
        notes.append(f"After an outage, stores keep their power, so {listing(stores, most=3)} cannot respond.")
    varying = [name for days in timelines for name in days.series.get(("Link", "efficiency"), ())]
    if len(links := hvdc_links(n).index.intersection(varying)):
        notes.append(f"A link whose efficiency varies keeps its flow after an outage: {listing(links, most=3)}.")
    return notes
