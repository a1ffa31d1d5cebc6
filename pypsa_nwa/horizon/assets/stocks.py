"""Which storage carries energy beyond a day: over a whole year all of it, and on typical days only a stock."""

from typing import Any, NamedTuple

import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, one_or_many
from pypsa_nwa.horizon.assets.power_limits import SITE, has_strict_storage, opposed_links
from pypsa_nwa.horizon.candidates.fitting import site_table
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


def find_carried(grid: pypsa.Network, study: Study, notes: list[str]) -> dict[str, pd.Index]:
    """By component, and for the sites, the storage that carries its energy along the days of a whole year."""
    sites = site_table(study).query("cycle == 'year'")
    carried = {kind: grid.c[kind].static.query("active").index for kind in STORAGE} | {SITE: sites.index}
    if study.days.whole_year:
        return carried
    if study.days.separate and len(sites):
        notes.append(
            f"Typical days have no order, so on them {listing(sites.technology.unique())} ends each day where it "
            "began. Its yearly cycle counts only with --whole-year."
        )
    return {kind: names[:0] for kind, names in carried.items()}


def year_starts(n: pypsa.Network, component: str, has_periods: bool) -> pd.DataFrame:
    """Whether each storage `stands_alone` in each period and `is_cyclic`, as PyPSA has it, and its `initial` level."""
    static, (_, cyclic, initial) = n.c[component].static, STORAGE[component]
    cycles_per_period = static[f"{cyclic}_per_period"]
    per_period = (cycles_per_period | static[f"{initial}_per_period"]) & has_periods
    return pd.DataFrame(
        {
            "stands_alone": per_period | (not has_periods),
            "is_cyclic": cycles_per_period.where(per_period, static[cyclic]),
            "initial": static[initial].fillna(0.0),
        }
    )


def find_stocks(
    grid: pypsa.Network, study: Study, timelines: list[Timeline], has_periods: bool, notes: list[str]
) -> dict[str, pd.Index]:
    """By component, the storage whose stock or inflow must last a stage. The notes name what changes for the rest."""
    if study.days.whole_year:
        return {component: pd.Index([]) for component in STORAGE}
    units = grid.storage_units.query("active")
    stores = grid.stores.query("active")
    noncyclic_units = units[~year_starts(grid, "StorageUnit", has_periods).is_cyclic[units.index]]
    noncyclic_stores = stores[~year_starts(grid, "Store", has_periods).is_cyclic[stores.index]]
    if not has_strict_storage(study):
        return {"StorageUnit": noncyclic_units.index, "Store": noncyclic_stores.index}

    stock_units = _units_with_a_stock(grid, noncyclic_units, timelines)
    stock_stores = _stores_with_a_stock(grid, noncyclic_stores)
    stocks = {"StorageUnit": stock_units, "Store": stock_stores}
    reservoirs = _reservoirs(grid, units, timelines) if study.days.separate else units.index[:0]
    lasting = units.index[units.index.isin([*stock_units, *reservoirs])]
    made_cyclic = [*noncyclic_units.index.difference(lasting), *noncyclic_stores.index.difference(stock_stores)]
    if made_cyclic:
        cycle = "day" if study.days.separate else "stage"
        notes.append(
            f"{_subject(made_cyclic)} is not cyclic in the network. Here it ends each {cycle} where it began, "
            "and any initial energy is not used."
        )
    if not study.days.separate:
        return stocks

    if len(reservoirs):
        notes.append(
            f"{_subject(list(reservoirs))} is a reservoir, and spends its year's inflow on the typical days where "
            "that is worth most. They have no order, so it may be taken to hold more between seasons than it can."
        )
    stocks["StorageUnit"] = stock_units.difference(reservoirs)
    stock_names = [*stocks["StorageUnit"], *stock_stores]
    if stock_names:
        _refuse_stocks_that_need_a_level(grid, stocks, timelines)
        notes.append(
            f"{_subject(stock_names)} holds a stock. What the typical days draw from it or add to it counts as "
            "often as they occur, and the year's total must fit it."
        )
    long_units = units.index[units.max_hours > _HOURS_OF_DAILY_STORAGE]
    seasonal = [*long_units.difference(lasting), *stores.index.difference(stock_stores)]
    if seasonal:
        notes.append(
            f"{_subject(seasonal)} ends each day where it began, so on typical days it cannot carry "
            "energy between days or seasons. With --whole-year it can."
        )
    return {"StorageUnit": lasting, "Store": stock_stores}


def _reservoirs(grid: pypsa.Network, units: pd.DataFrame, timelines: list[Timeline]) -> pd.Index:
    """The storage units that have an inflow, room for more than a day, and no level that is set."""
    inflow, set_levels = (
        pd.concat([timeline.dense(grid, ("StorageUnit", key), units.index) for timeline in timelines])
        for key in ("inflow", "state_of_charge_set")
    )
    return units.index[(inflow.max() > 0) & (units.max_hours > _HOURS_OF_DAILY_STORAGE) & set_levels.isna().all()]


def _subject(names: list[str]) -> str:
    """The start of a sentence about some storage. It takes a verb in the singular."""
    return f"{one_or_many(names, 'The storage', 'Each of the storage assets')} {listing(names)}"


def _units_with_a_stock(grid: pypsa.Network, units: pd.DataFrame, timelines: list[Timeline]) -> pd.Index:
    """The storage units that start with energy and can never charge."""
    p_min_pu = pd.concat([timeline.dense(grid, ("StorageUnit", "p_min_pu"), units.index) for timeline in timelines])
    return units.index[(p_min_pu.min() >= 0) & (units.state_of_charge_initial > 0)]


def _stores_with_a_stock(grid: pypsa.Network, stores: pd.DataFrame) -> pd.Index:
    """The stores that keep an account, such as one of CO2, and those that cannot be recharged."""
    is_account = (stores.e_min_pu < 0) | stores.bus.map(grid.buses.carrier).str.lower().str.startswith("co2")
    is_buffer = (stores.e_initial == 0) & stores.bus.isin(_buses_fed_and_drawn_on(grid))
    recharges = is_buffer | stores.bus.isin(_buses_that_recharge(grid))
    return stores.index[is_account | ~recharges]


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
                faulty = names[used.any()]
                it = one_or_many(faulty, "it", "each")
                raise InputError(
                    f"{component} {listing(faulty)}: {it} holds a stock, whose {attribute} has no meaning "
                    "on typical days; remove it, or plan on the network's own snapshots"
                )


def counted_in(limit: Any, n: pypsa.Network, carriers: pd.Series) -> pd.Series:
    """What one MWh from each asset, given by its carrier, counts toward a global constraint."""
    if limit.type not in ENERGY_LIMITS:
        return pd.Series(0.0, carriers.index)
    if limit.type == "operational_limit":
        return (carriers == limit.carrier_attribute).astype(float)
    return carriers.map(n.carriers.get(limit.carrier_attribute, {})).astype(float).fillna(0.0)
