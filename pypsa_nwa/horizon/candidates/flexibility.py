"""Fits a study's flexible demand to a network, and says which load and which day each contract acts on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.names import bus_names, unknown_bus_message, unused_name
from pypsa_nwa.horizon.time.timeline import HOURS_PER_DAY
from pypsa_nwa.libraries.networks import series
from pypsa_nwa.study.error_messages import KeyPath
from pypsa_nwa.study.schema import Flexibility, Study

# The carrier of a contract in a planned network, and what stands for its component elsewhere.
FLEXIBILITY = "flexibility"
# Steps such as thirds of an hour do not add up exactly.
_ROUNDING = 1e-6


def flexibility_problems(n: pypsa.Network, study: Study) -> Iterator[tuple[KeyPath, str]]:
    """Each fault of the contracts, with the path to it in the study."""
    buses = bus_names(n)
    for i, contract in enumerate(study.flexibility):
        bus = buses.find(contract.bus)
        if bus is None:
            yield ("flexibility", i, "bus"), unknown_bus_message(n, contract.bus)
        elif bus not in set(_real_loads(n).bus):
            yield ("flexibility", i, "bus"), f"bus '{bus}' has no load"
        if contract.earliest_stage > len(study.stages):
            text = f"stage {contract.earliest_stage} is past the study's last stage, {len(study.stages)}"
            yield ("flexibility", i, "earliest_stage"), text


def fitted_contracts(n: pypsa.Network, study: Study) -> tuple[Flexibility, ...]:
    """Each with a name, and with its bus as the network spells it."""
    buses, taken, contracts = bus_names(n), {contract.name for contract in study.flexibility}, []
    for contract in study.flexibility:
        bus = buses.find(contract.bus)
        name = contract.name or unused_name(f"flexibility at {bus}", taken)
        taken.add(name)
        contracts.append(contract.model_copy(update={"name": name, "bus": bus}))
    return tuple(contracts)


def contract_table(study: Study) -> pd.DataFrame:
    """The contracts of a fitted study, by name."""
    return pd.DataFrame([dict(each) for each in study.flexibility], columns=list(Flexibility.model_fields)).set_index(
        "name"
    )


def _real_loads(n: pypsa.Network) -> pd.DataFrame:
    return n.loads[n.loads.active & (n.loads.carrier != "shunt")]


def demand_at(n: pypsa.Network, buses: pd.Index) -> pd.DataFrame:
    """By snapshot, the MW that the loads at each of `buses` draw."""
    loads = _real_loads(n)
    loads = loads[loads.bus.isin(buses)]
    demand = series(n, "Load", "p_set")[loads.index].mul(-loads.sign).clip(lower=0)
    return demand.T.groupby(loads.bus).sum().T.reindex(columns=buses, fill_value=0.0)


def contract_days(n: pypsa.Network, steps: pd.DataFrame, has_typical_days: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each snapshot's day, numbered over all stages; and how many days each of those lasts, at least 1.

    Without typical days, a day is a date, or else 24 hours of snapshots.
    """
    hours, times = pd.Series(n.snapshot_weightings.stores.to_numpy()), n.snapshots.get_level_values(1)
    stage, day = steps.stage.to_numpy(), steps.day.to_numpy()
    if not has_typical_days and isinstance(times, pd.DatetimeIndex):
        day = times.normalize().to_numpy()
    elif not has_typical_days:
        day = ((hours.groupby(stage).cumsum() - hours + _ROUNDING) // HOURS_PER_DAY).to_numpy()
    number = hours.groupby([stage, day], sort=False).ngroup().to_numpy()
    return number, np.maximum(np.bincount(number, hours) / HOURS_PER_DAY, 1.0)
