"""Operates the search's plans with the rule against charging and discharging at once, which the search leaves out."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.control.limits import RunControl
from pypsa_nwa.solve.decomposed.search.incumbent import PlanSearch
from pypsa_nwa.solve.direct.milp import solve_with_fixed_integers
from pypsa_nwa.solve.dispatch.days import dispatch_plan
from pypsa_nwa.solve.dispatch.final import cheapest, dispatch_settings, negligible_cost
from pypsa_nwa.solve.dispatch.storage_resizing import resize_storage
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution
from pypsa_nwa.solve.subproblems.split import Decomposition

# Storage is sized again only if that saves this many times a negligible cost.
_WORTH_RESIZING = 3
# In a round of a search over the year, the saving must be this share of the cost, as its many days take long.
_WORTH_RESIZING_IN_A_ROUND = 5e-3
# If the incumbent fails with its switches, this many earlier incumbents are tried.
_EARLIER_INCUMBENTS = 5


class IncumbentDispatcher:
    """Keeps the final dispatch of each plan that has had one.

    Its methods take the `bound` so far, for the progress report, and the seconds of the time limit to `reserve`.
    """

    def __init__(self, problem: Problem, decomposition: Decomposition, control: RunControl, search: PlanSearch) -> None:
        self.problem, self.decomposition, self.control, self.search = problem, decomposition, control, search
        # None stands for a dispatch that failed.
        self._dispatches: dict[tuple[bytes, bool], Solution | None] = {}

    @property
    def best(self) -> Solution | None:
        """The cheapest dispatch so far."""
        return cheapest(*self._dispatches.values())

    def dispatch_best_plans(self, starts: list[np.ndarray], bound: float, reserve: float) -> None:
        """Dispatch the best plan that works with its switches, and each start that could be cheaper."""
        search, best_cost = self.search, np.inf
        if search.has_plan:
            latest_first = search.earlier_incumbents[::-1]
            for x in [search.x, *latest_first[:_EARLIER_INCUMBENTS]]:
                solution = self.dispatch(x, bound, reserve)
                if solution is not None:
                    best_cost = solution.cost
                    break
        for x in starts:
            relaxed_cost = self.decomposition.master.cost @ x + search.subproblems.balanced_cost(
                search.master.blocks, x
            )
            if relaxed_cost < best_cost:
                self.dispatch(x, bound, reserve)

    def dispatch(self, x: np.ndarray, bound: float, reserve: float, early: bool = False) -> Solution | None:
        """The plan `x` with its switches, and sized for them. `early` works no harder than a default run."""
        key = (x.tobytes(), early)
        if key in self._dispatches:
            return self._dispatches[key]
        decomposition, control = self.decomposition, self.control
        subproblems, relaxed_cost = self.search.subproblems, self.search.cost

        def operate(investments: np.ndarray, exact: bool = True) -> Solution:
            settings = dispatch_settings(subproblems.penalty, relaxed_cost, decomposition, control, reserve)
            settings = replace(settings, nodes=min(settings.nodes, 1) if early else settings.nodes, exact=exact)
            return dispatch_plan(decomposition, investments, subproblems.pool, settings)

        control.report("operating the plan", relaxed_cost, min(bound, relaxed_cost))
        least_saving = _WORTH_RESIZING * negligible_cost(relaxed_cost, control)
        if control.role != "alone":
            least_saving = _WORTH_RESIZING_IN_A_ROUND * abs(relaxed_cost)
        self._dispatches[key] = None
        with suppress(Infeasible):
            self._dispatches[key] = resize_storage(
                self.problem,
                operate(x),
                floor=relaxed_cost,
                least_saving=least_saving,
                dispatch_plan=lambda sized: operate(sized.values[decomposition.columns]),
                must_stop=lambda: control.reason_to_stop(reserve),
                deadline=control.deadline(reserve),
            )
        if self._dispatches[key] is None and not control.interrupted:
            # The plan works only by burning energy. Other sizes may work with the same directions.
            with suppress(Infeasible):
                unbalanced = operate(x, exact=False)
                self._dispatches[key] = solve_with_fixed_integers(self.problem, unbalanced.values, control.deadline())
        return self._dispatches[key]
