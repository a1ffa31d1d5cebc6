"""Operates a plan on every day of the year, in every stage."""

import gc
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.plan_dispatch import PlanDispatcher
from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.layout import Horizon, lay_out
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Replay, Result
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.study.days import Profiles

# Snapshots times buses in one model. Memory depends on this, and not on the length of the year.
_AT_ONCE = 110_000
_OPERATING = ["curtailment", "generation", "unserved"]


def whole_year_horizon(result: Result, year: Profiles | None = None) -> Horizon:
    """The result's study over all its days, each on its own."""
    n, days = result.source, result.study.days
    limits = n.global_constraints.index[n.global_constraints.type.isin(["primary_energy", "operational_limit"])]
    budgets = n.generators.index[np.isfinite(n.generators[["e_sum_min", "e_sum_max"]]).any(axis=1)]
    if len(limits) or len(budgets):
        raise InputError(f"{listing([*limits, *budgets])}: a limit on a year's energy cannot be kept one day at a time")
    days = days.model_copy(update={"year": year or days.year, "steps": None if days.typical or days.count else 1})
    horizon = lay_out(n, result.study.model_copy(update={"days": days}), whole_year=True)
    stocks: list[str] = []
    for names in horizon.stocks.values():
        stocks.extend(names)
    if stocks:
        raise InputError(f"{listing(stocks)}: a stock for the whole year cannot be kept one day at a time")
    return horizon


def replay(result: Result, year: Profiles | None, options: Options) -> Replay:
    """Replay over `year`, or else over the study's or the network's own."""
    report = options.reporter()
    with quiet(), run.worker_pool(options) as pool:
        horizon = whole_year_horizon(result, year)
        dates = [list(timeline.steps.day.unique()) for timeline in horizon.timelines]
        cells = sum(len(timeline.steps) for timeline in horizon.timelines) * len(horizon.grid.buses)
        batch_count = min(cells // _AT_ONCE + 1, *map(len, dates))
        tables: list[pd.DataFrame] = []
        possible_saving = 0.0
        capital = np.zeros(len(dates))
        for i in range(batch_count):
            report(f"replaying: {sum(map(len, tables))} of {sum(map(len, dates))} days")
            timelines = []
            for timeline, stage_dates in zip(horizon.timelines, dates, strict=True):
                batch = np.array_split(stage_dates, batch_count)[i]
                timelines.append(timeline.only(list(batch)))
            table, batch_saving, capital = _operate_days(result, replace(horizon, timelines=timelines), options, pool)
            tables.append(table)
            possible_saving += batch_saving
            # A network and its model refer to each other, so only a collection frees them.
            gc.collect()
    days = pd.concat(tables).sort_values(["stage", "day"], kind="stable", ignore_index=True)
    stages = _stage_table(result, days, capital)
    total = result.costs["lines"] + result.costs["storage"] + float(stages.cost.sum())
    new_notes = tuple(note for note in horizon.notes if note not in result.notes)
    return Replay(days, stages, total, total - possible_saving, new_notes)


def _stage_table(result: Result, days: pd.DataFrame, capital: np.ndarray) -> pd.DataFrame:
    """Each stage's sums over the year, beside the estimates from the typical days."""
    sums = days.assign(failing_days=days.mw != 0).groupby("stage").sum(numeric_only=True)
    estimated_curtailment = result.curtailment.groupby("stage").curtailed_mwh.sum()
    columns = {
        "curtailed_mwh": sums.curtailed_mwh,
        "estimated_curtailed_mwh": estimated_curtailment.reindex(sums.index, fill_value=0.0),
        "cost": sums.cost + capital,
        "estimated_cost": result.stages[_OPERATING].sum(axis=1),
        "unserved_mwh": sums.unserved_mwh,
        "surplus_mwh": sums.surplus_mwh,
        "failing_days": sums.failing_days,
    }
    return pd.DataFrame(columns).astype(float).astype({"failing_days": int})


def _operate_days(
    result: Result, horizon: Horizon, options: Options, pool: WorkerPool
) -> tuple[pd.DataFrame, float, np.ndarray]:
    """A row for each day, how much less the best dispatch could cost, and the assets' capital cost by stage."""
    dispatcher = PlanDispatcher(result, horizon, options)
    operated, imbalance, possible_saving = dispatcher.dispatch(result.plan, pool)
    setup = dispatcher.matrices.setup
    hours = setup.network.snapshot_weightings.objective
    worst = imbalance.abs().to_numpy().argmax(axis=1)
    steps = setup.steps.assign(
        curtailed_mwh=operated.curtailed.sum(axis=1),
        unserved_mwh=imbalance.clip(lower=0).sum(axis=1) * hours,
        surplus_mwh=-imbalance.clip(upper=0).sum(axis=1) * hours + 0.0,
        cost=operated.costs.sum(axis=1),
        bus=imbalance.columns[worst],
        mw=imbalance.to_numpy()[np.arange(len(worst)), worst],
    ).reset_index(drop=True)
    peaks = steps.loc[steps.mw.abs().groupby(steps.block).idxmax()].set_index("block")
    sums = steps.groupby("block")[["curtailed_mwh", "unserved_mwh", "surplus_mwh", "cost"]].sum()
    worst_bus = peaks.bus.where(peaks.mw != 0, "").astype(str)
    table = pd.concat([peaks[["stage", "day"]], sums, peaks[["step"]], worst_bus, peaks.mw], axis=1)
    return table, possible_saving, operated.capital
