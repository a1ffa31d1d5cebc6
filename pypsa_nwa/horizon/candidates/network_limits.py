"""What circuits use of the limits that a network puts on its extendable assets.

PyPSA counts an extendable asset with its whole size, and a fixed one not at all. A line that is held at its size goes
on counting, and so does each new line or HVDC link.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.candidates.extendable_lines import (
    CAPACITY_LIMIT,
    OWN_CAPACITY_LIMIT,
    candidate_name,
    remaining_life,
)
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_circuits
from pypsa_nwa.horizon.checks.network import COST_LIMIT, VOLUME_LIMIT, carrier_of, counted_carriers
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import NOMINAL
from pypsa_nwa.study.economics import yearly_cost
from pypsa_nwa.study.plan import Plan

# PyPSA-Eur sets a limit to the existing volume itself, so rounding must not break it.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Limit:
    """`held + sum(per_circuit * circuits in service) + PyPSA's extendable assets`, `sense`, `constant`.

    Attributes:
        name: That of a global constraint, or of the carrier whose growth is limited.
        held: What the held lines use.
        per_circuit: What one circuit in service uses, by stage and candidate.
        year: For a limit on growth, the first year of its stage.
        freed: The part of `held` that ends where a candidate serves, as it replaces that line, by stage and candidate.
    """

    name: str
    sense: str
    constant: float
    held: float
    per_circuit: np.ndarray
    year: int | None = None
    freed: np.ndarray | None = None

    def used(self, setup: Setup, plan: Plan | None) -> float:
        """By the held lines, and by the circuits of a fitted plan."""
        if plan is None:
            return self.held
        new = new_circuits(plan, setup.circuits, len(setup.study.stages))
        serving = in_service(setup.study, setup.circuits, new)
        freed = 0.0 if self.freed is None else self.freed * (serving > 0)
        return self.held + float((self.per_circuit * serving - freed).sum())

    def room(self, setup: Setup, plan: Plan | None) -> float:
        """What those leave."""
        room = self.constant - self.used(setup, plan)
        return 0.0 if abs(room) <= _ROUNDING * abs(self.constant) else room


def global_limits(setup: Setup) -> Iterator[Limit]:
    """The limits on the volume, the cost or the capacity of a carrier."""
    limits = setup.network.global_constraints
    limits = limits[limits.type.isin([VOLUME_LIMIT, COST_LIMIT, CAPACITY_LIMIT, OWN_CAPACITY_LIMIT])]
    if limits.empty:
        return
    (lines, alive), circuits = _held_lines(setup), _candidates(setup)
    for limit in limits.itertuples():
        if limit.type == COST_LIMIT:
            circuits["cost"] = _yearly_costs(setup, circuits.index[circuits.carrier.isin(counted_carriers(limit))])
        per_line, each = _use_of_each(lines, limit), _use_of_each(circuits, limit)
        if pd.notna(limit.investment_period):
            weights = 1.0 * (_years(setup) == limit.investment_period)
        elif limit.type == COST_LIMIT:
            weights = setup.horizon.weights
        else:
            # Over all stages, each circuit that is ever built counts once.
            ever_built = _built_from_in_service(setup).sum(axis=0) * each.to_numpy()
            held, freed = _held_and_freed(setup, _starts(alive) * per_line.to_numpy(float))
            yield Limit(limit.Index, limit.sense, limit.constant, held, ever_built, freed=freed)
            continue
        held, freed = _held_and_freed(setup, alive * np.outer(weights, per_line.to_numpy(float)))
        yield Limit(limit.Index, limit.sense, limit.constant, held, np.outer(weights, each), freed=freed)


def growth_limits(setup: Setup) -> Iterator[Limit]:
    """In each stage, a carrier's new MW are at most `max_growth`, plus `max_relative_growth` times the last stage's."""
    carriers = setup.network.carriers
    carriers = carriers[np.isfinite(carriers.max_growth)]
    if carriers.empty:
        return
    (lines, alive), circuits, built = _held_lines(setup), _candidates(setup), _built_from_in_service(setup)
    for carrier in carriers.itertuples():
        per_line, each = ((table.mw * (table.carrier == carrier.Index)).to_numpy(float) for table in (lines, circuits))
        if not (per_line.any() or each.any()):
            continue
        growth = np.eye(len(alive)) - np.fmax(carrier.max_relative_growth, 0) * np.eye(len(alive), k=-1)
        for year, weights in zip(_years(setup), growth, strict=True):
            held, freed = _held_and_freed(setup, _starts(alive) * np.outer(weights, per_line))
            per_circuit = np.tensordot(weights, built, 1) * each
            yield Limit(carrier.Index, "<=", carrier.max_growth, held, per_circuit, int(year), freed)


def life_limits(setup: Setup) -> Iterator[Limit]:
    """A held line's circuits do not serve once it has retired. A candidate with another life than the line's may."""
    years, circuits = _years(setup), setup.circuits
    for line in setup.network.lines.loc[setup.horizon.held_lines].itertuples():
        name, is_over = candidate_name(line.Index), years >= line.build_year + line.lifetime
        if is_over.any() and name in circuits.index and circuits.lifetime[name] == remaining_life(line, years)[1]:
            yield Limit(name, "<=", 0.0, 0.0, 1.0 * np.outer(is_over, circuits.index == name))


def counted_assets(n: pypsa.Network, limit: Any, at_any_bus: bool = False) -> Iterator[tuple[str, pd.Index]]:
    """By component, PyPSA's extendable assets that count toward a limit on capacity."""
    for component, nominal in NOMINAL.items():
        static = n.c[component].static
        if "carrier" not in static or static.empty:
            continue
        period = limit.investment_period
        serves = static.active if pd.isna(period) else n.c[component].get_active_assets(int(period))
        counts = static[f"{nominal}_extendable"] & serves & (static.carrier == limit.carrier_attribute)
        names = static.index[counts if at_any_bus else counts & _is_at_bus(static, limit)]
        if len(names):
            yield component, names


def _is_at_bus(table: pd.DataFrame, limit: Any) -> pd.Series | bool:
    bus = getattr(limit, "bus", "")
    return table["bus0" if "bus0" in table else "bus"] == bus if pd.notna(bus) and bus else True


def _years(setup: Setup) -> np.ndarray:
    return np.array([stage.year for stage in setup.study.stages])


def _built_from_in_service(setup: Setup) -> np.ndarray:
    """`[t, s, c]` is how a circuit of candidate c that serves in stage s counts toward those built in stage t."""
    return np.linalg.inv(service_by_row(setup.study, setup.circuits)).round().transpose(1, 2, 0)


def _held_lines(setup: Setup) -> tuple[pd.DataFrame, np.ndarray]:
    """Their figures; and by stage and line, 1 where it serves."""
    n = setup.network
    lines = n.lines.loc[setup.horizon.held_lines]
    alive = np.array([n.c["Line"].get_active_assets(year)[lines.index] for year in _years(setup)], float)
    return lines.assign(mw=lines.s_nom, cost=lines.s_nom * lines.capital_cost), alive


def _starts(alive: np.ndarray) -> np.ndarray:
    """By stage and line, 1 where it first serves."""
    return alive * (alive.cumsum(axis=0) == 1)


def _held_and_freed(setup: Setup, use: np.ndarray) -> tuple[float, np.ndarray]:
    """`Limit.held` and `Limit.freed`, from what the held lines use by stage and line."""
    freed = np.zeros((len(use), len(setup.circuits)))
    for line, own in zip(setup.horizon.held_lines, use.T, strict=True):
        if candidates := setup.replaced.get(("Line", line)):
            freed += np.outer(own, setup.circuits.index.isin(candidates))
    return float(use.sum()), freed


def _candidates(setup: Setup) -> pd.DataFrame:
    """The same figures for one circuit of each. PyPSA's transformers have no carrier, so no limit counts one."""
    circuits, carriers = setup.circuits, {circuit.name: carrier_of(circuit) for circuit in setup.study.circuits}
    return circuits.assign(
        carrier=pd.Series(carriers, dtype=object).reindex(circuits.index).where(circuits.kind != "transformer"),
        mw=circuits.rating_mw.astype(float),
        length=circuits.length.astype(float).fillna(0.0),
    )


def _use_of_each(table: pd.DataFrame, limit: Any) -> pd.Series:
    if limit.type in (CAPACITY_LIMIT, OWN_CAPACITY_LIMIT):
        return table.mw.where((table.carrier == limit.carrier_attribute) & _is_at_bus(table, limit), 0.0)
    use = table.mw * table.length if limit.type == VOLUME_LIMIT else table.cost
    return use.where(table.carrier.isin(counted_carriers(limit)), 0.0)


def _yearly_costs(setup: Setup, names: pd.Index) -> pd.Series:
    """The cost of one circuit of some candidates. PyPSA's limit leaves out a line's `fom_cost`."""
    lines = setup.network.lines.loc[setup.horizon.held_lines].rename(candidate_name)
    costs = pd.Series(0.0, names)
    for circuit in setup.study.circuits:
        if circuit.name in names:
            costs[circuit.name] = yearly_cost(setup.study, circuit)
            if circuit.name in lines.index:
                capital, upkeep = lines.loc[circuit.name, ["capital_cost", "fom_cost"]] * circuit.rating_mw
                if np.isclose(costs[circuit.name], capital + upkeep):
                    costs[circuit.name] = capital
    return costs
