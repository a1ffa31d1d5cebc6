"""Lets a short set of snapshots stand for a year."""

import numpy as np
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.assets.stocks import STORAGE, counted_in
from pypsa_nwa.horizon.checks.network import COST_LIMIT, ENERGY_LIMITS
from pypsa_nwa.libraries.networks import NOMINAL, copy_without_model

HOURS_PER_YEAR = 8760.0
_LIMITS_OVER_SNAPSHOTS = (*ENERGY_LIMITS, COST_LIMIT)


def hours_by_period(n: pypsa.Network) -> np.ndarray:
    """The hours for which the snapshots of each period, or all of them, stand."""
    weights = n.snapshot_weightings.objective
    if len(n.investment_periods):
        return weights.groupby(level=0).sum().to_numpy()
    return np.array([weights.sum()])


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

    priced = _scale_capital_costs(n, factors[0])
    limited = _scale_energy_limits(n, factors[0])
    if (priced or limited) and not np.allclose(factors, factors[0]):
        raise InputError(
            f"days.weigh_to_year: the periods weigh different hours, so no one factor scales the capital costs "
            f"and limits of {listing([*priced, *limited])}; set the snapshot weightings yourself"
        )
    if len(n.investment_periods):
        _refuse_counted_stocks(n)

    weighed = " and ".join(dict.fromkeys(f"{each:,.6g}" for each in hours))
    notes.append(f"The network's snapshots weigh {weighed} h, and are weighed up to stand for a year of 8,760 h.")
    if priced:
        notes.append(
            f"The capital costs of {listing(priced, most=3)} are taken to be for those {weighed} h, as in PyPSA, and "
            f"are multiplied by {factors[0]:.4g} too. If they are already for a year, remove days.weigh_to_year and "
            "set the snapshot weightings yourself."
        )
    if limited:
        notes.append(f"The limits of {listing(limited)} are multiplied by {factors[0]:.4g} too.")
    return n, factors


def _scale_capital_costs(n: pypsa.Network, factor: float) -> list[str]:
    """Returns the extendable assets that have such a cost."""
    priced = []
    for component, nominal in NOMINAL.items():
        static = n.c[component].static
        has_cost = static[["capital_cost", "fom_cost"]].fillna(0).ne(0).any(axis=1)
        priced += list(static.index[static[f"{nominal}_extendable"] & has_cost])
        static[["capital_cost", "fom_cost"]] *= factor
    return priced


def _scale_energy_limits(n: pypsa.Network, factor: float) -> list[str]:
    """Returns the global constraints and the generators that have a limit over the snapshots."""
    constraints = n.global_constraints.index[n.global_constraints.type.isin(_LIMITS_OVER_SNAPSHOTS)]
    generators = n.generators.index[np.isfinite(n.generators[["e_sum_min", "e_sum_max"]]).any(axis=1)]
    n.global_constraints.loc[constraints, "constant"] *= factor
    n.generators[["e_sum_min", "e_sum_max"]] *= factor
    return [*constraints, *generators]


def _refuse_counted_stocks(n: pypsa.Network) -> None:
    for component, keys in STORAGE.items():
        stocks = n.c[component].static.query(f"not {keys.cyclic}")
        for limit in n.global_constraints.itertuples():
            names = stocks.index[counted_in(limit, n, stocks.carrier) != 0]
            if len(names):
                raise InputError(
                    f"days.weigh_to_year: the limit '{limit.Index}' counts the stock in {listing(names)} over "
                    "the network's periods, which cannot be scaled; set the snapshot weightings yourself"
                )
