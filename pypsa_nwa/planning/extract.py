"""Turns a solution into a result."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.time.growth import capacities
from pypsa_nwa.libraries.networks import copy_without_model
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.curtailment import curtailment_table
from pypsa_nwa.planning.outcome.extendable_assets import with_generation_parts
from pypsa_nwa.planning.outcome.operating_costs import operation
from pypsa_nwa.planning.outcome.planned_network import plan_of, planned_network, set_capital_costs
from pypsa_nwa.planning.outcome.vintages import split_into_vintages
from pypsa_nwa.planning.result import COST_KINDS, Result, Status
from pypsa_nwa.solve.control.limits import Control, Progress
from pypsa_nwa.solve.problem import Solution, relative_gap
from pypsa_nwa.study.plan import Plan, with_costs
from pypsa_nwa.study.schema import Study


def extract(
    matrices: Matrices, solution: Solution, source: pypsa.Network, control: Control, mode: str, method: str
) -> Result:
    """The result of a solution that has been written back to the model's network."""
    setup = matrices.setup
    study, stage = setup.study, setup.steps.stage
    plan = setup.fixed or plan_of(matrices, solution.values)
    (lines, storage), operated = plan_tables(plan, study, setup.network), operation(matrices, solution.values)

    stages = pd.DataFrame([(s.year, s.years) for s in study.stages], columns=["year", "years"])
    stages.index = pd.RangeIndex(1, len(stages) + 1, name="stage")
    stages = stages.join(operated.costs.groupby(stage).sum())
    stages["generation"] += operated.capital
    stages = with_investments(stages, lines, storage)
    total = stages.total
    stages["unserved_mwh"] = (
        (operated.unserved.sum(axis=1) * setup.network.snapshot_weightings.objective).groupby(stage).sum()
    )
    # The tables are costed apart from the model, so this compares two accounts of the same plan.
    scale = np.abs(matrices.problem.cost) @ np.maximum(np.abs(solution.values), 1e-2)
    if abs(total.sum() - solution.cost) > 1e-5 * scale + 1e-6:
        raise RuntimeError(f"the plan's costs add up to {total.sum()}, but the model's objective is {solution.cost}")

    network = planned_network(matrices, solution, plan)
    set_capital_costs(network, lines, storage)
    steps = setup.steps[["stage", "day", "step"]].reset_index(drop=True)
    curtailment = curtailment_table(network, study, steps)
    # A static design has the last stage's capacity in every stage.
    if mode != "static" or setup.fixed is not None:
        split_into_vintages(network, capacities(source, study))
    bound = min(solution.bound, float(total.sum())) if np.isfinite(solution.bound) else None
    if solution.bound >= solution.cost:
        bound = float(total.sum())
    given = setup.fixed is not None
    proven = relative_gap(solution.cost, solution.bound) <= control.target + 1e-9
    history = [*control.history, Progress(control.elapsed(), "done", solution.cost, solution.bound)]
    return Result(
        status=Status.EVALUATED if given else Status.OPTIMAL if proven else Status.FEASIBLE,
        mode=mode,
        method=method,
        stopped=solution.stopped,
        lower_bound=None if given else bound,
        dispatch_bound=bound if given else None,
        lines=lines,
        storage=storage,
        stages=with_generation_parts(stages, network),
        curtailment=curtailment,
        steps=steps,
        progress=pd.DataFrame([asdict(entry) for entry in history]).replace([np.inf, -np.inf], np.nan),
        network=network,
        source=copy_without_model(source),
        study=study,
        seconds=control.elapsed(),
        notes=tuple(setup.horizon.notes),
    )


def plan_tables(plan: Plan, study: Study, staged: pypsa.Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A fitted plan's circuits and storage in order of stage, each with its year and present cost.

    `staged` is the study's network with its stages as investment periods.
    """
    years = np.array([stage.year for stage in study.stages])
    lines, storage = (table.assign(year=years[table.stage.to_numpy(int) - 1]) for table in (plan.lines, plan.storage))
    costed = with_costs(
        Plan(
            lines.astype({"stage": int, "circuits": int}),
            storage.astype({"stage": int, "p_mw": float, "e_mwh": float}),
        ),
        study,
        staged.investment_period_weightings.objective.to_numpy(float),
    )
    lines, storage = (
        table.sort_values("stage", kind="stable", ignore_index=True) for table in (costed.lines, costed.storage)
    )
    return lines, storage


def with_investments(stages: pd.DataFrame, lines: pd.DataFrame, storage: pd.DataFrame) -> pd.DataFrame:
    """The table of stages with the costs of these circuits and this storage, and its totals."""
    paid = {
        kind: table.groupby("stage").cost.sum().reindex(stages.index, fill_value=0.0)
        for kind, table in (("lines", lines), ("storage", storage))
    }
    stages = stages.assign(**paid)
    stages["total"] = stages[COST_KINDS].sum(axis=1)
    first = ["year", "years", *COST_KINDS, "total"]
    return stages[[*first, *stages.columns.difference(first, sort=False)]]
