"""Moves many circuits at once, as long as the true cost falls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.plans.moves import Moves
from pypsa_nwa.solve.problem import ROUNDING_ERROR
from pypsa_nwa.solve.whole_plans.costing import LEAST_SAVING, CostedPlan, PlanCosts, is_better

# Candidates that are nearer than this do not move in one batch.
_APART = 0.1
# What was learned of a circuit no longer counts once the nearness of the changes since adds up to this.
_FORGOTTEN = 0.5
# Of a gain that has not been tried, this share is expected to come true.
_USUAL_SHARE = 0.3
# The factors on the most moves in a batch: after one that kept its promise, and after one that failed.
_GROWTH, _SHRINKING = 1.5, 0.7
# A circuit is idle if it saves less than this share of its price.
_IDLE_SHARE = 1e-3


@dataclass(frozen=True)
class Lessons:
    """By circuit and stage, how wrong its estimates were when it last moved.

    Attributes:
        share: Of the estimated gain from building it, the share that came true.
        excess: What dropping it lost beyond the estimate.
        doubt: From 0 to 1, how far the plan has changed near it since.
        guessed: Whether it moved in a batch, whose outcome was only shared out among its members.
    """

    share: np.ndarray
    excess: np.ndarray
    doubt: np.ndarray
    guessed: np.ndarray

    def copy(self) -> "Lessons":
        """One that can learn without changing this one."""
        return Lessons(*(array.copy() for array in vars(self).values()))

    def worth(self, plan: CostedPlan, daring: float) -> np.ndarray:
        """What each circuit saves in operation. `daring`, from 0 to 1, is the doubt of what was only guessed."""
        trust = (1 - self.doubt) * (1 - daring * self.guessed)
        hoped = -plan.slope
        untried = _USUAL_SHARE + daring * (1 - _USUAL_SHARE)
        loss = trust * (hoped + self.excess) + (1 - trust) * np.where(hoped < 0, untried * hoped, hoped)
        return np.where(plan.x > 0, loss, hoped * (trust * self.share + (1 - trust) * untried))


class _Batch(NamedTuple):
    """The `change` that `size` moves make in the investments, and the `expected` change in cost."""

    change: np.ndarray
    expected: float
    size: int


class Descent:
    """Each plan that it moves to goes to `visit`, which may answer with a truer costing of it."""

    def __init__(self, costs: PlanCosts, near: sparse.csr_array, visit: Callable[[CostedPlan], CostedPlan]) -> None:
        self.costs, self.near, self.visit = costs, near, visit
        self.master = master = costs.master
        self.moves = Moves(master)
        count = len(master.cost)
        self.lessons = Lessons(np.ones(count), np.zeros(count), np.ones(count), np.zeros(count, bool))
        self._sizes = {1: float(master.ladders.shape[1]), -1: float(master.ladders.shape[1])}

    def descend(
        self, plan: CostedPlan, daring: float, held: np.ndarray | None = None, tries: float = np.inf
    ) -> CostedPlan:
        """Add and drop in turn until no move is expected to pay, or `tries` batches in a row have failed.

        The investments that are `held` stay as they are.
        """
        failures, sign = 0, -1
        while failures < tries:
            batches = self._batches(plan, daring, held)
            if not batches:
                break
            # The kind of move that promises more goes first, unless it has just failed.
            sign = -sign if failures and -sign in batches else min(batches, key=lambda each: batches[each].expected)
            change, promise, count = batches[sign]
            trial = self.costs.at(plan.x + change)
            self.learn(plan, trial, count > 1)
            better = self._best_stages(plan, trial)
            if sign > 0 and not is_better(better, plan):
                better = self._with_second_circuits(plan, trial)
            if is_better(better, plan):
                if plan.cost - better.cost > -_USUAL_SHARE * promise:
                    self._sizes[sign] = max(self._sizes[sign], _GROWTH * count)
                self.forget_near(better.x != plan.x)
                plan, failures = self.visit(better), 0
            else:
                # A batch that has failed has shown its worst members, so the next need not be much smaller.
                self._sizes[sign] = max(_SHRINKING * min(self._sizes[sign], 2 * count), 1.0)
                failures += 1
        return plan

    def _batches(self, plan: CostedPlan, daring: float, held: np.ndarray | None) -> dict[int, _Batch]:
        """The best moves that keep apart, for adding (1) and for dropping (-1)."""
        moves, candidate_of_move = self.moves.allowed(plan.x)
        expected = moves @ (self.master.cost - self.lessons.worth(plan, daring))
        pays = expected < -LEAST_SAVING * abs(plan.cost) - ROUNDING_ERROR
        if held is not None:
            pays &= abs(moves) @ held == 0
        signs, batches = np.sign(moves.sum(axis=1)), {}
        for sign in (1, -1):
            among = np.flatnonzero(pays & (signs == sign))
            change, is_blocked, chosen = np.zeros(len(plan.x)), np.zeros(self.near.shape[0], bool), []
            for move in among[np.argsort(expected[among], kind="stable")].tolist():
                candidate = candidate_of_move[move]
                entries = slice(*moves.indptr[move : move + 2])
                if is_blocked[candidate]:
                    continue
                change[moves.indices[entries]] += moves.data[entries]
                if self.moves.is_tied[candidate] and not self.master.allows(plan.x + change):
                    change[moves.indices[entries]] = 0.0
                    continue
                chosen.append(move)
                if len(chosen) >= self._sizes[sign]:
                    break
                entries = slice(*self.near.indptr[candidate : candidate + 2])
                is_blocked[self.near.indices[entries][self.near.data[entries] > _APART]] = is_blocked[candidate] = True
            if chosen:
                batches[sign] = _Batch(change, float(expected[chosen].sum()), len(chosen))
        return batches

    def learn(self, plan: CostedPlan, trial: CostedPlan, guessed: bool) -> None:
        """From two plans, of which one has all the circuits of the other."""
        moved, lessons = np.flatnonzero(plan.x != trial.x), self.lessons
        having, lacking = (plan, trial) if plan.x[moved[0]] else (trial, plan)
        worth, hoped = self.costs.savings(lacking, having)[moved], -lacking.slope[moved]
        lessons.share[moved] = np.divide(worth, hoped, out=np.ones(len(moved)), where=hoped > 0).clip(0, 1)
        lessons.excess[moved] = (worth + having.slope[moved]).clip(min=0)
        lessons.doubt[moved], lessons.guessed[moved] = 0.0, guessed

    def forget_near(self, has_moved: np.ndarray, thoroughly: bool = False) -> None:
        """Doubt what was learned of the circuits near those that have moved."""
        ladders = self.master.ladders
        moved = has_moved[ladders].any(axis=2)
        doubt = (moved @ self.near / (_APART if thoroughly else _FORGOTTEN))[:, :, None] * ~has_moved[ladders]
        self.lessons.doubt[ladders] = (self.lessons.doubt[ladders] + doubt).clip(max=1)

    def forget_changed(self, before: CostedPlan, plan: CostedPlan) -> None:
        """Doubt what was learned of each circuit as far as its estimate has changed, however far away it is."""
        change = np.abs(plan.slope - before.slope) / (np.abs(plan.slope) + np.abs(before.slope) + ROUNDING_ERROR)
        self.lessons.doubt[:] = np.maximum(self.lessons.doubt, change * (plan.x == before.x))

    def doubt_all(self) -> None:
        """Storage has changed, which may act on any circuit."""
        self.lessons.guessed[:] = True

    def forget_all(self) -> None:
        """The plan is now costed by other rules."""
        self.lessons.doubt[:] = 1.0

    def _with_second_circuits(self, plan: CostedPlan, trial: CostedPlan) -> CostedPlan:
        """`plan` with two circuits on those new corridors of `trial` where one must survive the loss of the other."""
        ladders, cost, x = self.master.ladders, self.master.cost, plan.x.copy()
        if ladders.shape[2] < 2:
            return plan
        first, second = ladders[:, :, 0], ladders[:, :, 1]
        is_new = trial.x[first] > plan.x[first]
        expected = cost[first] + cost[second] + trial.slope[second]
        # A first circuit that must carry nothing would not be missed.
        is_idle = (np.abs(trial.slope[first]) * is_new).sum(axis=0) < _IDLE_SHARE * (cost[first] * is_new).sum(axis=0)
        chosen = is_new & is_idle & (self.master.upper[second] > 0) & ((expected * is_new).sum(axis=0) < 0)
        x[first[chosen]] = x[second[chosen]] = 1.0
        return self.costs.at(x) if chosen.any() and self.master.allows(x) else plan

    def _best_stages(self, plan: CostedPlan, trial: CostedPlan) -> CostedPlan:
        """The cheapest of `trial` and the plans that follow it only in the first or the last stages."""
        best, ladders = trial, self.master.ladders
        for stage in range(1, len(ladders)):
            for kept in (ladders[:stage], ladders[stage:]):
                x = trial.x.copy()
                x[kept] = plan.x[kept]
                if (x != trial.x).any() and self.costs.is_known(x) and self.master.allows(x):
                    best = min(best, self.costs.at(x), key=lambda each: each.cost)
        return best
