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


def service(stages: Sequence[Stage], lifetime: float | None) -> np.ndarray:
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
    return annuity(rate, lifetime) * yearly_factors(study.stages, rate) @ service(study.stages, lifetime)


def circuit_lifetime(study: Study, circuit: Circuit) -> float | None:
    """A circuit's own life, or else that of all lines."""
    return circuit.lifetime or study.economics.line_lifetime


def circuit_costs(study: Study, circuit: Circuit) -> np.ndarray:
    """Present cost of one circuit, by the stage in which it is built."""
    rate = study.economics.rate("line")
    return circuit.cost * investment_factors(study, rate, circuit_lifetime(study, circuit))


def storage_costs(study: Study, technology: Technology) -> tuple[np.ndarray, np.ndarray]:
    """Present cost of one MW and of one MWh with their upkeep, by the stage in which they are built."""
    rate, life = study.economics.rate("storage"), technology.lifetime
    factors = study.storage_cost * (1 + technology.upkeep_share) * investment_factors(study, rate, life)
    upkeep = technology.upkeep_per_mw_year * yearly_factors(study.stages, rate) @ service(study.stages, life)
    return factors * technology.cost_per_mw + upkeep, factors * technology.cost_per_mwh
