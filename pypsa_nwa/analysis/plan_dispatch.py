"""Operates a result's investments, or some of them, where they may fail to balance the grid."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InfeasibleError, InputError
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.libraries.networks import NOMINAL
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.outcome.operating_costs import Operation, read_operation
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.problem import Infeasible, Solution
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.dispatch import DispatchSettings, dispatch_plan
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.study.plan import Plan

# Imbalance must be dearer than any way to avoid it, so it costs this many times the dearest operation.
_PENALTY_FACTOR = 1e3
# Where operation is free, the dearest is taken to cost this much, in scaled units.
_LEAST_OPERATING_COST = 1e-3
# An imbalance below this share of the typical load is rounding error.
_NEGLIGIBLE = 1e-5


class PlanDispatcher:
    """One model of a result's plan over `horizon`. Extendable assets keep the size that the plan gave them."""

    def __init__(self, result: Result, horizon: Horizon, options: Options) -> None:
        if result.custom_constraints and options.extra_functionality is None:
            raise InputError(
                "this plan was made with constraints of your own: pass the same extra_functionality from Python"
            )
        self.matrices = matrices = run.build_matrices(
            run.dispatch_problem(horizon, result.plan, options), options.extra_functionality
        )
        self._scaling = Scaling(matrices.problem)
        self._decomposition = decompose(self._scaling.problem)
        self._cache: dict[Any, Solution] = {}
        self._sizes = np.where(np.isfinite(matrices.problem.lower), matrices.problem.lower, 0.0)
        known = matrices.problem.lower == matrices.problem.upper
        for component, nominal in NOMINAL.items():
            if (name := f"{component}-{nominal}") in matrices.model.variables:
                names = matrices.model[name].indexes["name"]
                self._sizes[matrices.columns(name)] = result.network.c[component].static[f"{nominal}_opt"][names]
                known[matrices.columns(name)] = True
        if any(not known[self._decomposition.columns[block.investments]].all() for block in self._decomposition.blocks):
            raise InputError("the model has investments of your own, whose values the result does not hold")

    def dispatch(self, plan: Plan, pool: WorkerPool) -> tuple[Operation, pd.DataFrame, float]:
        """The dispatch of `plan`, its imbalance, and how much less the best dispatch could cost.

        The imbalance is in MW by snapshot and bus, positive where load is unserved.
        """
        scaling, matrices = self._scaling, self.matrices
        plan_values = matrices.start(plan)
        x = (np.where(np.isnan(plan_values), self._sizes, plan_values) / scaling.columns)[self._decomposition.columns]
        dearest = np.abs(scaling.problem.cost[scaling.problem.block >= 0]).max()
        settings = DispatchSettings(_PENALTY_FACTOR * max(dearest, _LEAST_OPERATING_COST), exact=False)
        try:
            solution = scaling.restored(dispatch_plan(self._decomposition, x, pool, settings, self._cache))
        except Infeasible:
            raise InfeasibleError("the limits on operation contradict each other whatever the load") from None
        operated = read_operation(matrices, solution.values)
        imbalance = matrices.by_bus(solution.imbalance, 0.0).add(operated.unserved, fill_value=0.0)
        imbalance = imbalance.where(imbalance.abs() > _NEGLIGIBLE * matrices.problem.typical_load, 0.0)
        return operated, imbalance, solution.cost - solution.bound
