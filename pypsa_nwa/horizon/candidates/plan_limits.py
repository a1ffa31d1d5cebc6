"""Checks a plan against the study's limits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.candidates.fitting import circuit_table, site_table
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_circuits, new_storage, site_names
from pypsa_nwa.study.plan import Plan
from pypsa_nwa.study.schema import Study

# Sizes are printed rounded, so a size at its limit may read as just past it.
_ROUNDING = 0.005


def limit_problems(study: Study, plan: Plan) -> Iterator[str]:
    """Each of the study's limits that a fitted plan breaks."""
    circuits, sites = circuit_table(study), site_table(study)
    new = new_circuits(plan, circuits, len(study.stages))
    new_mw, new_mwh = new_storage(plan, sites, len(study.stages))
    yield from _circuit_count_problems(study, circuits, new)
    yield from _timing_problems(circuits, new > 0)
    yield from _timing_problems(sites, new_mw + new_mwh > 0)
    yield from _storage_size_problems(plan, sites)
    yield from _storage_count_problems(study, plan)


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
