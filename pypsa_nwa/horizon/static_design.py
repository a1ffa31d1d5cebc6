"""The design problem of the static mode."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError, listing, one_or_many
from pypsa_nwa.horizon.assets.existing import is_alive
from pypsa_nwa.horizon.candidates.fitting import circuit_table, site_table
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.libraries.networks import NOMINAL
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study


def held_at_last_stage(horizon: Horizon) -> Horizon:
    """The static design problem: the last stage's grid, load and renewables over the whole horizon.

    Candidates can be built only in the first stage. Where none of them would retire, the stages are
    all alike and become one.
    """
    study, grid = horizon.study, horizon.grid.copy()
    first, last = study.stages[0], study.stages[-1]
    for component in NOMINAL:
        static = grid.c[component].static
        alive = is_alive(static, last.year)
        static["active"] &= alive
        static.loc[alive, "lifetime"] = np.inf
        static.loc[alive, "build_year"] = first.year
    limits = grid.global_constraints
    if len(limits) and horizon.has_own_periods:
        raise InputError(f"GlobalConstraint {listing(limits.index)}: static mode cannot hold a limit over periods")
    circuits, sites = circuit_table(study), site_table(study)
    forced_later = []
    for table in (circuits, sites):
        forced_later.extend(table.index[(table.force == "in") & (table.earliest_stage > 1)])
    if forced_later:
        verb = one_or_many(forced_later, "is", "are")
        raise InputError(
            f"static mode builds everything in stage 1, but {listing(forced_later)} {verb} forced in later"
        )
    stages, weights, years = study.stages, horizon.weights, horizon.years
    if all(life > last.year - first.year for life in [*circuits.lifetime, *sites.lifetime]):
        whole_horizon = {"year": first.year, "years": last.year + last.years - first.year, "budget": first.budget}
        stages = (last.model_copy(update=whole_horizon),)
        weights, years = weights.sum(keepdims=True), years.sum(keepdims=True)
    storage = []
    for technology in study.storage:
        first_prices = {key: np.ravel(getattr(technology, key))[0] for key in ("cost_per_mw", "cost_per_mwh")}
        storage.append(technology.model_copy(update=first_prices))
    study = study.model_copy(update={"stages": stages, "storage": tuple(storage)})
    return replace(
        horizon,
        grid=grid,
        study=study,
        timelines=horizon.timelines[-1:] * len(stages),
        calendars=horizon.calendars[-1:] * len(stages),
        bus_sizes=horizon.bus_sizes[-1:] * len(stages),
        weights=weights,
        years=years,
        repeats=horizon.repeats[-1:].repeat(len(stages)),
    )


def as_static_start(plan: Plan) -> Plan:
    """A plan with all of its projects in the first stage, and with the most of each contract."""
    contracts = plan.flexibility.sort_values("p_mw").drop_duplicates(["name", "bus"], keep="last")
    return Plan(plan.lines.assign(stage=1), plan.storage.assign(stage=1), contracts.assign(stage=1))


def on_true_stages(plan: Plan, design: Study, study: Study) -> Plan:
    """Where the stages of the design became one, its contracts hold in each of the study's."""
    if len(design.stages) == len(study.stages):
        return plan
    contracts = [plan.flexibility.assign(stage=stage) for stage in range(1, len(study.stages) + 1)]
    return replace(plan, flexibility=pd.concat(contracts, ignore_index=True))
