"""Restates a planned network's limits, so that plain PyPSA reads them as the plan kept them."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.candidates.extendable_lines import CAPACITY_LIMIT, OWN_CAPACITY_LIMIT
from pypsa_nwa.horizon.candidates.network_limits import counted_assets, global_limits, growth_limits
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import NOMINAL
from pypsa_nwa.planning.outcome.extendable_assets import asset_table, in_service
from pypsa_nwa.study.plan import Plan


def restate_limits(n: pypsa.Network, setup: Setup, plan: Plan) -> None:
    """PyPSA does not count circuits of a fixed size, so each limit on extendable assets is what those leave of it."""
    for limit in global_limits(setup):
        n.global_constraints.loc[limit.name, "constant"] = limit.room(setup, plan)
    _hand_back_capacity_limits(n)
    _restate_growth(n, setup, plan)
    if not setup.horizon.has_own_periods:
        _add_up_energy_limits(n)


def _hand_back_capacity_limits(n: pypsa.Network) -> None:
    """PyPSA fails on a limit at a bus if all that it could count is at other buses. Such a limit binds nothing."""
    limits = n.global_constraints
    for limit in list(limits[limits.type == OWN_CAPACITY_LIMIT].itertuples()):
        n.global_constraints.loc[limit.Index, "type"] = CAPACITY_LIMIT
        if any(counted_assets(n, limit, at_any_bus=True)) and not any(counted_assets(n, limit)):
            n.remove("GlobalConstraint", limit.Index)


def _restate_growth(n: pypsa.Network, setup: Setup, plan: Plan) -> None:
    """A carrier has one limit for all periods. It gets the most room of those in which its extendable assets start.

    In a period with less room, the assets' own limits on their sizes keep the rest.
    """
    limits = list(growth_limits(setup))
    if not limits:
        return
    for carrier, assets in asset_table(n).groupby("carrier"):
        rooms = {limit.year: limit.room(setup, plan) for limit in limits if limit.name == carrier}
        if not rooms:
            continue
        n.carriers.loc[carrier, "max_growth"] = most = max(rooms[year] for year in assets.year)
        relative = np.fmax(n.carriers.max_relative_growth[carrier], 0)
        for stage, room in enumerate(rooms.values(), 1):
            if room < most:
                _keep_within(n, room, assets[assets.stage == stage], assets[assets.stage == stage - 1], relative)


def _keep_within(n: pypsa.Network, room: float, new: pd.DataFrame, last: pd.DataFrame, relative: float) -> None:
    """Bound the sizes so that `new - relative * last <= room`. Both are rows of `asset_table`, which stay allowed."""
    spare = max(room + relative * last.total.sum() - new.total.sum(), 0.0)
    for asset in new.itertuples():
        static, key = n.c[asset.component].static, f"{NOMINAL[asset.component]}_max"
        static.loc[asset.name, key] = min(static.loc[asset.name, key], asset.total + spare / len(new))
    if relative and new.total.sum() + spare > room:
        for asset in last.itertuples():
            n.c[asset.component].static.loc[asset.name, f"{NOMINAL[asset.component]}_min"] = asset.total


def _add_up_energy_limits(n: pypsa.Network) -> None:
    """A generator's limit on its energy held in each stage, and PyPSA takes it for all periods together."""
    keys = ["e_sum_min", "e_sum_max"]
    if np.isfinite(n.generators[keys]).any(axis=None):
        stages = in_service(n, "Generator").sum(axis=1)
        limits = n.generators[keys]
        n.generators[keys] = limits.mask(np.isfinite(limits), limits.mul(stages, axis=0))
