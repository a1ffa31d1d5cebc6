"""Whether the flexible demand in a planned network keeps its contracts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.candidates.flexibility import contract_days, contract_table, demand_at
from pypsa_nwa.libraries.networks import built_assets, series
from pypsa_nwa.planning.result import Result


def contract_differences(result: Result, tolerance_mw: float) -> Iterator[str]:
    """Where the network's contracts differ from the plan's table."""
    built = {
        (row.nwa_candidate, row.build_year): row.p_nom for row in built_assets(result.network.generators).itertuples()
    }
    listed = {(row.name, row.year): row.p_mw for row in result.flexibility.itertuples()}
    for name, year in sorted(built.keys() | listed.keys()):
        if abs(built.get((name, year), 0) - listed.get((name, year), 0)) > tolerance_mw:
            yield f"flexibility.csv and the network differ on the MW of '{name}' in {year}"


class ContractUse:
    """Each table is by snapshot and contract.

    Attributes:
        mw: What is contracted.
        relief: The load that is reduced, less what is made up.
        hours_left: The MWh that the snapshot's day allows, less those that the whole day reduces.
        load_left: The load at the contract's bus, less all that is reduced there.
        not_made_up: For a contract that shifts, the MWh of the day that are reduced and not made up.
    """

    def __init__(self, result: Result) -> None:
        n, units = result.network, built_assets(result.network.generators)
        self.mw = (
            (n.c["Generator"].get_activity_mask(n.snapshots)[units.index] * units.p_nom)
            .T.groupby(units.nwa_candidate)
            .sum()
            .T
        )
        self.relief = series(n, "Generator", "p")[units.index].T.groupby(units.nwa_candidate).sum().T
        self.contracts = contracts = contract_table(result.study).loc[self.mw.columns]
        day_of, days = contract_days(n, result.steps, result.study.days.separate)
        energy = self.relief.mul(n.snapshot_weightings.stores, axis=0)
        allowed = self.mw * np.outer(days[day_of], contracts.hours.to_numpy(float))
        self.hours_left = allowed - energy.clip(lower=0).groupby(day_of).transform("sum")
        reduced_at_bus = self.relief.clip(lower=0).T.groupby(contracts.bus).transform("sum").T
        self.load_left = demand_at(n, pd.Index(contracts.bus.unique()))[contracts.bus].to_numpy() - reduced_at_bus
        self.not_made_up = energy.groupby(day_of).transform("sum") * (contracts.kind == "shift")


def contract_violations(result: Result) -> dict[str, pd.DataFrame]:
    """For each rule, by how much it is broken."""
    if built_assets(result.network.generators).empty:
        return {}
    use = ContractUse(result)
    return {
        "is used for more than its hours of the day": -use.hours_left,
        "reduces more than the load of its bus": -use.load_left,
        "does not make up on the same day what it moves": use.not_made_up.abs(),
    }
