"""Tells the network's storage that holds a stock, such as fuel or CO2, from storage that is recharged."""

from typing import Any, NamedTuple

import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.assets.power_limits import has_strict_storage, opposed_links
from pypsa_nwa.horizon.checks.network import ENERGY_LIMITS
from pypsa_nwa.horizon.time.timeline import Timeline
from pypsa_nwa.libraries.networks import BRANCHES
from pypsa_nwa.study.schema import Study


class StorageKeys(NamedTuple):
    """What one of PyPSA's two kinds of storage calls its attributes."""

    level: str
    cyclic: str
    initial: str


STORAGE = {
    "StorageUnit": StorageKeys("state_of_charge", "cyclic_state_of_charge", "state_of_charge_initial"),
    "Store": StorageKeys("e", "e_cyclic", "e_initial"),
}
# Storage that holds more than this many hours of its power is meant to carry energy from day to day.
_HOURS_OF_DAILY_STORAGE = 24


def find_stocks(grid: pypsa.Network, study: Study, timelines: list[Timeline], notes: list[str]) -> dict[str, pd.Index]:
    """By component, the storage that is not made cyclic. The notes name what changes for the rest."""
    units, stores = (grid.c[component].static.query("active") for component in STORAGE)
    open_units, open_stores = units[~units.cyclic_state_of_charge], stores[~stores.e_cyclic]
    if not has_strict_storage(study):
        return {"StorageUnit": open_units.index, "Store": open_stores.index}

    lowest = pd.concat([t.dense(grid, ("StorageUnit", "p_min_pu"), open_units.index) for t in timelines]).min()
    is_pool = (open_stores.e_min_pu < 0) | open_stores.bus.map(grid.buses.carrier).str.lower().str.startswith("co2")
    is_buffer = (open_stores.e_initial == 0) & open_stores.bus.isin(_buses_fed_and_drawn_on(grid))
    recharges = is_buffer | open_stores.bus.isin(_buses_that_recharge(grid))
    stocks = {
        "StorageUnit": open_units.index[(lowest >= 0) & (open_units.state_of_charge_initial > 0)],
        "Store": open_stores.index[is_pool | ~recharges],
    }
    cycle = "day" if study.days.separate else "stage"
    closed = [*open_units.index.difference(stocks["StorageUnit"]), *open_stores.index.difference(stocks["Store"])]
    if closed:
        notes.append(
            f"The storage {listing(closed)} is not cyclic in the network. Here it ends each {cycle} where it began, "
            "and any initial energy is not used."
        )
    if not study.days.separate:
        return stocks
    if names := [*stocks["StorageUnit"], *stocks["Store"]]:
        _refuse_stocks_that_need_a_level(grid, stocks, timelines)
        notes.append(
            f"The storage {listing(names)} holds a stock. What the typical days draw from it or add to it counts as "
            "often as they occur, and the year's total must fit it."
        )
    seasonal = [
        *units.index[units.max_hours > _HOURS_OF_DAILY_STORAGE].difference(stocks["StorageUnit"]),
        *stores.index.difference(stocks["Store"]),
    ]
    if seasonal:
        notes.append(
            f"On typical days, the storage {listing(seasonal)} ends each day where it began, so it cannot carry "
            "energy between days or seasons. That understates what seasonal storage can do."
        )
    return stocks


def _buses_that_recharge(grid: pypsa.Network) -> set[str]:
    """The buses of a grid or a load, and those that links both feed and draw on from one other bus."""
    links = grid.links
    pairs = opposed_links(links, links.p_min_pu)
    two_way = links[links.active & (links.p_min_pu < 0)]
    buses = {*grid.loads.bus, *pairs.bus0_x, *pairs.bus1_x, *two_way.bus0, *two_way.bus1}
    for component in BRANCHES:
        buses.update(grid.c[component].static.bus0, grid.c[component].static.bus1)
    return buses


def _buses_fed_and_drawn_on(grid: pypsa.Network) -> set[str]:
    fed, drawn_on = set(grid.generators.bus), set[str]()
    for component in grid.controllable_branch_components:
        fed.update(grid.c[component].static.bus1)
        drawn_on.update(grid.c[component].static.bus0)
    return fed & drawn_on


def _refuse_stocks_that_need_a_level(
    grid: pypsa.Network, stocks: dict[str, pd.Index], timelines: list[Timeline]
) -> None:
    """Typical days have no order, so a stock has no level on any one of them."""
    for component, names in stocks.items():
        for attribute in ("standing_loss", "marginal_cost_storage", f"{STORAGE[component].level}_set"):
            values = pd.concat([t.dense(grid, (component, attribute), names) for t in timelines])
            used = values.notna() if attribute.endswith("_set") else values != 0
            if used.any(axis=None):
                raise InputError(
                    f"{component} {listing(names[used.any()])}: it holds a stock, whose {attribute} has no meaning "
                    "on typical days; remove it, or plan on the network's own snapshots"
                )


def counted_in(limit: Any, n: pypsa.Network, carriers: pd.Series) -> pd.Series:
    """What one MWh from each asset, given by its carrier, counts toward a global constraint."""
    if limit.type not in ENERGY_LIMITS:
        return pd.Series(0.0, carriers.index)
    if limit.type == "operational_limit":
        return 1.0 * (carriers == limit.carrier_attribute)
    return carriers.map(n.carriers.get(limit.carrier_attribute, {})).astype(float).fillna(0.0)
