"""Lets a short set of snapshots stand for a year."""

import numpy as np
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.assets.stocks import STORAGE, counted_in
from pypsa_nwa.horizon.checks.network import ENERGY_LIMITS
from pypsa_nwa.libraries.networks import NOMINAL, copy_without_model

HOURS_PER_YEAR = 8760.0
_LIMITS_OVER_SNAPSHOTS = (*ENERGY_LIMITS, "transmission_expansion_cost_limit")


def hours_by_period(n: pypsa.Network) -> np.ndarray:
    """The hours for which the snapshots of each period, or all of them, stand."""
    weights = n.snapshot_weightings.objective
    return weights.groupby(level=0).sum().to_numpy() if len(n.investment_periods) else np.array([weights.sum()])


def weighed_to_year(n: pypsa.Network, notes: list[str]) -> tuple[pypsa.Network, np.ndarray]:
    """A copy whose snapshots weigh a year in each period, and each period's factor.

    PyPSA counts a capital cost, and a limit on energy, over the hours that the snapshots weigh. They
    are scaled alike, so the network's own optimum keeps its sizes and its dispatch.
    """
    hours = hours_by_period(n)
    if not (hours > 0).all():
        raise InputError("days.weigh_to_year: the snapshots weigh 0 hours, so they cannot stand for a year")
    factors = HOURS_PER_YEAR / hours
    if np.allclose(factors, 1):
        return n, np.ones(len(factors))
    n = copy_without_model(n)
    period = n.investment_periods.get_indexer(n.snapshots.get_level_values(0)) if len(n.investment_periods) else 0
    for weighting in ("objective", "generators"):
        n.snapshot_weightings[weighting] *= factors[period]

    priced = []
    for component, nominal in NOMINAL.items():
        static = n.c[component].static
        has_cost = static[["capital_cost", "fom_cost"]].fillna(0).ne(0).any(axis=1)
        priced += list(static.index[static[f"{nominal}_extendable"] & has_cost])
        static[["capital_cost", "fom_cost"]] *= factors[0]
    limits = n.global_constraints.index[n.global_constraints.type.isin(_LIMITS_OVER_SNAPSHOTS)]
    budgets = n.generators.index[np.isfinite(n.generators[["e_sum_min", "e_sum_max"]]).any(axis=1)]
    n.global_constraints.loc[limits, "constant"] *= factors[0]
    n.generators[["e_sum_min", "e_sum_max"]] *= factors[0]
    if not np.allclose(factors, factors[0]) and (priced or len(limits) or len(budgets)):
        raise InputError(
            f"days.weigh_to_year: the periods weigh different hours, so no one factor scales the capital costs "
            f"and limits of {listing([*priced, *limits, *budgets])}; set the snapshot weightings yourself"
        )

    if len(n.investment_periods):
        for component, keys in STORAGE.items():
            stocks = n.c[component].static.query(f"not {keys.cyclic}")
            for limit in n.global_constraints.itertuples():
                if len(names := stocks.index[counted_in(limit, n, stocks.carrier) != 0]):
                    raise InputError(
                        f"days.weigh_to_year: the limit '{limit.Index}' counts the stock in {listing(names)} over "
                        "the network's periods, which cannot be scaled; set the snapshot weightings yourself"
                    )

    weighed = " and ".join(dict.fromkeys(f"{each:,.6g}" for each in hours))
    notes.append(f"The network's snapshots weigh {weighed} h, and are weighed up to stand for a year of 8,760 h.")
    if priced:
        notes.append(
            f"The capital costs of {listing(priced, most=3)} are taken to be for those {weighed} h, as in PyPSA, and "
            f"are multiplied by {factors[0]:.4g} too. If they are already for a year, remove days.weigh_to_year and "
            "set the snapshot weightings yourself."
        )
    if len(limits) or len(budgets):
        notes.append(f"The limits of {listing([*limits, *budgets])} are multiplied by {factors[0]:.4g} too.")
    return n, factors
