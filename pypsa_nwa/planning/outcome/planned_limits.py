"""Restates a planned network's limits, so that plain PyPSA reads them as the plan kept them."""

import numpy as np
import pypsa

from pypsa_nwa.horizon.candidates.extendable_lines import CAPACITY_LIMIT, OWN_CAPACITY_LIMIT
from pypsa_nwa.horizon.candidates.network_limits import counted_assets, global_limits, growth_limits
from pypsa_nwa.horizon.setup import Setup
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
    """A carrier has one limit for all periods. It gets the most room of those in which its extendable assets start."""
    limits = list(growth_limits(setup))
    if not limits:
        return
    assets = asset_table(n)
    for carrier, years in assets.groupby("carrier").year:
        rooms = [limit.room(setup, plan) for limit in limits if limit.name == carrier and limit.year in set(years)]
        if rooms:
            n.carriers.loc[carrier, "max_growth"] = max(rooms)


def _add_up_energy_limits(n: pypsa.Network) -> None:
    """A generator's limit on its energy held in each stage, and PyPSA takes it for all periods together."""
    keys = ["e_sum_min", "e_sum_max"]
    if np.isfinite(n.generators[keys]).any(axis=None):
        stages = in_service(n, "Generator").sum(axis=1)
        limits = n.generators[keys]
        n.generators[keys] = limits.mask(np.isfinite(limits), limits.mul(stages, axis=0))
