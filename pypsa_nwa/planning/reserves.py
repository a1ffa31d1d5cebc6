"""What each storage unit, and each contract for flexible demand, of a secure plan holds back for outages."""

import pandas as pd

from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY, contract_table
from pypsa_nwa.planning.outcome.security import typed_table
from pypsa_nwa.planning.result import Result

_TYPES = {
    "stage": int,
    "name": str,
    "up_mw": float,
    "energy_mwh": float,
    "down_mw": float,
    "room_mwh": float,
    "hours": float,
    "outage": str,
}


def reserve_table(result: Result) -> pd.DataFrame:
    """By stage and unit: the most that it must raise and lower its power, and the energy and the room that this takes.

    `hours` is how long in a year it holds anything back, and `outage` is the one that needs the most of it.
    """
    assert result.security is not None and result.study.security is not None
    responses, duration = result.security.responses, result.study.security.hours
    weights = result.steps.assign(weight=result.network.snapshot_weightings.objective.to_numpy())
    responses = responses[responses.component.isin(["StorageUnit", SITE, FLEXIBILITY])].merge(
        weights, on=["stage", "day", "step"]
    )
    units = {"StorageUnit": result.network.storage_units, SITE: site_table(result.study)}
    units[FLEXIBILITY] = contract_table(result.study).assign(efficiency_dispatch=1.0, efficiency_store=1.0)
    rows = []
    for (stage, component, name), own in responses.groupby(["stage", "component", "name"], sort=False):
        unit = units[component].loc[name]
        up, down = max(own.mw.max(), 0.0), max(-own.mw.min(), 0.0)
        energy, room = duration * up / unit.efficiency_dispatch, duration * down * unit.efficiency_store
        hours = own.drop_duplicates(["day", "step"]).weight.sum()
        rows.append((stage, name, up, energy, down, room, hours, own.outage[own.mw.abs().idxmax()]))
    return typed_table(rows, _TYPES)
