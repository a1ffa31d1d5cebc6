"""Operates a plan's investments, or some of them, where they may fail to balance the grid."""

import copy
import gc
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InfeasibleError, InputError, listing
from pypsa_nwa.formulation.year_levels import carried_names, midnight_name, openings
from pypsa_nwa.horizon.batches import batches, bus_snapshots, energy_limits
from pypsa_nwa.horizon.layout import HeldLevels, Horizon
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.horizon.time.calendar import OUTSIDE
from pypsa_nwa.horizon.windows import needs_windows, outline, windows
from pypsa_nwa.libraries.networks import NOMINAL
from pypsa_nwa.planning import run
from pypsa_nwa.planning.day_template import DayTemplate
from pypsa_nwa.planning.extract import day_sums
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.outcome.operating_costs import Operation, read_operation
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.dispatch.days import DispatchSettings, dispatch_each, dispatch_plan
from pypsa_nwa.solve.dispatch.many_days import dispatch_long_runs, dispatch_many_days
from pypsa_nwa.solve.dispatch.priced_limits import PricedLimits
from pypsa_nwa.solve.problem import Infeasible, Solution
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import decompose, rows_over_several_days
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.study.plan import Plan

# Imbalance must be dearer than any way to avoid it, so it costs this many times the dearest operation.
_PENALTY_FACTOR = 1e3
# Where operation is free, the dearest is taken to cost this much, in scaled units.
_LEAST_OPERATING_COST = 1e-3
# An imbalance below this share of the typical load is rounding error.
_NEGLIGIBLE = 1e-5
# Where more rows than this tie the days of a year together, those days are solved as one.
_MOST_PRICED_LIMITS = 100
# A year that must be one model takes about 5 GB at this many snapshots times buses.
_MOST_IN_ONE_MODEL = 700_000
IN_WINDOWS = (
    "The year is too large for one model, so the levels of storage between windows of some days come from the same "
    "year in longer steps. The dispatch is a true one, but the best may cost less, "
    "and a day may fail only for those levels."
)


def check_same_hook(result: Result, options: Options) -> None:
    """A result's plan can be operated again only under the constraints that it was made with."""
    if result.custom_constraints and options.extra_functionality is None:
        raise InputError(
            "this plan was made with constraints of your own: pass the same extra_functionality from Python"
        )


def _ties(horizon: Horizon, options: Options) -> list[str]:
    """What keeps a year in one model."""
    return [*energy_limits(horizon), *["extra_functionality"] * (options.extra_functionality is not None)]


def check_dispatchable(year: Horizon, options: Options) -> None:
    """Refuse a whole year that must be one model, and is too large for that."""
    if (ties := _ties(year, options)) and bus_snapshots(year) > _MOST_IN_ONE_MODEL:
        raise InputError(
            f"{listing(ties)}: this ties the days together, so the whole year must fit into one model, and it has more "
            f"than {_MOST_IN_ONE_MODEL:,} snapshots times buses; use typical days, longer steps or fewer stages"
        )


def is_in_windows(year: Horizon, options: Options) -> bool:
    """Whether its dispatch holds the levels of storage at some midnights, and so proves no bound."""
    return needs_windows(year) and not _ties(year, options)


def dispatch_batches(
    horizon: Horizon,
    plan: Plan,
    sized: pypsa.Network,
    options: Options,
    urgency: pd.Series | None = None,
    is_finer: bool = False,
) -> list[Horizon]:
    """The parts in which a plan is dispatched. Whatever may tie the days together keeps the horizon whole."""
    if not horizon.study.days.whole_year:
        return [horizon]
    check_dispatchable(horizon, options)
    if is_in_windows(horizon, options):
        cut = windows(horizon)
        dispatcher = PlanDispatcher(
            run.dispatch_problem(outline(horizon, cut, is_finer), plan, options), sized, options
        )
        with run.worker_pool(options) as pool:
            levels = dispatcher.levels_between_days(dispatcher.solve(plan, pool))
        return batches(replace(horizon, calendars=cut, held_levels=levels), urgency)
    return [horizon] if horizon.carries_energy or _ties(horizon, options) else batches(horizon, urgency)


def plan_dispatchers(
    parts: list[Horizon], plan: Plan, sized: pypsa.Network, options: Options
) -> Iterator["PlanDispatcher"]:
    """A dispatcher for each batch in turn. Each uses the model of the one before, if it can."""
    built = None
    for batch in parts:
        setup = run.dispatch_problem(batch, plan, options)
        dispatcher = built.for_other_days(setup) if built else None
        if dispatcher is None:
            # A network and its model refer to each other, so only a collection frees them.
            built = None
            gc.collect()
            dispatcher = built = PlanDispatcher(setup, sized, options)
        yield dispatcher


class PlanDispatcher:
    """One model of the given plan of `setup`. Extendable assets keep the size that they have in `sized`."""

    def __init__(self, setup: Setup, sized: pypsa.Network, options: Options) -> None:
        self.matrices = matrices = run.build_matrices(setup, options.extra_functionality)
        self._template = None if options.extra_functionality else DayTemplate(matrices)
        self._scaling = Scaling(matrices.problem)
        self._is_whole_year = setup.study.days.whole_year
        self._priced_limits = None
        if self._is_whole_year and not carried_names(setup):
            limits = rows_over_several_days(matrices.problem)
            if 0 < len(limits) <= _MOST_PRICED_LIMITS:
                self._priced_limits = PricedLimits(self._scaling.problem, limits)
        self._decomposition = (
            self._priced_limits.decomposition if self._priced_limits else decompose(self._scaling.problem)
        )
        self._cache: dict[Any, Solution] = {}
        self._sizes = np.where(np.isfinite(matrices.problem.lower), matrices.problem.lower, 0.0)
        known = matrices.problem.lower == matrices.problem.upper
        for component, nominal in NOMINAL.items():
            if (name := f"{component}-{nominal}") in matrices.model.variables:
                names = matrices.model[name].indexes["name"]
                self._sizes[matrices.columns(name)] = sized.c[component].static[f"{nominal}_opt"][names]
                known[matrices.columns(name)] = True
        if any(not known[self._decomposition.columns[block.investments]].all() for block in self._decomposition.blocks):
            raise InputError("the model has investments of your own, whose values the result does not hold")

    def for_other_days(self, setup: Setup) -> "PlanDispatcher | None":
        """The dispatcher of the same plan on other days; None if their model must be built."""
        matrices = self._template.matrices_for(setup) if self._template else None
        if matrices is None:
            return None
        other = copy.copy(self)
        other.matrices, other._cache = matrices, {}
        other._decomposition = self._decomposition.with_numbers_of(self._scaling.scaled(matrices.problem))
        return other

    def solve(self, plan: Plan, pool: WorkerPool) -> Solution:
        """The dispatch of `plan`, which is this model's plan or a part of it. An imbalance has no cost in it."""
        scaling, decomposition = self._scaling, self._decomposition
        plan_values = self.matrices.start(plan)
        x = (np.where(np.isnan(plan_values), self._sizes, plan_values) / scaling.columns)[decomposition.columns]
        dearest = np.abs(scaling.problem.cost[scaling.problem.block >= 0]).max()
        settings = DispatchSettings(_PENALTY_FACTOR * max(dearest, _LEAST_OPERATING_COST), exact=False)
        dispatch_days = dispatch_many_days if self._is_whole_year else dispatch_each
        if carried_names(self.matrices.setup):
            dispatch_days = dispatch_long_runs
        try:
            if self._priced_limits:
                return scaling.restored(self._priced_limits.dispatch(x, pool, settings))
            return scaling.restored(dispatch_plan(decomposition, x, pool, settings, self._cache, dispatch_days))
        except Infeasible:
            if self.matrices.setup.horizon.held_levels:
                raise InfeasibleError(
                    "storage cannot reach the levels that the year in longer steps has given: use longer steps or "
                    "fewer stages, so that the year fits into one model"
                ) from None
            raise InfeasibleError("the limits on operation contradict each other whatever the load") from None

    def levels_between_days(self, solution: Solution) -> HeldLevels:
        """Those at the start and at the end of each day of a whole year."""
        setup, held = self.matrices.setup, HeldLevels()
        nights, days = setup.midnights, setup.steps.groupby("block")[["stage", "day"]].first()
        for kind, names in carried_names(setup).items():
            if midnight_name(kind) not in self.matrices.model.variables:
                continue
            columns = self.matrices.columns(midnight_name(kind))
            levels, initial = np.append(solution.values, np.nan)[columns], np.full(columns.shape, np.nan)
            serves = pd.DataFrame(columns >= 0).groupby(nights.stage).any().to_numpy()
            initial[nights.before == OUTSIDE] = openings(setup, kind, names, serves).initial
            for side, day, values in (
                ("initial", nights.after, initial),
                ("opening", nights.after, np.where(np.isnan(initial), levels, np.nan)),
                ("closing", nights.before, levels),
            ):
                index = pd.MultiIndex.from_frame(days.loc[day[day != OUTSIDE]])
                held[kind, side] = pd.DataFrame(values[day != OUTSIDE], index, names)
        return held

    def imbalance(self, solution: Solution, unserved: pd.DataFrame | None = None) -> pd.DataFrame:
        """In MW by snapshot and bus, positive where load is not served. `unserved` adds what the study prices."""
        imbalance = self.matrices.by_bus(solution.imbalance, 0.0)
        if unserved is not None:
            imbalance = imbalance.add(unserved, fill_value=0.0)
        return imbalance.where(imbalance.abs() > _NEGLIGIBLE * self.matrices.problem.typical_load, 0.0)

    def breaks_a_limit(self, solution: Solution) -> bool:
        """Whether a limit on the sum over the year cannot be kept."""
        return bool(np.delete(solution.imbalance, self.matrices.problem.balances).any())

    def dispatch(self, plan: Plan, pool: WorkerPool) -> tuple[Operation, pd.DataFrame, float]:
        """The dispatch of `plan`, all of its imbalance, and how much less the best dispatch could cost."""
        solution = self.solve(plan, pool)
        if self.breaks_a_limit(solution):
            raise InfeasibleError("a limit on the year's energy or emissions cannot be kept")
        operated = read_operation(self.matrices, solution.values)
        return operated, self.imbalance(solution, operated.unserved), solution.cost - solution.bound


def day_table(setup: Setup, operated: Operation, imbalance: pd.DataFrame) -> pd.DataFrame:
    """A row for each day, with the columns of `Replay.days`."""
    hours, mw = setup.network.snapshot_weightings.objective.to_numpy(), imbalance.to_numpy()
    worst = np.abs(mw).argmax(axis=1)
    steps = setup.steps.reset_index(drop=True).assign(
        unserved_mwh=mw.clip(min=0).sum(axis=1) * hours,
        surplus_mwh=-mw.clip(max=0).sum(axis=1) * hours + 0.0,
        bus=imbalance.columns[worst],
        mw=mw[np.arange(len(worst)), worst],
    )
    peaks = steps.loc[steps.mw.abs().groupby(steps.block).idxmax(), ["step", "bus", "mw"]].reset_index(drop=True)
    peaks["bus"] = peaks.bus.where(peaks.mw != 0, "").astype(str)
    days, energies = day_sums(setup, operated), steps.groupby("block")[["unserved_mwh", "surplus_mwh"]].sum()
    return pd.concat([days[["stage", "day", "curtailed_mwh"]], energies, days.cost, peaks], axis=1)
