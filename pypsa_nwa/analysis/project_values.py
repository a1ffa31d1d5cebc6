"""What each project of a plan is worth."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.plan_dispatch import (
    PlanDispatcher,
    check_same_hook,
    dispatch_batches,
    is_in_windows,
    plan_dispatchers,
)
from pypsa_nwa.errors import InfeasibleError
from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.horizon.layout import Horizon, lay_out
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.study.plan import Plan

_COLUMNS = [
    "project",
    "year",
    "size",
    "cost",
    "added_operating_cost",
    "net_value",
    "unserved_mwh",
    "surplus_mwh",
    "worst_mw",
]


class _Project(NamedTuple):
    """One row of a plan, and the plan that is left without it."""

    name: str
    year: int
    size: str
    cost: float
    plan_without: Plan


class _Loss(NamedTuple):
    added_cost: float
    unserved_mwh: float
    surplus_mwh: float
    worst_mw: float

    def beyond(self, base: "_Loss") -> "_Loss":
        """Without the cost and the unserved load that the whole plan has too."""
        return self._replace(
            added_cost=self.added_cost - base.added_cost, unserved_mwh=self.unserved_mwh - base.unserved_mwh
        )


def project_values(result: Result, options: Options) -> pd.DataFrame:
    """Operate the plan without each of its rows in turn, with nothing built in its place."""
    check_same_hook(result, options)
    projects = _projects(result)
    with quiet(), run.worker_pool(options) as pool:
        horizon = lay_out(result.source, result.study)
        find_losses = _losses_in_windows if is_in_windows(horizon, options) else _losses_by_batch
        losses = find_losses(result, projects, horizon, options, pool)
    rows = []
    for project, by_batch in zip(projects, losses.swapaxes(0, 1), strict=True):
        added_cost, unserved, surplus, _ = by_batch.sum(axis=0)
        unserved = np.maximum(unserved, 0.0)
        # A grid that cannot balance has no cost, unless the study puts a price on that.
        if surplus or (unserved and result.study.economics.unserved_cost is None):
            added_cost = np.nan
        worst_mw = by_batch[:, -1].max() if unserved or surplus else 0.0
        description = (project.name, project.year, project.size, project.cost)
        rows.append((*description, added_cost, added_cost - project.cost, unserved, surplus, worst_mw))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _losses_by_batch(
    result: Result, projects: list[_Project], horizon: Horizon, options: Options, pool: WorkerPool
) -> np.ndarray:
    """A `_Loss` by batch and project; NaN where the plan cannot operate at all. One model serves all projects."""
    parts = dispatch_batches(horizon, result.plan, result.network, options)
    losses = np.full((len(parts), len(projects), len(_Loss._fields)), np.nan)
    for number, dispatcher in enumerate(plan_dispatchers(parts, result.plan, result.network, options)):
        report = (options.labelled(f"part {number + 1} of {len(parts)}") if len(parts) > 1 else options).reporter()
        base = _totals(result, result.plan, dispatcher, pool)
        for i, project in enumerate(projects):
            report(f"leaving out project {i + 1} of {len(projects)}")
            with suppress(InfeasibleError):
                losses[number, i] = _totals(result, project.plan_without, dispatcher, pool).beyond(base)
    return losses


def _losses_in_windows(
    result: Result, projects: list[_Project], horizon: Horizon, options: Options, pool: WorkerPool
) -> np.ndarray:
    """The same where storage's levels are held between windows. Each plan needs levels of its own."""

    def totals(plan: Plan) -> _Loss:
        parts = dispatch_batches(horizon, plan, result.network, options)
        dispatchers = plan_dispatchers(parts, plan, result.network, options)
        by_batch = np.array([_totals(result, plan, dispatcher, pool) for dispatcher in dispatchers])
        return _Loss(*by_batch.sum(axis=0))._replace(worst_mw=by_batch[:, -1].max())

    report, base = options.reporter(), totals(result.plan)
    losses = np.full((1, len(projects), len(_Loss._fields)), np.nan)
    for i, project in enumerate(projects):
        report(f"leaving out project {i + 1} of {len(projects)}")
        with suppress(InfeasibleError):
            losses[0, i] = totals(project.plan_without).beyond(base)
    return losses


def _totals(result: Result, plan: Plan, dispatcher: PlanDispatcher, pool: WorkerPool) -> _Loss:
    """The whole operating cost and imbalance of `plan` on the days of one batch."""
    setup = dispatcher.matrices.setup
    hours = setup.network.snapshot_weightings.objective * result.stages.years[setup.steps.stage].to_numpy()
    operated, imbalance, _ = dispatcher.dispatch(plan, pool)
    return _Loss(
        added_cost=operated.costs.sum().sum(),
        unserved_mwh=imbalance.clip(lower=0).sum(axis=1) @ hours,
        # Adding 0.0 turns a negative zero into zero.
        surplus_mwh=-imbalance.clip(upper=0).sum(axis=1) @ hours + 0.0,
        worst_mw=imbalance.abs().sum(axis=1).max(),
    )


def _projects(result: Result) -> list[_Project]:
    plan = result.plan
    projects = []
    for row in result.lines.itertuples():
        size = f"{row.circuits} circuits" if row.circuits > 1 else f"{row.circuits} circuit"
        plan_without = replace(plan, lines=plan.lines.drop(row.Index))
        projects.append(_Project(row.candidate, row.year, size, row.cost, plan_without))
    for name, row in zip(site_names(result.storage), result.storage.itertuples(), strict=True):
        size = f"{row.p_mw:.1f} MW, {row.e_mwh:.1f} MWh"
        plan_without = replace(plan, storage=plan.storage.drop(row.Index))
        projects.append(_Project(name, row.year, size, row.cost, plan_without))
    for row in result.flexibility.itertuples():
        plan_without = replace(plan, flexibility=plan.flexibility.drop(row.Index))
        projects.append(_Project(row.name, row.year, f"{row.p_mw:.1f} MW", row.cost, plan_without))
    return projects
