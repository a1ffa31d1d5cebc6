"""The way in for users who call `n.optimize` themselves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from pypsa_nwa.errors import InfeasibleError, InputError, NoPlanError
from pypsa_nwa.formulation.hook import Written, add_planning
from pypsa_nwa.horizon.assets.power_limits import check_assumed_limits
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.libraries.networks import copy_without_model
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.extract import extract
from pypsa_nwa.planning.infeasibility import explain
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.options import Hook, Mode, Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.direct.milp import solve_with_fixed_integers
from pypsa_nwa.solve.problem import Infeasible, Solution
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.study.schema import Study


class Prepared:
    """A multi-period network, and the hook that turns its model into the planning problem.

    Call `network.optimize(extra_functionality=hook, **options)` with any linopy solver, then `result()`.

    Attributes:
        network: A prepared copy of the network.
        options: Keyword arguments that `network.optimize` needs.
    """

    def __init__(self, network: pypsa.Network, study: Study, mode: Mode, extra_functionality: Hook | None) -> None:
        with quiet():
            self._source = copy_without_model(network)
            self._horizon = lay_out(network, study)
            self._setup = replace(run.design_problem(self._horizon, mode), writes_out_outages=True)
        self._mode, self._user_hook = mode, extra_functionality
        self._hooked: tuple[Any, Written] | None = None
        self.network: pypsa.Network = self._setup.network
        self.options: dict[str, Any] = dict(run.MODEL_OPTIONS)

    def hook(self, n: pypsa.Network, snapshots: Any) -> None:
        """PyPSA's `extra_functionality`: adds the planning problem, then the user's own hook."""
        if n is not self.network or len(snapshots) != len(n.snapshots):
            raise InputError("the hook works on the prepared network, with all of its snapshots")
        if not getattr(n, "_multi_invest", True):
            raise InputError("pass multi_investment_periods=True to optimize, as in the prepared options")
        if any(name.endswith("-loss") for name in n.model.variables):
            raise InputError("transmission_losses is not supported: candidate circuits would be lossless")
        if getattr(n, "_linearized_uc", False):
            raise InputError("linearized_unit_commitment is not supported: the plan would rest on parts of units")
        with quiet():
            self._hooked = n.model, add_planning(self._setup, n.model)
        self._parts_before_user_hook = self._count_model_parts()
        if self._user_hook:
            self._user_hook(n, snapshots)

    def _count_model_parts(self) -> tuple[int, int]:
        return len(self.network.model.variables), len(self.network.model.constraints)

    def result(self, gap: float | None = None) -> Result:
        """Read the last solve. It counts as optimal if the solver's bound proves `gap`, by default 0.01%."""
        if (
            self._hooked is None
            or self._hooked[0] is not self.network.model
            or not self._hooked[0].termination_condition
        ):
            raise NoPlanError("there is no solution: call network.optimize with extra_functionality=hook first")
        model, written = self._hooked
        options = Options(gap=gap, extra_functionality=self._user_hook)
        with quiet():
            matrices = Matrices(self._setup, model, written)
            if model.termination_condition == "infeasible":
                with run.worker_pool(options) as pool:
                    raise InfeasibleError(f"the study is infeasible: {explain(matrices, pool)}")
            # A time limit with no solution is reported as "ok", with zeros and an infinite objective.
            if model.status != "ok" or not np.isfinite(model.objective.value or 0.0):
                raise NoPlanError(f"the solver ended without a plan: {model.termination_condition}")
            result = extract(
                matrices,
                _read_solution(matrices),
                self._source,
                options.control(),
                self._mode,
                str(model.solver_name),
            )
            check_assumed_limits(result.network, self._horizon.assumed_power_limits)
            has_additions = self._count_model_parts() != self._parts_before_user_hook
            result = replace(result, custom_constraints=self._user_hook is not None or has_additions)
            return run.cost_on_true_stages(result, self._horizon, options) if self._mode == "static" else result


def _read_solution(matrices: Matrices) -> Solution:
    """The solver's solution and bound, with prices from one more LP."""
    model, problem, values = matrices.model, matrices.problem, matrices.solved_values()
    scaling = Scaling(problem)
    if scaling.problem.is_violated_by(values / scaling.columns):
        raise NoPlanError(f"the solver's solution breaks the model; it ended with '{model.termination_condition}'")
    cost, report = float(problem.cost @ values), getattr(model.solver, "report", None)
    finished = model.termination_condition == "optimal"
    if not problem.integer.any():
        bound = cost if finished else -np.inf
    elif report is not None and report.dual_bound is not None:
        bound = report.dual_bound
    elif report is not None and report.mip_gap is not None:
        bound = cost - report.mip_gap * abs(cost)
    else:
        bound = -np.inf
    try:
        duals = solve_with_fixed_integers(problem, values).duals
    except Infeasible:
        raise NoPlanError("the solver's solution fails once its integers are made exactly whole") from None
    return Solution(values, duals, cost, bound, "gap" if finished else str(model.termination_condition))
