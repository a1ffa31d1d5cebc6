"""Turns a solution into a result."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.horizon.time.growth import capacities
from pypsa_nwa.libraries.networks import copy_without_model
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.chosen_plan import plan_of
from pypsa_nwa.planning.outcome.curtailment import curtailment_table
from pypsa_nwa.planning.outcome.extendable_assets import with_generation_parts
from pypsa_nwa.planning.outcome.operating_costs import Operation, read_operation
from pypsa_nwa.planning.outcome.planned_network import planned_network, set_capital_costs
from pypsa_nwa.planning.outcome.security import read_security
from pypsa_nwa.planning.outcome.vintages import split_into_vintages
from pypsa_nwa.planning.result import Result, Status, cost_kinds
from pypsa_nwa.solve.control.limits import Progress, RunControl
from pypsa_nwa.solve.problem import Solution, relative_gap
from pypsa_nwa.study.plan import Plan, with_costs
from pypsa_nwa.study.schema import Study

# The tables' cost may differ from the objective by this share of the objective's terms, plus this amount.
_COST_SHARE_TOLERANCE, _COST_TOLERANCE = 1e-5, 1e-6
# In that sum each variable counts as at least this large, since one at 0 has the solver's error too.
_LEAST_VALUE = 1e-2
# A gap may pass its target by this much, which is rounding.
_GAP_TOLERANCE = 1e-9


def extract(
    matrices: Matrices, solution: Solution, source: pypsa.Network, control: RunControl, mode: str, method: str
) -> Result:
    """The result of a solution that has been written back to the model's network."""
    setup = matrices.setup
    is_given = setup.given_plan is not None
    plan = setup.given_plan or plan_of(matrices, solution.values)
    operated = read_operation(matrices, solution.values)
    network = planned_network(matrices, solution, plan)
    result = assemble(setup, plan, operated, network, source, is_static_design=mode == "static" and not is_given)
    check_cost_against_objective(result.total_cost, matrices, solution)
    security = read_security(matrices, solution.values, plan)
    if security and solution.without_outages and control.costs_security:
        # A secure plan is a plan without outages too.
        cost, bound = (min(each, result.total_cost) for each in solution.without_outages)
        security = replace(
            security, cost_without_outages=cost, bound_without_outages=bound if np.isfinite(bound) else None
        )
    return with_proof(replace(result, mode=mode, method=method, security=security), solution, control, is_given)


def assemble(
    setup: Setup, plan: Plan, operated: Operation, network: pypsa.Network, source: pypsa.Network, is_static_design: bool
) -> Result:
    """A plan and its dispatch as a result that claims nothing yet. `network`, the planned one, is completed."""
    study = setup.study
    costed = costed_plan(plan, study, setup.network)
    set_capital_costs(network, costed.lines, costed.storage)
    steps = setup.steps[["stage", "day", "step"]].reset_index(drop=True)
    curtailment = curtailment_table(network, study, steps)
    # A static design has the last stage's capacity in every stage.
    if not is_static_design:
        split_into_vintages(network, capacities(source, study))
    # A copy of a network loses this name, without which PyPSA 1.2 cannot optimise it.
    network.snapshots.name = "snapshot"
    return Result(
        status=Status.EVALUATED,
        mode="given",
        method="decomposed",
        stopped="effort",
        lower_bound=None,
        lines=costed.lines,
        storage=costed.storage,
        flexibility=costed.flexibility,
        stages=with_generation_parts(_stage_table(setup, operated, costed), network),
        curtailment=curtailment,
        steps=steps,
        progress=pd.DataFrame(),
        network=network,
        source=copy_without_model(source),
        study=study,
        seconds=0.0,
        notes=tuple(setup.horizon.notes),
        days=day_sums(setup, operated) if study.days.whole_year else None,
    )


def with_proof(result: Result, solution: Solution, control: RunControl, is_given: bool) -> Result:
    """`result` with the status and the bound of `solution`, and the history of its search."""
    bound = _reported_bound(solution, result.total_cost)
    history = [*control.history, Progress(control.elapsed(), "done", solution.cost, solution.bound)]
    return replace(
        result,
        status=_status(solution, control, is_given),
        stopped=solution.stopped,
        is_last_resort=solution.is_last_resort,
        lower_bound=None if is_given else bound,
        dispatch_bound=bound if is_given else None,
        cost_of_nothing=None
        if is_given or control.cost_of_nothing is None
        else control.cost_of_nothing * control.money,
        progress=pd.DataFrame([asdict(entry) for entry in history]).replace([np.inf, -np.inf], np.nan),
        seconds=control.elapsed(),
    )


def day_sums(setup: Setup, operated: Operation) -> pd.DataFrame:
    """The table `Result.days`."""
    steps = setup.steps[["stage", "day"]].assign(
        cost=operated.costs.sum(axis=1),
        curtailed_mwh=operated.curtailed.sum(axis=1),
        unserved_mwh=operated.unserved.sum(axis=1) * setup.network.snapshot_weightings.objective,
    )
    return steps.groupby(["stage", "day"], sort=False, as_index=False).sum()


def _stage_table(setup: Setup, operated: Operation, costed: Plan) -> pd.DataFrame:
    """By stage, each kind of cost and the unserved energy."""
    stage_of_snapshot = setup.steps.stage
    stages = pd.DataFrame([(stage.year, stage.years) for stage in setup.study.stages], columns=["year", "years"])
    stages.index = pd.RangeIndex(1, len(stages) + 1, name="stage")
    stages = stages.join(operated.costs.groupby(stage_of_snapshot).sum())
    stages["generation"] += operated.capital
    stages = with_investments(stages, costed)
    unserved_mwh = operated.unserved.sum(axis=1) * setup.network.snapshot_weightings.objective
    stages["unserved_mwh"] = unserved_mwh.groupby(stage_of_snapshot).sum()
    return stages


def check_cost_against_objective(total_cost: float, matrices: Matrices, solution: Solution) -> None:
    """The tables are costed apart from the model, so this compares two accounts of the same plan."""
    scale = np.abs(matrices.problem.cost) @ np.maximum(np.abs(solution.values), _LEAST_VALUE)
    if abs(total_cost - solution.cost) > _COST_SHARE_TOLERANCE * scale + _COST_TOLERANCE:
        raise RuntimeError(f"the plan's costs add up to {total_cost}, but the model's objective is {solution.cost}")


def _reported_bound(solution: Solution, total_cost: float) -> float | None:
    """The solver's bound, never above the cost in the tables, and equal to it where the gap is closed."""
    if solution.bound >= solution.cost:
        return total_cost
    if np.isfinite(solution.bound):
        return min(solution.bound, total_cost)
    return None


def _status(solution: Solution, control: RunControl, is_given: bool) -> Status:
    if is_given:
        return Status.EVALUATED
    if relative_gap(solution.cost, solution.bound) <= control.target + _GAP_TOLERANCE:
        return Status.OPTIMAL
    return Status.FEASIBLE


def costed_plan(plan: Plan, study: Study, staged: pypsa.Network) -> Plan:
    """A fitted plan in order of stage, in which each row has its year and present cost.

    `staged` is the study's network with its stages as investment periods.
    """
    years = np.array([stage.year for stage in study.stages])
    typed = [
        plan.lines.astype({"stage": int, "circuits": int}),
        plan.storage.astype({"stage": int, "p_mw": float, "e_mwh": float}),
        plan.flexibility.astype({"stage": int, "p_mw": float}),
    ]
    dated = [table.assign(year=years[table.stage.to_numpy() - 1]) for table in typed]
    weights = staged.investment_period_weightings.objective.to_numpy(float)
    in_order = [table.sort_values("stage", kind="stable", ignore_index=True) for table in dated]
    return with_costs(Plan(*in_order), study, weights)


def with_investments(stages: pd.DataFrame, costed: Plan) -> pd.DataFrame:
    """The table of stages with the costs of this plan, and its totals."""
    stages = stages.copy()
    for kind, table in vars(costed).items():
        if kind != "flexibility" or "flexibility_use" in stages:
            stages[kind] = table.groupby("stage").cost.sum().reindex(stages.index, fill_value=0.0)
    stages["total"] = stages[cost_kinds(stages)].sum(axis=1)
    first = ["year", "years", *cost_kinds(stages), "total"]
    return stages[[*first, *stages.columns.difference(first, sort=False)]]
