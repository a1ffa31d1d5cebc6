"""Discounting, as pure functions. Year 0 is the first year of the first stage."""

from collections.abc import Sequence

import numpy as np

from pypsa_nwa.study.schema import Circuit, Stage, Study, Technology


def first_year_factors(stages: Sequence[Stage], rate: float) -> np.ndarray:
    """Present value of 1 paid in each stage's first year."""
    return np.array([(1 + rate) ** -float(stage.year - stages[0].year) for stage in stages])


def yearly_factors(stages: Sequence[Stage], rate: float) -> np.ndarray:
    """Present value of 1 paid at the start of every year of each stage."""
    within = [((1 + rate) ** -np.arange(stage.years, dtype=float)).sum() for stage in stages]
    return first_year_factors(stages, rate) * within


def annuity(rate: float, lifetime: float) -> float:
    """The payment at the start of each year of a life that has a present value of 1."""
    return 1 / lifetime if rate == 0 else rate / (1 + rate) / (1 - (1 + rate) ** -lifetime)


def service_matrix(stages: Sequence[Stage], lifetime: float | None) -> np.ndarray:
    """`[s, t]` is 1 if an asset built in stage t serves in stage s.

    As in PyPSA, an asset serves the whole of each stage in whose first year it is alive.
    """
    years = np.array([stage.year for stage in stages])
    age = years[:, None] - years[None, :]
    return ((age >= 0) & (age < (lifetime or np.inf))).astype(float)


def investment_factors(study: Study, rate: float, lifetime: float | None) -> np.ndarray:
    """Present value of investing 1 in each stage, under the study's accounting."""
    if study.economics.accounting == "investment":
        return first_year_factors(study.stages, rate)
    assert lifetime is not None
    return annuity(rate, lifetime) * yearly_factors(study.stages, rate) @ service_matrix(study.stages, lifetime)


def circuit_lifetime(study: Study, circuit: Circuit) -> float | None:
    """A circuit's own life, or else that of all lines."""
    return circuit.lifetime or study.economics.line_lifetime


def circuit_costs(study: Study, circuit: Circuit, weights: np.ndarray) -> np.ndarray:
    """Present cost of one circuit, by the stage in which it is built.

    `weights` is the present value of one year's operating cost, summed over each stage. A cost per
    year counts with these weights, as the capital cost of PyPSA's extendable assets does.
    """
    lifetime = circuit_lifetime(study, circuit)
    costs = (circuit.cost_per_year or 0.0) * weights @ service_matrix(study.stages, lifetime)
    if circuit.price:
        costs = costs + circuit.price * investment_factors(study, study.economics.rate("line"), lifetime)
    return costs


def yearly_cost(study: Study, circuit: Circuit) -> float:
    """One circuit's cost in each year of its life. A circuit that has a price must have a lifetime."""
    cost = circuit.cost_per_year or 0.0
    if circuit.price:
        lifetime = circuit_lifetime(study, circuit)
        assert lifetime is not None
        cost += circuit.price * annuity(study.economics.rate("line"), lifetime)
    return cost


def storage_costs(study: Study, technology: Technology) -> tuple[np.ndarray, np.ndarray]:
    """Present cost of one MW and of one MWh with their upkeep, by the stage in which they are built."""
    rate, life = study.economics.rate("storage"), technology.lifetime
    factors = study.storage_cost * (1 + technology.upkeep_share) * investment_factors(study, rate, life)
    upkeep = technology.upkeep_per_mw_year * yearly_factors(study.stages, rate) @ service_matrix(study.stages, life)
    return factors * technology.cost_per_mw + upkeep, factors * technology.cost_per_mwh


def storage_prices(study: Study, technology: Technology) -> np.ndarray:
    """What one MW and what one MWh cost to build, undiscounted, each by stage. A budget counts these."""
    prices = [np.broadcast_to(price, len(study.stages)) for price in (technology.cost_per_mw, technology.cost_per_mwh)]
    return study.storage_cost * (1 + technology.upkeep_share) * np.array(prices)
