"""Dispatches one plan on every day of the year, and makes a result of that if every day balances."""

import gc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.analysis.plan_dispatch import (
    IN_WINDOWS,
    PlanDispatcher,
    day_table,
    dispatch_batches,
    is_in_windows,
    plan_dispatchers,
)
from pypsa_nwa.errors import InfeasibleError
from pypsa_nwa.horizon.assets.power_limits import check_assumed_limits
from pypsa_nwa.horizon.batches import day_count
from pypsa_nwa.horizon.day_groups import Day
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.horizon.operating_prices import present_weights
from pypsa_nwa.horizon.setup import set_up
from pypsa_nwa.libraries.networks import set_objective
from pypsa_nwa.planning import run
from pypsa_nwa.planning.extract import assemble, check_cost_against_objective, costed_plan
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.outcome.joined_batches import joined_network, joined_operation
from pypsa_nwa.planning.outcome.operating_costs import Operation, read_operation
from pypsa_nwa.planning.outcome.planned_network import planned_network
from pypsa_nwa.planning.outcome.security import SecurityResult, joined_security, read_security
from pypsa_nwa.planning.result import Result
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.study.plan import Plan


@dataclass
class YearDispatch:
    """What is known of a plan from the days that were dispatched.

    Attributes:
        tables: For each batch, a row for each day as in `Replay.days`. Load that is shed at the study's price is a
            cost here, and no imbalance.
        prices: The nodal prices of each day, by step and bus.
        breaks_a_limit: Whether a limit on the year's energy or emissions cannot be kept.
        possible_saving: How much less the best dispatch could cost, at any levels that are held between windows.
        is_complete: Whether every day was dispatched.
        result: The plan with its year, if it is complete and does not fail.
    """

    tables: list[pd.DataFrame] = field(default_factory=list)
    prices: dict[Day, np.ndarray] = field(default_factory=dict)
    breaks_a_limit: bool = False
    possible_saving: float = 0.0
    is_complete: bool = False
    result: Result | None = None

    @property
    def days(self) -> pd.DataFrame:
        """All tables, by stage and day."""
        return pd.concat(self.tables).set_index(["stage", "day"]).sort_index()

    @property
    def fails(self) -> bool:
        """Whether a day does not balance, or a limit is broken."""
        return self.breaks_a_limit or any(table.mw.any() for table in self.tables)

    def cause_of_failure(self) -> str:
        """The worst imbalance in words, or else the limit."""
        failing = self.days.query("mw != 0")
        if failing.empty:
            return "a limit on the year's energy or emissions cannot be kept"
        (stage, day), worst = failing.mw.abs().idxmax(), failing.iloc[failing.mw.abs().argmax()]
        count = f"{len(failing)}" if self.is_complete else f"at least {len(failing)}"
        direction = "short" if worst.mw > 0 else "in surplus"
        return (
            f"bus '{worst.bus}' is {abs(worst.mw):.4g} MW {direction} in stage {stage}, "
            f"day '{day}', step {worst.step} (days that cannot balance: {count})"
        )


@dataclass(frozen=True)
class _Batch:
    operated: Operation
    network: pypsa.Network
    security: SecurityResult | None


@dataclass(frozen=True)
class YearDispatcher:
    """The year of one study. `source` is the network that was given, and `report` is told the progress."""

    year: Horizon
    source: pypsa.Network
    options: Options
    report: Callable[[str], None]
    is_static_design: bool = False

    def dispatch(
        self,
        plan: Plan,
        sized: pypsa.Network,
        urgency: pd.Series | None = None,
        gives_up: Callable[[YearDispatch], bool] = lambda so_far: False,
    ) -> YearDispatch:
        """Dispatch the most urgent days first, and ask `gives_up` before each further batch.

        Windows may fail only because they cannot reach the levels between them, so they get a second try.
        """
        if is_in_windows(self.year, self.options):
            with suppress(InfeasibleError):
                outcome = self._dispatch(plan, sized, urgency, gives_up, is_finer=False)
                if not outcome.fails:
                    return outcome
        return self._dispatch(plan, sized, urgency, gives_up, is_finer=True)

    def _dispatch(
        self,
        plan: Plan,
        sized: pypsa.Network,
        urgency: pd.Series | None,
        gives_up: Callable[[YearDispatch], bool],
        is_finer: bool,
    ) -> YearDispatch:
        outcome = YearDispatch()
        batches: list[_Batch] = []
        count = day_count(self.year)
        self.report(f"operating the year: 0 of {count} days")
        parts = dispatch_batches(self.year, plan, sized, self.options, urgency, is_finer)
        with run.worker_pool(self.options) as pool:
            for dispatcher in plan_dispatchers(parts, plan, sized, self.options):
                batches += self._add_batch(outcome, dispatcher, pool)
                self.report(f"operating the year: {len(outcome.prices)} of {count} days")
                if len(outcome.prices) < count and gives_up(outcome):
                    return outcome
                del dispatcher
        # A network and its model refer to each other, so only a collection frees them.
        gc.collect()
        outcome.is_complete = True
        if not outcome.fails:
            outcome.result = self._result(plan, batches)
        return outcome

    def _add_batch(self, outcome: YearDispatch, dispatcher: PlanDispatcher, pool: WorkerPool) -> list[_Batch]:
        """Add a batch to `outcome`. While nothing has failed, also return what a result needs of it."""
        matrices, setup = dispatcher.matrices, dispatcher.matrices.setup
        plan = setup.given_plan
        assert plan is not None
        solution = dispatcher.solve(plan, pool)
        operated = read_operation(matrices, solution.values)
        outcome.tables.append(day_table(setup, operated, dispatcher.imbalance(solution)))
        outcome.breaks_a_limit |= dispatcher.breaks_a_limit(solution)
        outcome.possible_saving += solution.cost - solution.bound
        weights = present_weights(setup.network)
        prices = matrices.by_bus(solution.duals, 0.0).div(weights.where(weights > 0, np.inf), axis=0).to_numpy("f4")
        for day, positions in setup.steps.groupby(["stage", "day"]).indices.items():
            outcome.prices[day] = prices[positions]
        if outcome.fails:
            return []
        investments = sum(table.cost.sum() for table in vars(costed_plan(plan, setup.study, setup.network)).values())
        total = investments + operated.capital.sum() + operated.costs.to_numpy().sum()
        check_cost_against_objective(total, matrices, solution)
        matrices.write_back(solution)
        return [
            _Batch(operated, planned_network(matrices, solution, plan), read_security(matrices, solution.values, plan))
        ]

    def _result(self, plan: Plan, batches: list[_Batch]) -> Result:
        self.report("reading the result")
        setup = set_up(self.year, plan)
        operated = joined_operation([batch.operated for batch in batches], setup.network.snapshots)
        network = joined_network([batch.network for batch in batches], setup.network)
        result = assemble(setup, plan, operated, network, self.source, self.is_static_design)
        set_objective(network, result.total_cost)
        check_assumed_limits(network, self.year.assumed_power_limits)
        if is_in_windows(self.year, self.options):
            result = replace(result, notes=(*result.notes, IN_WINDOWS))
        if self.year.study.security:
            result = replace(result, security=joined_security([batch.security for batch in batches if batch.security]))
        return replace(result, custom_constraints=self.options.extra_functionality is not None)
