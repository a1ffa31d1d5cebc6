"""Whether each unit can really give the responses that are planned for it."""

from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.assets.stocks import year_starts
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY
from pypsa_nwa.horizon.security.responders import LEAST_KEPT, movable_generators, movable_storage_units, ramp_shares
from pypsa_nwa.horizon.time.year_weighting import weighed_to_year
from pypsa_nwa.libraries.networks import candidate_of, origins, series
from pypsa_nwa.planning.outcome.security import RESPONSE_TYPES, typed_table
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.bus_power import shedding_in
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW, snapshot_name
from pypsa_nwa.validation.flexible_demand import ContractUse
from pypsa_nwa.validation.levels import has_carried_levels
from pypsa_nwa.validation.link_changes import LINK_COMPONENTS

# The bus of each unit, and the MW by which it can rise and fall by snapshot. Units go by component and name.
_Room = tuple[pd.Series, pd.DataFrame, pd.DataFrame]


class Rooms:
    """How far the units of a planned network can move after an outage."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @cached_property
    def plants(self) -> _Room:
        """That of the generators, whether or not the response lets them use it."""
        return _room_of_generators(self._result)

    @cached_property
    def others(self) -> list[_Room]:
        """That of the storage and the flexible demand that may respond."""
        result = self._result
        if result.study.security is None or result.study.security.response == "preventive":
            return []
        return [_room_of_storage(result), *([_room_of_contracts(result)] if len(result.flexibility) else [])]

    def _by_bus(self, buses: pd.Series, table: pd.DataFrame) -> np.ndarray:
        sums = table[buses.index].clip(lower=0).T.groupby(buses.to_numpy()).sum().T
        return sums.reindex(columns=self._result.network.buses.index, fill_value=0.0).to_numpy(float)

    @cached_property
    def of_plants(self) -> list[np.ndarray]:
        """By snapshot and bus, the MW by which they can rise, and by which they can fall."""
        return [self._by_bus(self.plants[0], table) for table in self.plants[1:]]

    @cached_property
    def of_storage(self) -> np.ndarray:
        """By snapshot and bus, the MW by which the `others` can rise."""
        nothing = np.zeros((len(self._result.steps), len(self._result.network.buses)))
        return sum((self._by_bus(buses, up) for buses, up, _ in self.others), nothing)


def planned_responses(result: Result, rooms: Rooms) -> tuple[pd.DataFrame, list[str]]:
    """The responses, each with its `snapshot` and each unit's with its `bus`; and the worst that no unit can give."""
    responses = result.security.responses if result.security else typed_table([], RESPONSE_TYPES)
    responses = responses.merge(result.steps.reset_index(names="snapshot"), on=["stage", "day", "step"]).assign(bus="")
    is_link = responses.component.isin(LINK_COMPONENTS)
    links, responses = responses[is_link], responses[~is_link]
    if responses.empty:
        return links, []
    own = [rooms.plants, *rooms.others]
    buses = pd.concat([room[0] for room in own])
    up, down = (pd.concat([room[side] for room in own], axis=1)[buses.index].to_numpy() for side in (1, 2))
    unit = buses.index.get_indexer(pd.MultiIndex.from_frame(responses[["component", "name"]]))
    if (unit < 0).any():
        return links, [f"'{responses.name.iloc[unit.argmin()]}' may not respond to an outage"]
    responses = responses.assign(bus=buses.to_numpy()[unit])
    room = np.where(responses.mw > 0, up[responses.snapshot, unit], down[responses.snapshot, unit]).clip(min=0)
    excess = responses.mw.abs() - room
    joined = pd.concat([responses, links]) if len(links) else responses
    if excess.max() <= TOLERANCE_MW:
        return joined, []
    worst = responses.loc[excess.idxmax()]
    return joined, [
        f"{snapshot_name(result, worst.snapshot)}: after the outage of '{worst.outage}', '{worst['name']}' is to "
        f"change by {worst.mw:.4g} MW, which is {excess.max():.4g} MW more than its power, ramp or energy allows"
    ]


def _summed(table: pd.DataFrame, keys: list[pd.Series]) -> pd.DataFrame:
    """The vintages of a generator, and the builds at a site, respond as one."""
    return table.T.groupby(keys).sum().T


def _room_of_generators(result: Result) -> _Room:
    n, security = result.network, result.study.security
    assert security is not None
    units = movable_generators(n, shedding_in(result))
    keys = [pd.Series("Generator", units.index), origins(units)]

    def of_units(attribute: str) -> pd.DataFrame:
        return series(n, "Generator", attribute)[units.index]

    status = n.generators_t.status.reindex(index=n.snapshots, columns=units.index[units.committable]).fillna(1.0)
    running = n.c["Generator"].get_activity_mask(n.snapshots)[units.index] * units.p_nom_opt
    running *= status.reindex(columns=units.index, fill_value=1.0)
    up = (running * of_units("p_max_pu")).fillna(0) - of_units("p")
    down = of_units("p") - (running * of_units("p_min_pu")).fillna(0)
    if security.minutes is not None:
        share = ramp_shares(n, security.minutes)
        up = np.fmin(up, (running * of_units("ramp_limit_up")).mul(share, axis=0))
        down = np.fmin(down, (running * of_units("ramp_limit_down")).mul(share, axis=0))
    return units.bus.groupby(keys).first(), _summed(up, keys), _summed(down, keys)


def _room_of_storage(result: Result) -> _Room:
    n, security = result.network, result.study.security
    assert security is not None
    units = movable_storage_units(n)
    site = candidate_of(units)
    keys = [(site != "").map({True: SITE, False: "StorageUnit"}), site.where(site != "", units.index.to_series())]

    def of_units(attribute: str) -> pd.DataFrame:
        return series(n, "StorageUnit", attribute)[units.index]

    mw = n.c["StorageUnit"].get_activity_mask(n.snapshots)[units.index] * units.p_nom_opt
    window = site_table(result.study).reindex(site).set_axis(units.index)
    lowest = mw * units.max_hours * window.soc_min.astype(float).fillna(0.0)
    highest = mw * units.max_hours * window.soc_max.astype(float).fillna(1.0)
    up, down = (
        _summed(mw * of_units("p_max_pu") - of_units("p"), keys),
        _summed(of_units("p") - mw * of_units("p_min_pu"), keys),
    )
    at_end = of_units("state_of_charge")
    hours = n.snapshot_weightings.stores
    drawn = of_units("p_dispatch") / of_units("efficiency_dispatch") - of_units("p_store") * of_units(
        "efficiency_store"
    )
    drawn = (drawn.fillna(0) + of_units("spill") - of_units("inflow")).mul(hours, axis=0)
    at_start = (at_end + drawn) / (1 - of_units("standing_loss")).pow(hours, axis=0).clip(lower=LEAST_KEPT)
    has_no_order = result.study.days.separate and not has_carried_levels(result)
    is_cyclic = year_starts(n, "StorageUnit", has_periods=True).is_cyclic[units.index] | (site != "")
    if has_no_order and not is_cyclic.all():
        held = _held_all_year(result, units, drawn)
        held.loc[is_cyclic] = np.inf
        up = np.minimum(up, _summed(held.T * of_units("efficiency_dispatch") / security.hours, keys))
    for level in (at_start, at_end):
        up = np.minimum(up, _summed((level - lowest) * of_units("efficiency_dispatch") / security.hours, keys))
        down = np.minimum(
            down, _summed(((highest - level) / of_units("efficiency_store") / security.hours).fillna(np.inf), keys)
        )
    return units.bus.groupby(keys).first(), up, down


def _held_all_year(result: Result, units: pd.DataFrame, drawn: pd.DataFrame) -> pd.DataFrame:
    """By unit and snapshot, the lesser of a stock's levels at the start and at the end of its year of typical days."""
    weightings, stage = result.network.snapshot_weightings, result.steps.stage.to_numpy()
    repeats = weighed_to_year(result.source, [])[1] if result.study.days.weigh_to_year else np.ones(1)
    in_year = drawn.mul(weightings.generators / weightings.stores, axis=0).groupby(stage).sum()
    in_year = in_year.div(np.broadcast_to(repeats, len(in_year)), axis=0)
    earlier = (in_year.cumsum() - in_year) * ~units.state_of_charge_initial_per_period
    return (units.state_of_charge_initial - earlier - in_year.clip(lower=0)).loc[stage].set_axis(drawn.index).T


def _room_of_contracts(result: Result) -> _Room:
    assert result.study.security is not None
    use = ContractUse(result)
    up = np.minimum(
        np.minimum(use.mw - use.relief.clip(lower=0), use.load_left), use.hours_left / result.study.security.hours
    )
    keys = pd.MultiIndex.from_product([[FLEXIBILITY], up.columns])
    return use.contracts.bus.set_axis(keys), up.set_axis(keys, axis=1), pd.DataFrame(0.0, up.index, keys)
