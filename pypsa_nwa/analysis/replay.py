"""Operates a plan on every day of the year, in every stage."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.plan_dispatch import (
    IN_WINDOWS,
    check_same_hook,
    day_table,
    dispatch_batches,
    is_in_windows,
    plan_dispatchers,
)
from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.batches import day_count, energy_limits
from pypsa_nwa.horizon.layout import Horizon, lay_out, with_whole_year
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Replay, Result
from pypsa_nwa.study.days import Profiles

_ADVICE = "evaluate the plan with --whole-year"
_OPERATING = ["curtailment", "generation", "unserved", "flexibility_use"]


def whole_year_horizon(result: Result, year: Profiles | None = None) -> Horizon:
    """The result's study over all its days."""
    horizon = lay_out(result.source, with_whole_year(result.study, year))
    if limits := energy_limits(horizon):
        raise InputError(f"{listing(limits)}: a limit on a year's energy cannot be kept one day at a time; {_ADVICE}")
    return horizon


def replay(result: Result, year: Profiles | None, options: Options) -> Replay:
    """Replay over `year`, or else over the study's or the network's own."""
    report = options.reporter()
    with quiet(), run.worker_pool(options) as pool:
        horizon = whole_year_horizon(result, year)
        check_same_hook(result, options)
        tables: list[pd.DataFrame] = []
        possible_saving = 0.0
        report(f"replaying: 0 of {day_count(horizon)} days")
        # A hook of the user's own gets a batch of days at a time.
        plain = replace(options, extra_functionality=None)
        parts = dispatch_batches(horizon, result.plan, result.network, plain)
        for dispatcher in plan_dispatchers(parts, result.plan, result.network, options):
            operated, imbalance, batch_saving = dispatcher.dispatch(result.plan, pool)
            tables.append(day_table(dispatcher.matrices.setup, operated, imbalance))
            possible_saving += batch_saving
            report(f"replaying: {sum(map(len, tables))} of {day_count(horizon)} days")
            del dispatcher
    days = pd.concat(tables).sort_values(["stage", "day"], kind="stable", ignore_index=True)
    stages = _stage_table(result, days, operated.capital)
    total = (
        result.costs["lines"]
        + result.costs["storage"]
        + result.costs.get("flexibility", 0.0)
        + float(stages.cost.sum())
    )
    new_notes = tuple(note for note in horizon.notes if note not in result.notes)
    if is_in_windows(horizon, plain):
        new_notes, possible_saving = (*new_notes, IN_WINDOWS), 0.0
    return Replay(days, stages, total, total - possible_saving, new_notes)


def _stage_table(result: Result, days: pd.DataFrame, capital: np.ndarray) -> pd.DataFrame:
    """Each stage's sums over the year, beside the estimates from the typical days."""
    sums = days.assign(failing_days=days.mw != 0).groupby("stage").sum(numeric_only=True)
    estimated_curtailment = result.curtailment.groupby("stage").curtailed_mwh.sum()
    columns = {
        "curtailed_mwh": sums.curtailed_mwh,
        "estimated_curtailed_mwh": estimated_curtailment.reindex(sums.index, fill_value=0.0),
        "cost": sums.cost + capital,
        "estimated_cost": result.stages.filter(_OPERATING).sum(axis=1),
        "unserved_mwh": sums.unserved_mwh,
        "surplus_mwh": sums.surplus_mwh,
        "failing_days": sums.failing_days,
    }
    return pd.DataFrame(columns).astype(float).astype({"failing_days": int})
