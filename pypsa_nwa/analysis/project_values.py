"""What each project of a plan is worth."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.plan_dispatch import PlanDispatcher
from pypsa_nwa.errors import InfeasibleError
from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.study.plan import Plan

_VALUES = [
    "project",
    "year",
    "size",
    "cost",
    "added_operating_cost",
    "net_value",
    "unserved_mwh",
    "surplus_mwh",
    "worst_mw",
]


def project_values(result: Result, options: Options) -> pd.DataFrame:
    """Operate the plan without each of its rows in turn, with nothing built in its place."""
    plan, report = result.plan, options.reporter()
    projects: list[tuple[str, Any, str, Plan]] = [
        (
            row.candidate,
            row,
            f"{row.circuits} circuit{'s' * (row.circuits > 1)}",
            Plan(plan.lines.drop(row.Index), plan.storage),
        )
        for row in result.lines.itertuples()
    ] + [
        (name, row, f"{row.p_mw:.1f} MW, {row.e_mwh:.1f} MWh", Plan(plan.lines, plan.storage.drop(row.Index)))
        for name, row in zip(site_names(result.storage), result.storage.itertuples(), strict=True)
    ]
    rows = []
    with quiet(), run.worker_pool(options) as pool:
        operator = PlanDispatcher(result, lay_out(result.source, result.study), options)
        setup = operator.matrices.setup
        hours = setup.network.snapshot_weightings.objective * result.stages.years[setup.steps.stage].to_numpy()
        base, shed, _ = operator.operate(plan, pool)
        for i, (name, row, size, without) in enumerate(projects):
            report(f"leaving out project {i + 1} of {len(projects)}")
            try:
                operated, imbalance, _ = operator.operate(without, pool)
            except InfeasibleError:
                rows.append((name, row.year, size, row.cost, *[np.nan] * 5))
                continue
            added = (operated.costs - base.costs).sum().sum()
            short = max((imbalance.clip(lower=0) - shed).sum(axis=1) @ hours, 0.0)
            surplus = -imbalance.clip(upper=0).sum(axis=1) @ hours + 0.0
            # A grid that cannot balance has no cost, unless the study puts a price on that.
            if surplus or (short and result.study.economics.unserved_cost is None):
                added = np.nan
            worst = imbalance.abs().sum(axis=1).max() if short or surplus else 0.0
            rows.append((name, row.year, size, row.cost, added, added - row.cost, short, surplus, worst))
    return pd.DataFrame(rows, columns=_VALUES)
