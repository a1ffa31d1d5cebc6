"""Finds cheap plans: rounds the relaxation, descends, sizes storage, and restarts from perturbations."""

from collections.abc import Callable

import numpy as np

from pypsa_nwa.solve.decomposed.benders.cutting_planes import SIZING_STEP, optimise_sizes, solve_relaxation
from pypsa_nwa.solve.decomposed.benders.master import Master
from pypsa_nwa.solve.decomposed.search.local_search import LocalSearch
from pypsa_nwa.solve.decomposed.search.perturbation import Perturbations
from pypsa_nwa.solve.problem import ROUNDING_ERROR, relative_gap

# How often the penalty may rise while no plan balances.
_PENALTY_RISES = 3
# Single moves, and then pairs of moves, that are tried in vain before a full descent ends.
_SINGLES = 25
_PAIRS = 30
# The short descent after a perturbation tries this many single moves, and no pairs.
_SINGLES_AFTER_PERTURBATION = 8
# A plan within this share of the incumbent's cost is worth a full descent.
_PROMISING = 0.005
# A plan within this share is worth going on from.
_NEAR = 0.003
# That share is added once more after each so many failures, up to this multiple.
_FAILURES_PER_WIDENING = 8
_MOST_WIDENING = 10
# The search has stalled after this many failed perturbations for each candidate, or this many in all.
_FAILURES_PER_CANDIDATE = 2
_MOST_FAILURES = 100
# It has slowed after this many.
_FAILURES_TO_SLOW = 5
# A smaller fraction of a circuit than this is rounded down.
_LEAST_FRACTION = 0.1
# The gaps to which storage is sized: with fractions of sites, with whole sites, and for the incumbent.
_RELAXED_SIZING_GAP = 1e-3
_SIZING_GAP = 5e-4
_INCUMBENT_SIZING_GAP = 1e-4
# A second choice of sites can use the cuts from the first.
_SITING_ATTEMPTS = 2
# Other sites are not tried where cost or bound has moved by less than this share.
_WORTH_RESITING = 5e-4
# A plan without some candidate gets a full descent if it is within this share of the incumbent's cost.
_WORTH_ADAPTING = 0.015


class PlanSearch:
    """Holds the incumbent `x`, the best plan so far.

    A plan counts only if every block operates with no imbalance.

    Its cost still lets storage charge and discharge at once. `earlier_incumbents` has the plans that it beat.
    """

    def __init__(self, master: Master, seed: int, on_better: Callable[[np.ndarray, float], None]) -> None:
        self.master, self.subproblems, self.on_better = master, master.subproblems, on_better
        problem = master.problem
        self.rng = np.random.default_rng(seed)
        self.local_search = LocalSearch(self.subproblems, problem, self.rng, self.offer)
        self.circuits = problem.ladders.ravel()
        free = problem.lower < problem.upper
        free[self.circuits] = False
        self.has_sizes = bool(free.any())
        self.x, self.cost = problem.lower, np.inf
        self.earlier_incumbents: list[np.ndarray] = []
        self.perturbations = Perturbations(problem, self.rng, problem.lower)
        self._incumbent_cost_seen = self._cost_at_last_siting = np.inf
        self._current = self.x
        self._sized_circuits: set[bytes] = set()
        self._retry_below: dict[bytes, float] = {}
        self._penalty_rises = self._failures = 0

    @property
    def has_plan(self) -> bool:
        """Whether there is a plan yet."""
        return bool(np.isfinite(self.cost))

    def offer(self, x: np.ndarray, cost: float) -> None:
        """Keep `x` if it is a plan, and the cheapest so far."""
        integers = x[self.master.problem.integer]
        if cost < self.cost - ROUNDING_ERROR and np.array_equal(integers, integers.round()):
            cost = float(self.master.problem.cost @ x + self.subproblems.balanced_cost(self.master.blocks, x))
            if cost < self.cost - ROUNDING_ERROR:
                if self.has_plan:
                    self.earlier_incumbents.append(self.x)
                self.x, self.cost = x, cost
                self.on_better(x, cost)

    def rounded(self, relaxed: np.ndarray) -> np.ndarray | None:
        """`relaxed` with whole sites, and with its circuits rounded up where that keeps the limits."""
        master, problem = self.master, self.master.problem
        master.hold(self.circuits, relaxed)
        x = master.round_by_diving()
        if x is None:
            x = relaxed.copy()
        wanted = relaxed[problem.ladders].sum(axis=2, keepdims=True)
        x[problem.ladders] = wanted > np.arange(problem.ladders.shape[2]) + _LEAST_FRACTION
        if self.master.problem.allows(x):
            return x
        self.master.set_bounds(np.array([problem.lower, problem.upper]))
        self.master.solve()
        return self.master.solve_as_milp()

    def improve(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Alternate between moving circuits and sizing storage until neither helps."""
        while True:
            x, cost = self.local_search.descend(x, _SINGLES, _PAIRS)
            has_imbalance = not all(result.balanced for result in self.subproblems.solve_at(self.master.blocks, x))
            if self.has_sizes:
                sized, sized_cost = self._size_storage(x)
                if sized_cost < np.inf:
                    x, cost = sized, sized_cost
                    continue
            if not has_imbalance or self.has_plan or self._penalty_rises == _PENALTY_RISES:
                return x, cost
            self.subproblems.raise_penalty()
            self._penalty_rises += 1

    def repair(self, x: np.ndarray) -> bool:
        """Size storage anew for the circuits and sites of `x`. Returns whether that makes it the best plan."""
        sized, cost = optimise_sizes(self.master, x, np.inf, _SIZING_GAP) if self.has_sizes else (x, np.inf)
        self.offer(sized, cost)
        return self.has_plan and self.x is sized

    def _size_storage(self, x: np.ndarray, near: float = _NEAR) -> tuple[np.ndarray, float]:
        """Sites and sizes for the circuits of `x`; an infinite cost if they give no plan worth having."""
        master, key = self.master, self._circuits_key(x)
        if key in self._sized_circuits:
            return x, np.inf
        self._sized_circuits.add(key)
        cutoff = self.cost + near * abs(self.cost)
        master.hold(self.circuits, x)
        relaxed = solve_relaxation(master, x, _RELAXED_SIZING_GAP, SIZING_STEP, cutoff, impatient=True)
        if relaxed.cost >= cutoff:
            return x, np.inf
        best, best_cost = x, np.inf
        for _ in range(_SITING_ATTEMPTS):
            sized, new_cost = self._site_storage(x, min(best_cost, cutoff), _SIZING_GAP)
            if new_cost < best_cost:
                best, best_cost = sized, new_cost
            if relative_gap(best_cost, relaxed.cost) <= _RELAXED_SIZING_GAP:
                break
        return best, best_cost

    def _site_storage(self, x: np.ndarray, cutoff: float, tolerance: float) -> tuple[np.ndarray, float]:
        """Choose the sites that look best under the cuts, for the circuits of `x`, and size them."""
        master = self.master
        master.hold(self.circuits, x)
        if (whole := master.round_by_diving()) is None:
            return x, np.inf
        sized, cost = optimise_sizes(master, whole, cutoff, tolerance)
        self.offer(sized, cost)
        return sized, cost

    def guide_perturbations(self, relaxed: np.ndarray) -> None:
        """Let a solution of the relaxation guide the perturbations."""
        self.perturbations = Perturbations(self.master.problem, self.rng, relaxed)

    def descend_from_relaxation(self, relaxed: np.ndarray) -> None:
        """Descend from the rounded relaxation, and let it guide the perturbations."""
        self.guide_perturbations(relaxed)
        if (rounded := self.rounded(relaxed)) is not None:
            self.improve(rounded)

    def perturb(self) -> None:
        """Look for a better plan: with other timing, with storage for a circuit or at other sites, or further off."""
        if self.cost < self._incumbent_cost_seen:
            self._current, self._incumbent_cost_seen, self._failures = self.x, self.cost, 0
        retimed = self.perturbations.retime(self.x) if self._current is self.x else None
        if retimed:
            trial, held = retimed
            trial, new_cost = self.local_search.descend(trial, _SINGLES_AFTER_PERTURBATION, 0, held, builds=False)
            if new_cost < self.cost + _PROMISING * abs(self.cost):
                self._continue_from(trial)
        elif not self.has_sizes or relative_gap(self._cost_at_last_siting, self.cost) < _WORTH_RESITING:
            self._failures += 1
            trial, held = self.perturbations.change_circuits(self._current)
            self._continue_from(self.local_search.descend(trial, _SINGLES_AFTER_PERTURBATION, 0, held)[0])
        elif not self.replace_a_circuit():
            self.try_other_sites()
            self._cost_at_last_siting = self.cost

    def try_without_each(self, work: float) -> None:
        """Take each candidate out of the best plan, the dearest first, and let the rest adapt, for at most `work`.

        This finds another route in place of several circuits that are of use only together.
        """
        problem, end = self.master.problem, self.subproblems.work + work
        spent = (problem.cost * self.x)[problem.ladders].sum(axis=(0, 2))
        for candidate in np.argsort(-spent, kind="stable")[: np.count_nonzero(spent > 0)].tolist():
            x = self.x.copy()
            x[problem.ladders[:, candidate]] = 0.0
            if self.subproblems.work < end and problem.allows(x):
                tries = _SINGLES_AFTER_PERTURBATION
                x, cost = self.local_search.descend(x, tries, tries, held=[candidate])
                if cost < self.cost + _WORTH_ADAPTING * abs(self.cost):
                    self.improve(x)

    def try_other_sites(self) -> None:
        """Try other sites for the best plan's storage, unless its cuts show that little can be gained."""
        master = self.master
        master.hold(self.circuits, self.x)
        point = master.solve()
        if point and relative_gap(self.cost, point.bound) > _WORTH_RESITING:
            self._site_storage(self.x, self.cost, _INCUMBENT_SIZING_GAP)

    def replace_a_circuit(self) -> bool:
        """Drop or delay a circuit that the cuts say storage could stand in for, and size storage anew.

        Returns whether there was one.
        """
        master, promising = self.master, []
        for x in self.local_search.plans_with_fewer_circuits(self.x):
            move = np.flatnonzero(x != self.x).tobytes()
            if self._circuits_key(x) in self._sized_circuits or self.cost > self._retry_below.get(move, np.inf):
                continue
            master.hold(self.circuits, x)
            point = master.solve(self.cost)
            if point and point.bound < self.cost:
                promising.append((point.bound, move, x))
        if promising:
            before = self.cost
            _, move, x = min(promising, key=lambda entry: entry[0])
            sized, cost = self._size_storage(x, 0.0)
            if cost < before:
                self.improve(sized)
            # The same move is worth another try only in a much cheaper plan.
            self._retry_below[move] = before - _PROMISING * abs(before)
        return bool(promising)

    def _circuits_key(self, x: np.ndarray) -> bytes:
        return (x[self.circuits] > 0.5).tobytes()

    def adopt_stage_solution(self, stage: int, solution: np.ndarray) -> None:
        """Descend from the best plan with the circuits that are best for one stage alone."""
        ladders, x = self.master.problem.ladders, self.x.copy()
        wanted = solution[ladders[stage]].round()
        x[ladders[:stage]] = np.minimum(x[ladders[:stage]], wanted)
        x[ladders[stage]] = wanted
        x[ladders[stage + 1 :]] = np.maximum(x[ladders[stage + 1 :]], wanted)
        if self.master.problem.allows(x):
            self.improve(x)

    @property
    def has_slowed(self) -> bool:
        """Whether the nearby plans have been tried, and a few further off as well."""
        return self._failures >= _FAILURES_TO_SLOW

    @property
    def has_stalled(self) -> bool:
        """Whether perturbations have failed for so long that a proof is the better use of the work."""
        return self._failures >= min(_FAILURES_PER_CANDIDATE * self.master.problem.ladders.shape[1], _MOST_FAILURES)

    def _continue_from(self, trial: np.ndarray) -> None:
        """Descend freely from a plan that has adapted to a perturbation."""
        trial, new_cost = self.local_search.descend(trial, _SINGLES_AFTER_PERTURBATION, 0)
        if np.array_equal(trial, self._current):
            return
        if new_cost < self.cost + _PROMISING * abs(self.cost):
            trial, new_cost = self.improve(trial)
        # The longer the best plan stands, the further from it the search may wander.
        widening = min(1 + self._failures // _FAILURES_PER_WIDENING, _MOST_WIDENING)
        if self._failures and new_cost < self.cost + _NEAR * widening * abs(self.cost):
            self._current = trial
