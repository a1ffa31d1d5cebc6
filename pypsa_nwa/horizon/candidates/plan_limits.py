"""Checks a plan against the study's limits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import listing
from pypsa_nwa.horizon.candidates.fitting import circuit_table, site_table
from pypsa_nwa.horizon.candidates.flexibility import contract_table
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_circuits, new_storage, site_names
from pypsa_nwa.horizon.candidates.relations import rivals
from pypsa_nwa.study.economics import storage_prices
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study

# Sizes are printed rounded, so a size at its limit may read as just past it.
_ROUNDING = 0.005
# The solver may pass a budget by this share.
_SOLVER_ROUNDING = 1e-6


def limit_problems(n: pypsa.Network, study: Study, plan: Plan) -> Iterator[str]:
    """Each of the study's limits that a fitted plan breaks."""
    circuits, sites = circuit_table(study), site_table(study)
    new = new_circuits(plan, circuits, len(study.stages))
    new_mw, new_mwh = new_storage(plan, sites, len(study.stages))
    yield from _circuit_count_problems(study, circuits, new)
    yield from _timing_problems(circuits, new > 0)
    yield from _timing_problems(sites, new_mw + new_mwh > 0)
    yield from _storage_size_problems(plan, sites)
    yield from _storage_count_problems(study, plan)
    yield from _relation_problems(n, study, circuits, new)
    yield from _budget_problems(study, plan)
    yield from _contract_problems(study, plan)


def _circuit_count_problems(study: Study, circuits: pd.DataFrame, new: np.ndarray) -> Iterator[str]:
    most_in_service = in_service(study, circuits, new).max(axis=0)
    for name, count in zip(circuits.index, most_in_service, strict=True):
        if count > circuits.max_new[name]:
            yield f"the plan has {count:g} circuits of '{name}', whose max_new is {circuits.max_new[name]}"


def _timing_problems(candidates: pd.DataFrame, is_built: np.ndarray) -> Iterator[str]:
    """`is_built` is by stage and row of `candidates`."""
    for row, built_in_stage in zip(candidates.itertuples(), is_built.T, strict=True):
        if built_in_stage[: row.earliest_stage - 1].any():
            yield f"the plan builds '{row.Index}' before its earliest stage, {row.earliest_stage}"
        if row.force == "out" and built_in_stage.any():
            yield f"the plan builds '{row.Index}', which the study forces out"
        deadline = len(built_in_stage) if pd.isna(row.latest_stage) else int(row.latest_stage)
        if row.force == "in" and not built_in_stage[:deadline].any():
            yield f"the plan does not build '{row.Index}' in time, which the study forces in"


def _storage_size_problems(plan: Plan, sites: pd.DataFrame) -> Iterator[str]:
    for name, row in zip(site_names(plan.storage), plan.storage.itertuples(), strict=True):
        hours = row.e_mwh / row.p_mw if row.p_mw else np.inf
        for unit, size in (("mw", row.p_mw), ("mwh", row.e_mwh), ("hours", hours)):
            low, high = sites.loc[name, [f"min_{unit}", f"max_{unit}"]]
            if not low * (1 - _ROUNDING) <= size <= high * (1 + _ROUNDING):
                yield f"'{name}' in stage {row.stage} has {size:g} {unit}, outside its limits of {low:g} to {high:g}"


def _storage_count_problems(study: Study, plan: Plan) -> Iterator[str]:
    for stage, builds in plan.storage.stage.value_counts().items():
        if study.max_storage_builds is not None and builds > study.max_storage_builds:
            yield f"stage {stage} has {builds} storage builds, and max_storage_builds is {study.max_storage_builds}"


def _relation_problems(n: pypsa.Network, study: Study, circuits: pd.DataFrame, new: np.ndarray) -> Iterator[str]:
    serves = pd.DataFrame(in_service(study, circuits, new) > 0, range(1, len(new) + 1), circuits.index)
    for names in rivals(n, study):
        built = [name for name in names if serves[name].any()]
        if len(built) > 1:
            yield f"the plan builds {listing(built)}, which are in one group or replace the same branch"
    for name, required in circuits.requires.dropna().items():
        for stage in serves.index[serves[name] & ~serves[required]][:1]:
            yield f"the plan has '{name}' in stage {stage} without '{required}', which it requires"
    for name in circuits.index[circuits.replaces.notna()]:
        for stage in serves.index[serves[name].cummax() & ~serves[name]][:1]:
            yield f"'{name}' replaces a branch and has retired by stage {stage}: build it again in that stage"


def _budget_problems(study: Study, plan: Plan) -> Iterator[str]:
    circuit_prices = {circuit.name: circuit.price for circuit in study.circuits}
    prices = {technology.name: storage_prices(study, technology) for technology in study.storage}
    on_circuits, on_storage = np.zeros((2, len(study.stages)))
    for row in plan.lines.itertuples():
        on_circuits[row.stage - 1] += row.circuits * circuit_prices[row.candidate]
    for row in plan.storage.itertuples():
        on_storage[row.stage - 1] += (row.p_mw, row.e_mwh) @ prices[row.technology][:, row.stage - 1]
    for number, (stage, circuits, storage) in enumerate(zip(study.stages, on_circuits, on_storage, strict=True), 1):
        if stage.budget is not None and circuits + storage * (1 - _ROUNDING) > stage.budget * (1 + _SOLVER_ROUNDING):
            yield f"the plan spends {circuits + storage:,.10g} in stage {number}, whose budget is {stage.budget:,.10g}"


def _contract_problems(study: Study, plan: Plan) -> Iterator[str]:
    contracts = contract_table(study)
    for row in plan.flexibility.itertuples():
        most, earliest = contracts.loc[row.name, ["max_mw", "earliest_stage"]]
        if row.p_mw > most * (1 + _ROUNDING):
            yield f"'{row.name}' has {row.p_mw:g} MW in stage {row.stage}, and its max_mw is {most:g}"
        if row.stage < earliest:
            yield f"the plan contracts '{row.name}' before its earliest stage, {earliest}"
