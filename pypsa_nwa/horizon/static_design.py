"""The design problem of the static mode."""

from dataclasses import replace

import numpy as np

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.candidates.fitting import circuit_table, site_table
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.libraries.networks import NOMINAL


def held_at_last_stage(horizon: Horizon) -> Horizon:
    """The static design problem: the last stage's grid, load and renewables over the whole horizon.

    Candidates can be built only in the first stage. Where none of them would retire, the stages are
    all alike and become one.
    """
    study, grid = horizon.study, horizon.grid.copy()
    first, last = study.stages[0], study.stages[-1]
    for component in NOMINAL:
        static = grid.c[component].static
        alive = (static.build_year <= last.year) & (last.year < static.build_year + static.lifetime)
        static["active"] &= alive
        static.loc[alive, "lifetime"] = np.inf
        static.loc[alive, "build_year"] = first.year
    limits = grid.global_constraints
    if len(limits) and horizon.native:
        raise InputError(f"GlobalConstraint {listing(limits.index)}: static mode cannot hold a limit over periods")
    circuits, sites = circuit_table(study), site_table(study)
    if late := [name for t in (circuits, sites) for name in t.index[(t.force == "in") & (t.earliest_stage > 1)]]:
        raise InputError(f"static mode builds everything in stage 1, but {listing(late)} is forced in later")
    stages, weights, years = study.stages, horizon.weights, horizon.years
    if all(life > last.year - first.year for life in [*circuits.lifetime, *sites.lifetime]):
        stages = (last.model_copy(update={"year": first.year, "years": last.year + last.years - first.year}),)
        weights, years = weights.sum(keepdims=True), years.sum(keepdims=True)
    storage = tuple(
        t.model_copy(update={key: np.ravel(getattr(t, key))[0] for key in ("cost_per_mw", "cost_per_mwh")})
        for t in study.storage
    )
    study = study.model_copy(update={"stages": stages, "storage": storage})
    return replace(
        horizon,
        grid=grid,
        study=study,
        timelines=horizon.timelines[-1:] * len(stages),
        weights=weights,
        years=years,
        repeats=horizon.repeats[-1:].repeat(len(stages)),
    )
