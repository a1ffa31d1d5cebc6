"""Plans on the mean days of groups, dispatches the plan on every day, splits the groups, and repeats."""

import gc
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.analysis.whole_year.dispatch import YearDispatch, YearDispatcher
from pypsa_nwa.analysis.whole_year.schedule import Schedule
from pypsa_nwa.errors import InfeasibleError, InputError, NoPlanError
from pypsa_nwa.horizon.batches import energy_limits, extendable_assets
from pypsa_nwa.horizon.day_groups import Day, DayGroups
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.outcome.chosen_plan import plan_of
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.control.limits import Progress, Role, RunControl
from pypsa_nwa.solve.methods import bound_and_polish
from pypsa_nwa.solve.problem import relative_gap
from pypsa_nwa.study.plan import Plan

# In each stage and direction, so many failing days with the most MW, and with the most MWh, get groups of their own.
_ISOLATED_AT_ONCE = 2
# A day shares in a failure if one of its prices is above this share of the highest, which is that of an imbalance.
_SHARE_OF_SCARCITY_PRICE = 0.02
# After so many repairs in a row without any plan that holds, all such days get groups of their own.
_REPAIRS_ON_MEANS = 2
# The search ends if a plan still fails after this many repairs in a row.
_MOST_REPAIRS = 10
# The mean days are exact enough once their error is below this share of the target gap.
_SHARE_OF_GAP = 0.5
# Less money than this is the rounding of a year's sum. Beside a cost near zero, it would pass for a large gap.
_ROUNDING_IN_MONEY = 1e-3


def bound_up_to_rounding(cost: float, bound: float) -> float:
    """`bound`, or `cost` if that is no more above it than a rounding error."""
    return cost if cost - bound <= _ROUNDING_IN_MONEY else bound


class YearSearch:
    """One search. `set_up` makes the problem of a horizon, and `mode` names it.

    Attributes:
        best: The cheapest plan that holds on every day, with its year.
        bound: No plan costs less over the year.
        stopped: Why the search ended.
        last_draft: The latest result on the mean days.
    """

    def __init__(
        self,
        year: Horizon,
        source: pypsa.Network,
        mode: str,
        set_up: Callable[[Horizon], Setup],
        options: Options,
        control: RunControl,
    ) -> None:
        self._source, self._mode, self._set_up, self._options, self._control = source, mode, set_up, options, control
        self._schedule = Schedule(year, control)
        self.groups = DayGroups(year, self._schedule.first_groups_per_stage)
        self._dispatcher = YearDispatcher(year, source, options, self._report, is_static_design=mode == "static")
        self._urgency = self.groups.extremeness()
        self._starts = options.starts
        self._repairs_in_a_row = 0
        self._has_had_last_round = False
        self._failure = ""
        self._latest_errors = pd.Series(dtype=float)
        self._latest_prices: dict[Day, np.ndarray] = {}
        self._best_year: YearDispatch | None = None
        self.best: Result | None = None
        self.bound = -np.inf
        self.stopped = "effort"
        self.last_draft: Result | None = None

    @property
    def _cost(self) -> float:
        return self.best.total_cost if self.best else np.inf

    def try_plan(self, plan: Plan) -> None:
        """Take a fitted plan as the best so far, if it holds on every day."""
        with suppress(InputError, NoPlanError):
            setup = run.dispatch_problem(self.groups.horizon(), plan, self._options)
            options = replace(self._options, start=(), on_plan=None)
            control = replace(self._with_progress(self._schedule.control("draft"), "trying the start"), time_limit=None)
            draft = run.solve_setup(setup, self._source, self._mode, options, control, locate_failure=False)
            self._control.interrupted |= control.interrupted
            self._expose_failure(self._dispatch(draft, ends_at_failure=True))

    def run(self) -> Result:
        """Do rounds until the limits are reached, and return `best`."""
        role: Role | None = "draft"
        while role and not self._control.interrupted:
            role = self._round(role)
        if self.best and not self._control.interrupted and self.stopped != "gap":
            self._polish_on_more_groups(self.best)
        if self._control.interrupted:
            self.stopped = "interrupted"
        if self.best:
            return self.best
        if self._control.interrupted:
            raise KeyboardInterrupt
        raise NoPlanError(f"no plan was found that holds on every day of the year; with the last, {self._failure}")

    def _round(self, role: Role) -> Role | None:
        """Search on the mean days and dispatch the year. Returns the role of the next round, if there is one."""
        is_first = self.last_draft is None
        try:
            draft = self._search(role)
        except NoPlanError as error:
            if self.best is None:
                raise
            self._control.notes.append(f"The search ended early, as {error}.")
            return None
        if draft is None or (self._control.interrupted and self.best):
            return None
        self.last_draft, self._starts = draft, [draft.plan]
        year = self._dispatch(draft, ends_at_failure=not is_first)
        if relative_gap(self._cost, bound_up_to_rounding(self._cost, self.bound)) <= self._control.target:
            self.stopped = "gap"
            return None

        assert draft.days is not None
        mean_costs = draft.days.set_index(["stage", "day"]).cost
        errors = self.groups.errors(year.days.cost, mean_costs) if year.is_complete else None
        if errors is not None:
            self._latest_errors, self._latest_prices = errors, year.prices
        has_new_groups = self._expose_failure(year)
        # The first plan rests on too few days to be worth a repair, unless there is no time for another.
        if has_new_groups and not (is_first and self._schedule.has_time_for_draft()):
            return self._role_after_failure()
        self._repairs_in_a_row = 0
        return None if errors is None else self._role_after_splitting(year, errors, draft)

    def _expose_failure(self, year: YearDispatch) -> bool:
        """Split the groups so that their means show why a plan has failed. Returns whether any was split.

        Where storage runs out of energy or room, the cause is on all the days that could have spared it.
        """
        has_split = self.groups.set_apart(_worst_days(year), singly=True)
        if self._dispatcher.year.carries_energy and year.days.mw.any():
            singly = self.best is None and (self._repairs_in_a_row >= _REPAIRS_ON_MEANS or not has_split)
            has_split |= self.groups.set_apart(_scarce_days(year), singly)
        return has_split

    def _role_after_failure(self) -> Role | None:
        self._repairs_in_a_row += 1
        if self.best and not self._schedule.has_time_for_repair():
            self.stopped = "time_limit"
            return None
        return "repair" if self._repairs_in_a_row <= _MOST_REPAIRS else None

    def _role_after_splitting(self, year: YearDispatch, errors: pd.Series, draft: Result) -> Role | None:
        if self._has_had_last_round:
            self.stopped = "effort" if self._control.counts_work else self._control.reason_to_stop() or "exhausted"
            return None
        if self.best and not self._schedule.has_time_for_draft():
            self.stopped = "time_limit"
            return None
        is_exact = not year.fails and errors.sum() <= _SHARE_OF_GAP * self._control.target * abs(draft.total_cost)
        count = self._schedule.next_group_count(len(self.groups))
        has_split = not is_exact and self.groups.split(errors, year.prices, draft.network, count)
        self._has_had_last_round = not has_split or self._schedule.is_last(len(self.groups))
        return "last" if self._has_had_last_round else "draft"

    def _search(self, role: Role) -> Result | None:
        """A plan for the mean days; None if Ctrl-C came before there was one."""
        setup = self._set_up(self.groups.horizon())
        control = self._with_progress(self._schedule.control(role), f"{len(self.groups)} groups of days")
        # A plan that has not met the year is worth a checkpoint only while there is no other.
        options = replace(self._options, start=self._starts, on_plan=None if self.best else self._options.on_plan)
        try:
            draft = run.solve_setup(setup, self._source, self._mode, options, control)
        except KeyboardInterrupt:
            if self._control.interrupted or not control.interrupted:
                raise
            return None
        except InfeasibleError as error:
            if self._holds_for_year(control):
                raise
            raise NoPlanError(f"no plan was found, as on the mean days {error}") from None
        finally:
            self._control.interrupted |= control.interrupted
        self._schedule.record_search(role, control.elapsed())
        gc.collect()
        self._control.notes[:] = dict.fromkeys([*self._control.notes, *control.notes])
        bound = draft.lower_bound if setup.given_plan is None else draft.dispatch_bound
        if bound is not None and self._holds_for_year(control):
            self.bound = max(self.bound, bound)
        return draft

    def _polish_on_more_groups(self, best: Result) -> None:
        """A bound and one descent are quick, so they can afford more groups, whose means are nearer the year."""
        year = self._dispatcher.year
        # A limit on the year joins all groups into one subproblem, which is not quick.
        if not self._latest_prices or energy_limits(year) or self.why_means_give_no_bound():
            return
        count = self._schedule.bound_group_count(len(self.groups))
        assert self.last_draft is not None
        if not self.groups.split(self._latest_errors, self._latest_prices, self.last_draft.network, count):
            return
        label = f"{len(self.groups)} groups of days"
        control = self._with_progress(self._schedule.bound_control(), label)
        self._report(f"{label}: building the model")
        matrices = run.build_matrices(self._set_up(self.groups.horizon()), None)
        matrices.drop_model()
        with run.worker_pool(self._options) as pool, control.catching_interrupt():
            bound, values = bound_and_polish(matrices.problem, matrices.start(best.plan), control, pool)
        self.bound = max(self.bound, bound)
        self._control.interrupted |= control.interrupted
        if values is not None and not self._control.interrupted and self._schedule.has_time_for_dispatch():
            polished = plan_of(matrices, values)
            del matrices
            self._dispatch(best, ends_at_failure=True, plan=polished)

    def _holds_for_year(self, control: RunControl) -> bool:
        """Whether what a round has proven on its mean days is true of the year."""
        is_convex = control.rests_on_linear_dispatch and not self.why_means_give_no_bound()
        return self.groups.are_single_days or is_convex

    def why_means_give_no_bound(self) -> str:
        """What in the study can make a mean day dearer than its days; empty if nothing does."""
        if self._options.extra_functionality is not None:
            return "your own constraints may treat a mean day differently from its days"
        if not self.groups.differ_only_in_limits:
            return f"the days differ in {', '.join(self.groups.differences)}"
        return ""

    def _with_progress(self, control: RunControl, label: str) -> RunControl:
        def report(state: Progress) -> None:
            self._report(f"{label}: {state.phase}")

        return replace(control, on_progress=report)

    def _dispatch(self, draft: Result, ends_at_failure: bool, plan: Plan | None = None) -> YearDispatch:
        """`plan`, or else that of `draft`, over the year. It becomes `best` if it holds and is cheaper."""

        def gives_up(so_far: YearDispatch) -> bool:
            is_interrupted = self._control.interrupted and (so_far.fails or self.best is not None)
            return is_interrupted or (ends_at_failure and so_far.fails)

        if self._best_year and self._is_best(plan or draft.plan):
            return self._best_year
        began = time.monotonic()
        year = self._dispatcher.dispatch(plan or draft.plan, draft.network, self._urgency, gives_up)
        if year.is_complete:
            self._schedule.record_dispatch(time.monotonic() - began)
        if year.fails:
            self._failure = year.cause_of_failure()
            # A day that has failed once is dispatched first from now on.
            self._urgency[self._urgency.index.isin(year.days.query("mw != 0").index)] += 1
        if year.result and year.result.total_cost < self._cost:
            self.best = replace(year.result, method=draft.method, is_last_resort=draft.is_last_resort and plan is None)
            self._best_year = year
            if self._options.on_plan:
                self._options.on_plan(self.best.plan)
        return year

    def _is_best(self, plan: Plan) -> bool:
        """Whether the year would only be dispatched in the same way again."""
        assert self.best is not None
        pairs = zip(vars(plan).values(), vars(self.best.plan).values(), strict=True)
        is_same = all(own.equals(best[own.columns]) for own, best in pairs)
        return is_same and not extendable_assets(self._dispatcher.year)

    def _report(self, phase: str) -> None:
        """Only what is true of the year is reported as a cost or a bound."""
        self._control.report(phase, self._cost, min(self.bound, self._cost))


def _scarce_days(year: YearDispatch) -> list[Day]:
    highest = {day: np.abs(prices).max() for day, prices in year.prices.items()}
    least = _SHARE_OF_SCARCITY_PRICE * max(highest.values())
    return [day for day, price in highest.items() if price > least]


def _worst_days(year: YearDispatch) -> list[Day]:
    failing = year.days.query("mw != 0")
    sizes = pd.DataFrame({"peak": failing.mw.abs(), "energy": failing.unserved_mwh + failing.surplus_mwh})
    worst: list[Day] = []
    for _, group in sizes.groupby([failing.index.get_level_values("stage"), failing.mw.to_numpy() > 0]):
        for measure in group:
            worst.extend(group[measure].nlargest(_ISOLATED_AT_ONCE).index)
    return worst
