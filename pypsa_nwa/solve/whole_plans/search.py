"""Finds cheap whole plans: descends, sizes storage, and then perturbs the best plan."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.whole_plans.costing import CostedPlan, PlanCosts, is_better
from pypsa_nwa.solve.whole_plans.descent import Descent
from pypsa_nwa.solve.whole_plans.perturbations import Perturbations
from pypsa_nwa.solve.whole_plans.sizing import Sizing

# How often the penalty may rise while no plan balances, and by what factor.
_PENALTY_RISES, _PENALTY_GROWTH = 3, 10
# Descents and sizing take turns. A turn ends after so many failed batches in a row, or so many steps.
_TRIES, _SIZING_STEPS = 3, 8
# The daring of the turns that follow the first descent.
_DARING = (0.0, 0.5, 0.9)
# Sizes are good enough once this share of the cost is left to save: in the best plan, and in one that is only tried.
_SIZING_GAP, _ROUGH_SIZING_GAP = 1e-4, 1e-3
# The chance that storage is sized before circuits move, after one was dropped.
_STORAGE_FIRST = 0.5
# The full check of responses is made once the search has done this many times its work since the last.
_WORK_PER_FULL_CHECK = 3.0
# Until it is measured, it is taken to be the work of so many plans with the quick check.
_FULL_CHECK = 6.0
# A change is followed up if it leaves the plan dearer by less than this share of the price of the circuit that moved.
_PROMISING = 0.5
# The search goes on from a plan that is dearer by about this share of a typical circuit's price.
_WARMTH = 0.1
# The search has stalled after this many failed changes for each candidate, but within this range.
_FAILURES_PER_CANDIDATE, _FAILURES = 2, (20, 150)


class WholePlanSearch:
    """Holds the `best` plan so far, which balances and survives every outage. Each one goes to `on_better`.

    Attributes:
        current: The plan from which the search goes on. Its responses may have had only the quick check.
        unchecked: A plan that may be cheaper than the best, and waits for the full check.
        has_descended: Whether a descent has ended in a plan that balances.
        failures: The changes that were tried since the best plan was last improved.
        full_check_work: What the last full check of responses took.
    """

    current: CostedPlan

    def __init__(
        self, costs: PlanCosts, near: sparse.csr_array, seed: int, on_better: Callable[[CostedPlan], None]
    ) -> None:
        self.costs, self.master, self._on_better = costs, costs.master, on_better
        self._descent, self._sizing = Descent(costs, near, self._visit), Sizing(costs, self._visit)
        self._rng = np.random.default_rng(seed)
        self._perturbations = Perturbations(self._descent.moves, near, self._rng)
        self.best: CostedPlan | None = None
        self.has_descended = False
        self.unchecked: CostedPlan | None = None
        self.failures, self.full_check_work, self._checked_at = 0, 0.0, 0.0

    @property
    def cost(self) -> float:
        """That of the best plan; infinite before there is one."""
        return self.best.cost if self.best else np.inf

    @property
    def has_stalled(self) -> bool:
        """Whether changes have failed for so long that a proof is the better use of the work."""
        return self.failures >= np.clip(_FAILURES_PER_CANDIDATE * self.master.ladders.shape[1], *_FAILURES)

    def _visit(self, plan: CostedPlan) -> CostedPlan:
        cheapest = min(self.cost, self.unchecked.cost if self.unchecked else np.inf)
        if plan.is_exact or not plan.is_balanced or plan.cost >= cheapest:
            return self._offer(plan)
        self.unchecked = plan
        is_due = self.costs.work - self._checked_at > _WORK_PER_FULL_CHECK * self.full_check_work
        return self.checked(plan) if is_due else plan

    def _offer(self, plan: CostedPlan) -> CostedPlan:
        if plan.is_exact and plan.is_balanced and (self.best is None or is_better(plan, self.best)):
            self.best, self.failures = plan, 0
            self._on_better(plan)
        return plan

    def checked(self, plan: CostedPlan) -> CostedPlan:
        """`plan` with the full check of its responses, which makes it the best if it is."""
        if not plan.is_exact:
            before = self.costs.work
            plan = self.costs.at(plan.x, exact=True)
            self.full_check_work, self._checked_at = self.costs.work - before, self.costs.work
        self.unchecked = None
        return self._offer(plan)

    def begin(self, plans: list[np.ndarray]) -> None:
        """Go on from the cheapest of these."""
        self.current = min((self._visit(self.costs.at(x)) for x in plans), key=lambda plan: plan.cost)

    def descend_without_responses(self) -> None:
        """Secure a plan that needs no response, if there is one. Responses count from then on."""
        if self.costs.has_responses:
            self.current = self._turn(self._turn(self.current, 0.0), 0.0)
            self.costs.count_responses()
            self._descent.forget_all()
            before = self.costs.work
            self.current = self._visit(self.costs.at(self.current.x))
            self.full_check_work, self._checked_at = _FULL_CHECK * (self.costs.work - before), self.costs.work

    def descend(self) -> None:
        """The first descent. It ends with a plan, unless even a higher penalty leaves an imbalance."""
        for _ in range(_PENALTY_RISES + 1):
            self.current = self._turn(self.current, 0.0)
            if self.current.is_balanced:
                self.current = self.checked(self.current)
            if not self.current.is_balanced:
                self.current = self.checked(self._turn(self.current, 1.0, tries=np.inf))
            if self.current.is_balanced or np.isinf(self.current.cost):
                return
            self.costs.raise_penalty(_PENALTY_GROWTH)
            self.current = self.costs.at(self.current.x)

    def _turn(self, plan: CostedPlan, daring: float, tries: float = _TRIES) -> CostedPlan:
        plan = self._descent.descend(plan, daring, tries=tries)
        self.has_descended |= plan.is_balanced and self.costs.counts_responses
        sized = self._sizing.size(plan, _SIZING_GAP, _SIZING_STEPS)
        if sized is not plan:
            self._descent.doubt_all()
        return sized

    def settle(self) -> None:
        """Take turns, more and more daring, until none helps."""
        for daring in _DARING:
            while True:
                before = self.current
                self.current = self._turn(before, daring, tries=np.inf if daring else _TRIES)
                if before.cost - self.current.cost <= _SIZING_GAP * abs(before.cost):
                    break
        self.current = self.checked(self.current)

    def perturb(self) -> None:
        """Drop or add one circuit, and let the rest of the plan adapt while that one is held."""
        self.failures += 1
        change = self._perturbations.draw(self.current)
        if change is None:
            return
        descent, before, lessons = self._descent, self.current, self._descent.lessons.copy()
        held, price = change != 0, abs(self.master.cost @ change)
        plan = self.costs.at(before.x + change)
        descent.learn(before, plan, guessed=False)
        descent.forget_near(held, thoroughly=True)
        descent.forget_changed(before, plan)
        cutoff = before.cost + _WARMTH * self._typical_price(before) * self._rng.exponential()
        if change.sum() < 0 and self._rng.random() < _STORAGE_FIRST:
            plan = self._sizing.size(plan, _ROUGH_SIZING_GAP, _SIZING_STEPS, cutoff)
        barred = self._perturbations.failed_replacements(change)
        plan = descent.descend(self._visit(plan), _DARING[1], held | (barred & (plan.x == 0)), _TRIES)
        if plan.cost < cutoff + _PROMISING * price and self._sizing.is_in_use(plan):
            plan = self._sizing.size(plan, _ROUGH_SIZING_GAP, _SIZING_STEPS, cutoff)
        if plan.cost < cutoff:
            plan = self._turn(plan, _DARING[1])
        if plan.cost < self.cost:
            plan = self.checked(plan)
        if plan.cost < cutoff and plan.is_balanced:
            self.current = plan
        else:
            descent.lessons = lessons
            self._perturbations.note_failure(change, plan.x > before.x + change)

    def _typical_price(self, plan: CostedPlan) -> float:
        last = self.master.ladders[-1].ravel()
        built = last[plan.x[last] > 0]
        return float(np.median(self.master.cost[built if len(built) else last]))
