"""Turns a horizon into the multi-period PyPSA network on which the hook works."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InfeasibleError
from pypsa_nwa.horizon.assets.power_limits import has_strict_storage, with_usable_sizes
from pypsa_nwa.horizon.assets.stocks import STORAGE
from pypsa_nwa.horizon.candidates.first_stages import NOT_ALLOWED, FirstStages
from pypsa_nwa.horizon.candidates.fitting import circuit_table, site_table
from pypsa_nwa.horizon.candidates.flexibility import contract_table
from pypsa_nwa.horizon.candidates.given_plan import fit_plan, site_names
from pypsa_nwa.horizon.candidates.relations import replacements
from pypsa_nwa.horizon.checks.network import ENERGY_LIMITS
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.horizon.security.outages import Outages, study_outages
from pypsa_nwa.horizon.security.responders import movable_generators, responder_table
from pypsa_nwa.horizon.time.calendar import midnights
from pypsa_nwa.horizon.time.timeline import LOAD, RATING, WEIGHTINGS, Timeline, varying_names
from pypsa_nwa.libraries.networks import BRANCHES, NOMINAL
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study

UNSERVED = "unserved"
PLACEHOLDER = "nwa_placeholder"


@dataclass(frozen=True)
class Setup:
    """A prepared network, and the tables from which the hook writes its constraints.

    Attributes:
        steps: For each snapshot its `stage` (from 1), `day`, `step` (from 0), and `block`, the
            running number of its day; and its `span`, its length in the network's own snapshots.
        circuits: The candidate circuits that can be built.
        sites: The storage sites at which something can be built.
        contracts: The flexible demand that can be contracted.
        limits: By snapshot and candidate, the most MW in one circuit. The `limit` in `circuits` is its highest.
        replaced: For each branch that a candidate can replace, by its component and name: those candidates.
        given_plan: The plan, if it is given rather than sought.
        last_build: The last stage in which anything may be built.
        outages: What the plan must survive, if the study says so.
        writes_out_outages: Whether the model has the grid after each outage. If not, the solver adds what it needs.
        first_stages: What is settled already, where a plan is sought.
    """

    horizon: Horizon
    network: pypsa.Network
    steps: pd.DataFrame
    circuits: pd.DataFrame
    sites: pd.DataFrame
    contracts: pd.DataFrame
    limits: pd.DataFrame
    replaced: dict[tuple[str, str], list[str]]
    given_plan: Plan | None
    last_build: int
    outages: Outages | None = None
    writes_out_outages: bool = False
    first_stages: FirstStages | None = None

    @property
    def study(self) -> Study:
        """The fitted study."""
        return self.horizon.study

    @property
    def repeats_stages(self) -> bool:
        """Whether a network without periods is repeated in several stages."""
        return not self.horizon.has_own_periods and len(self.study.stages) > 1

    @cached_property
    def midnights(self) -> pd.DataFrame:
        """Those between the days of a whole year, as `calendar.midnights` gives them."""
        return midnights(self.horizon.calendars, self.steps)

    def after(self, first_stages: FirstStages | None) -> "Setup":
        """The same problem, with these first stages settled."""
        if first_stages is None:
            return self
        plan = first_stages.plan and fit_plan(self.horizon.grid, self.study, first_stages.plan)
        built = plan or Plan()
        circuits = {*built.lines.candidate, *(limit.candidate for limit in first_stages.limits if limit.least)}
        needed = [
            (circuits, self.circuits),
            (site_names(built.storage), self.sites),
            (built.flexibility.name, self.contracts),
        ]
        if not all(set(names) <= set(table.index) for names, table in needed):
            raise InfeasibleError(NOT_ALLOWED)
        return replace(self, first_stages=replace(first_stages, plan=plan))

    def responders(self) -> pd.DataFrame:
        """The units that may respond to an outage, as `responder_table` gives them."""
        assert self.outages is not None and self.study.security is not None
        buses = pd.Index([*self.outages.branches.bus0, *self.outages.branches.bus1])
        return responder_table(self.network, self.plants(), self.sites, self.contracts, buses, self.study.security)

    def shedding(self) -> pd.Index:
        """The generators that stand for load that is shed: the network's own, and those for `unserved_cost`."""
        return self.horizon.shedding.append(unserved_units(self.network))

    def plants(self) -> pd.DataFrame:
        """The generators whose output can change after an outage."""
        units = movable_generators(self.network, self.shedding())
        return units[units.carrier != PLACEHOLDER]

    def day_starts_and_previous_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each snapshot starts a day, and the position of the one before it, round the day."""
        position = pd.Series(np.arange(len(self.steps)))
        starts_day = self.steps.step.to_numpy() == 0
        last_of_day = position.groupby(self.steps.block.to_numpy()).transform("last")
        return starts_day, np.where(starts_day, last_of_day, position - 1)


def set_up(horizon: Horizon, given_plan: Plan | None = None, last_build: int | None = None, lean: bool = True) -> Setup:
    """Build the network for a horizon. With a fitted plan and `lean`, only its projects enter the model."""
    study = horizon.study
    last_build = last_build or len(study.stages)
    circuits, sites, contracts = circuit_table(study), site_table(study), contract_table(study)
    limits = _limits_by_snapshot(circuits, horizon.timelines)
    circuits["limit"] = limits.max()
    if given_plan is None or not lean:
        can_be_built = (circuits.max_new > 0) & (circuits.force != "out") & (circuits.earliest_stage <= last_build)
        circuits = circuits[can_be_built]
        sites = sites[(sites.force != "out") & (sites.earliest_stage <= last_build)]
        contracts = contracts[contracts.earliest_stage <= last_build]
    else:
        circuits = circuits[circuits.index.isin(given_plan.lines.candidate)]
        sites = sites[sites.index.isin(site_names(given_plan.storage))]
        contracts = contracts[contracts.index.isin(given_plan.flexibility.name)]
    if given_plan is None:
        sites = with_usable_sizes(sites, horizon.assumed_power_limits)
    n, steps = _multi_period_network(horizon)
    _limit_storage_to_stages(n, horizon)
    if not horizon.has_own_periods:
        _repeat_global_constraints(n, study)
    if study.economics.unserved_cost is not None:
        _add_unserved_units(n, study.economics.unserved_cost)
    _add_placeholders(n, study)
    _date_idle_units(n, study)
    replaced: dict[tuple[str, str], list[str]] = {}
    for name, branch in replacements(horizon.grid, study).items():
        if name in circuits.index:
            replaced.setdefault(branch, []).append(name)
    setup = Setup(
        horizon, n, steps, circuits, sites, contracts, limits[circuits.index], replaced, given_plan, last_build
    )
    if study.security is None:
        return setup
    outages = study_outages(horizon.grid, study).with_candidates(circuits.index)
    return replace(setup, outages=outages) if any(outages.by_stage) else setup


def _limits_by_snapshot(circuits: pd.DataFrame, timelines: list[Timeline]) -> pd.DataFrame:
    """`circuits` must be all those of the study."""
    factors = np.ones((sum(len(timeline.steps) for timeline in timelines), len(circuits)))
    if RATING in timelines[0].series:
        profiles = pd.concat([timeline.series[RATING] for timeline in timelines])
        factors[:, profiles.columns.astype(int)] = profiles.to_numpy(float)
    return pd.DataFrame(factors * circuits.limit.to_numpy(float), columns=circuits.index)


def _multi_period_network(horizon: Horizon) -> tuple[pypsa.Network, pd.DataFrame]:
    """The grid with one investment period for each stage, and the table `Setup.steps`."""
    n = horizon.grid.copy()
    years = [stage.year for stage in horizon.study.stages]
    stage_steps = [timeline.steps.assign(stage=number) for number, timeline in enumerate(horizon.timelines, 1)]
    steps = pd.concat(stage_steps, keys=years)
    n.set_snapshots(steps.index)
    n.investment_periods = years
    steps.index = n.snapshots
    n.snapshot_weightings[WEIGHTINGS] = steps[WEIGHTINGS].to_numpy(float)
    n.investment_period_weightings["objective"] = horizon.weights
    n.investment_period_weightings["years"] = horizon.years
    _set_time_series(n, horizon.timelines)
    days = steps.groupby(["stage", "day"], sort=False)
    return n, steps[["stage", "day", "span"]].assign(step=days.cumcount().to_numpy(), block=days.ngroup().to_numpy())


def _set_time_series(n: pypsa.Network, timelines: list[Timeline]) -> None:
    """Join the stages' series. What varies in one stage gets a series over all of them."""
    for key, varying in varying_names(timelines).items():
        if not varying or key == RATING:
            continue
        component, attribute = key
        names = pd.Index(varying, name="name")
        if attribute in n.c[component].static:
            parts = [timeline.dense(n, key, names) for timeline in timelines]
        else:
            parts = [timeline.series[key] for timeline in timelines]
        n.c[component].dynamic[attribute] = pd.DataFrame(np.vstack(parts), n.snapshots, names)


def _limit_storage_to_stages(n: pypsa.Network, horizon: Horizon) -> None:
    """Let existing storage start each stage afresh, or cycle within it. `separate_days` narrows that to a day."""
    for component, (_, cyclic, initial) in STORAGE.items():
        static = n.c[component].static
        is_stock = static.index.isin(horizon.stocks[component])
        if not horizon.has_own_periods:
            static[f"{cyclic}_per_period"] = ~is_stock
            static[f"{initial}_per_period"] = is_stock
            # This flag has no effect beside those two, but keeps the stocks out of PyPSA's global constraints, which
            # cannot count a stock in one period alone. `stock_limits.py` counts them.
            static[cyclic] = True
        if has_strict_storage(horizon.study):
            made_cyclic = ~is_stock | horizon.study.days.separate
            static.loc[made_cyclic, [cyclic, f"{cyclic}_per_period"]] = True
            static.loc[made_cyclic, initial] = 0.0
            static.loc[made_cyclic, f"{initial}_per_period"] = False


def _idle_values(grid: pypsa.Network, study: Study) -> Iterator[tuple[str, dict[str, Any]]]:
    """By component, what makes its idle units into units that are not yet built.

    PyPSA 1.2 cannot write ramp limits beside a unit that is not active, nor the balance of storage of which none is.
    """
    unbuilt = {"active": True, "build_year": study.stages[-1].year + 1}
    for component in grid.components:
        name, static = component.name, component.static
        if "ramp_limit_up" in component.defaults.index and not static.active.all():
            yield name, {**unbuilt, "p_nom_extendable": False, "committable": False}
        elif name in STORAGE and len(static) and not static.active.any():
            yield name, {**unbuilt, f"{NOMINAL[name]}_extendable": False, STORAGE[name].cyclic: True}


def _date_idle_units(n: pypsa.Network, study: Study) -> None:
    for component, values in _idle_values(n, study):
        static = n.c[component].static
        static.loc[~static.active, list(values)] = list(values.values())


def restore_as_given(n: pypsa.Network, horizon: Horizon) -> None:
    """Undo, in a planned network, what `set_up` did to idle units and to storage whose energy outlasts a day."""
    for component, values in _idle_values(horizon.grid, horizon.study):
        idle = horizon.grid.c[component].static.query("not active")
        for column in values:
            n.c[component].static.loc[idle.index, column] = idle[column]
    for component, (_, cyclic, initial) in STORAGE.items():
        names, static = horizon.stocks[component].union(horizon.carried[component]), n.c[component].static
        columns = [cyclic, f"{cyclic}_per_period", initial, f"{initial}_per_period"]
        for column in columns:
            static.loc[names, column] = horizon.grid.c[component].static.loc[names, column]
        if not horizon.has_own_periods:
            static.loc[names, f"{cyclic}_per_period"] = static[cyclic][names]
            static.loc[names, f"{initial}_per_period"] = ~static[cyclic][names]


def _repeat_global_constraints(n: pypsa.Network, study: Study) -> None:
    """A limit in a network without periods is a limit on its one year, so it holds in every stage.

    One that names an investment period holds in the stage that starts then.
    """
    limits = n.global_constraints.copy()
    n.remove("GlobalConstraint", limits.index)
    for name, limit in limits.iterrows():
        for stage in study.stages:
            if pd.notna(limit.investment_period) and limit.investment_period != stage.year:
                continue
            years = stage.years if limit.type in ENERGY_LIMITS else 1
            attributes = {**limit, "constant": limit.constant * years, "investment_period": stage.year}
            n.add("GlobalConstraint", name if len(study.stages) == 1 else f"{name} {stage.year}", **attributes)


def _add_unserved_units(n: pypsa.Network, price: float) -> None:
    """Unserved load is a generator at each bus that can at most cancel that bus's load."""
    loads = n.loads[n.loads.active]
    demand = n.get_switchable_as_dense(*LOAD)[loads.index].mul(-loads.sign).clip(lower=0)
    demand = demand.T.groupby(loads.bus).sum().T
    demand = demand.loc[:, demand.max() > 0]
    names = [unused_name(f"{UNSERVED} at {bus}", n.generators.index) for bus in demand]
    peak = demand.max().to_numpy()
    share = (demand / demand.max()).set_axis(names, axis=1)
    n.add(
        "Generator",
        names,
        bus=demand.columns.to_numpy(),
        carrier=UNSERVED,
        p_nom=peak,
        p_max_pu=share,
        marginal_cost=price,
    )
    n.generators["nwa_unserved"] = n.generators.index.isin(names)


def unserved_units(n: pypsa.Network) -> pd.Index:
    """The generators that stand for unserved load."""
    if "nwa_unserved" not in n.generators:
        return pd.Index([])
    return n.generators.index[n.generators.nwa_unserved.eq(True)]


def _add_placeholders(n: pypsa.Network, study: Study) -> None:
    """PyPSA needs some cost, and writes no balance for a bus at which nothing is in service."""
    first, last = study.stages[0].year, study.stages[-1].year
    connected_buses: set[str] = set()
    for component in (*BRANCHES, "Generator"):
        static = n.c[component].static
        lasting = static[static.active & (static.build_year <= first) & (static.build_year + static.lifetime > last)]
        connected_buses.update(lasting.filter(regex=r"^bus\d*$").to_numpy().ravel())
    buses = [bus for bus in n.buses.index if bus not in connected_buses] or [n.buses.index[0]]
    names = [f"{PLACEHOLDER} {bus}" for bus in buses]
    n.add(
        "Generator",
        names,
        bus=buses,
        carrier=PLACEHOLDER,
        p_nom=0.0,
        marginal_cost=1.0,
        build_year=min(first, 0),
    )
