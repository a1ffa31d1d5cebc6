"""What storage does to the wires, and what each project is worth."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.analysis.operator import Operator
from pypsa_nwa.errors import InfeasibleError
from pypsa_nwa.model.given import site_names
from pypsa_nwa.model.horizon import lay_out
from pypsa_nwa.planning import run
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.quiet import quiet
from pypsa_nwa.study.projects import Plan

_CHANGES = ["candidate", "effect", "year_without", "year_with", "years_deferred", "saving"]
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


@dataclass(frozen=True, eq=False)
class NonWires:
    """The difference between the plan with storage and the plan without. Values are present values.

    Attributes:
        circuits: Each circuit that differs: its `candidate`; the `effect` of storage, which is
            "avoided", "deferred", "advanced" or "added"; its year without and with storage;
            `years_deferred`; and the `saving`.
        wires: The sum of those savings.
        curtailment: The penalty saved.
        other: The generation and unserved-load cost saved.
        storage: What the storage costs.
    """

    circuits: pd.DataFrame
    wires: float
    curtailment: float
    other: float
    storage: float

    @property
    def net(self) -> float:
        """What storage saves in all, after its own cost."""
        return self.wires + self.curtailment + self.other - self.storage


def non_wires(coordinated: Result, lines_only: Result) -> NonWires:
    """Set each candidate's first circuit beside its first in the other plan, its second beside its second."""
    rows = []
    for name in dict.fromkeys([*lines_only.lines.candidate, *coordinated.lines.candidate]):
        for without, with_ in zip_longest(
            _each_circuit(lines_only, name), _each_circuit(coordinated, name), fillvalue=(np.nan, 0.0)
        ):
            if (delay := with_[0] - without[0]) != 0:
                effect = (
                    "avoided"
                    if np.isnan(with_[0])
                    else "added"
                    if np.isnan(delay)
                    else "deferred"
                    if delay > 0
                    else "advanced"
                )
                rows.append((name, effect, without[0], with_[0], delay, without[1] - with_[1]))
    circuits = pd.DataFrame(rows, columns=_CHANGES).astype({**dict.fromkeys(_CHANGES[2:5], "Int64"), "saving": float})
    saved = {kind: lines_only.costs[kind] - cost for kind, cost in coordinated.costs.items()}
    circuits = circuits.sort_values("saving", ascending=False, kind="stable", ignore_index=True)
    return NonWires(
        circuits,
        saved["lines"],
        saved["curtailment"],
        saved["generation"] + saved["unserved"],
        -saved["storage"],
    )


def _each_circuit(result: Result, name: str) -> list[tuple[float, float]]:
    rows = result.lines[result.lines.candidate == name]
    return [(row.year, row.cost / row.circuits) for row in rows.itertuples() for _ in range(row.circuits)]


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
    with quiet(), run.workers(options) as pool:
        operator = Operator(result, lay_out(result.source, result.study), options)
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
