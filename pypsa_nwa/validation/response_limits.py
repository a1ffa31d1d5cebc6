"""Whether each unit can really give the responses that are planned for it."""

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY
from pypsa_nwa.horizon.security.responders import movable_generators, movable_storage_units, ramp_shares
from pypsa_nwa.libraries.networks import candidate_of, series
from pypsa_nwa.planning.outcome.security import RESPONSE_TYPES, typed_table
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW, snapshot_name
from pypsa_nwa.validation.flexible_demand import ContractUse

# The bus of each unit, and the MW by which it can rise and fall by snapshot. Units go by component and name.
_Room = tuple[pd.Series, pd.DataFrame, pd.DataFrame]


def planned_responses(result: Result) -> tuple[pd.DataFrame, list[str]]:
    """The responses, each with its `snapshot` and `bus`; and the worst of those that cannot be given."""
    assert result.study.security is not None
    responses = result.security.responses if result.security else typed_table([], RESPONSE_TYPES)
    responses = responses.merge(result.steps.reset_index(names="snapshot"), on=["stage", "day", "step"])
    if responses.empty:
        return responses.assign(bus=""), []
    if result.study.security.response == "preventive":
        return responses.iloc[:0].assign(bus=""), ["the plan responds to outages, but its study lets nothing change"]

    rooms = [_room_of_generators(result), _room_of_storage(result)]
    if len(result.flexibility):
        rooms.append(_room_of_contracts(result))
    buses = pd.concat([room[0] for room in rooms])
    up, down = (pd.concat([room[side] for room in rooms], axis=1)[buses.index].to_numpy() for side in (1, 2))
    unit = buses.index.get_indexer(pd.MultiIndex.from_frame(responses[["component", "name"]]))
    if (unit < 0).any():
        return responses.iloc[:0].assign(bus=""), [f"'{responses.name[unit.argmin()]}' may not respond to an outage"]
    responses = responses.assign(bus=buses.to_numpy()[unit])
    room = np.where(responses.mw > 0, up[responses.snapshot, unit], down[responses.snapshot, unit]).clip(min=0)
    excess = responses.mw.abs() - room
    if excess.max() <= TOLERANCE_MW:
        return responses, []
    worst = responses.loc[excess.idxmax()]
    return responses, [
        f"{snapshot_name(result, worst.snapshot)}: after the outage of '{worst.outage}', '{worst['name']}' is to "
        f"change by {worst.mw:.4g} MW, which is {excess.max():.4g} MW more than its power, ramp or energy allows"
    ]


def _summed(table: pd.DataFrame, keys: list[pd.Series]) -> pd.DataFrame:
    """The vintages of a generator, and the builds at a site, respond as one."""
    return table.T.groupby(keys).sum().T


def _room_of_generators(result: Result) -> _Room:
    n, security = result.network, result.study.security
    assert security is not None
    units = movable_generators(n)
    origin = units.get("nwa_vintage_of", pd.Series("", units.index)).fillna("")
    keys = [pd.Series("Generator", units.index), origin.where(origin != "", units.index.to_series())]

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
    if security.response != "corrective":
        up = up.clip(upper=0)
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
    # The level before a day's first step is not in the network, unless the day ends where it began.
    days = [result.steps.stage.to_numpy(), result.steps.day.to_numpy()]
    at_start = (
        at_end.groupby(days)
        .shift()
        .fillna(at_end.groupby(days).transform("last").where(np.broadcast_to(site != "", at_end.shape), at_end))
    )
    for level in (at_start, at_end):
        up = np.minimum(up, _summed((level - lowest) * of_units("efficiency_dispatch") / security.hours, keys))
        down = np.minimum(
            down, _summed(((highest - level) / of_units("efficiency_store") / security.hours).fillna(np.inf), keys)
        )
    return units.bus.groupby(keys).first(), up, down


def _room_of_contracts(result: Result) -> _Room:
    assert result.study.security is not None
    use = ContractUse(result)
    up = np.minimum(
        np.minimum(use.mw - use.relief.clip(lower=0), use.load_left), use.hours_left / result.study.security.hours
    )
    keys = pd.MultiIndex.from_product([[FLEXIBILITY], up.columns])
    return use.contracts.bus.set_axis(keys), up.set_axis(keys, axis=1), pd.DataFrame(0.0, up.index, keys)
