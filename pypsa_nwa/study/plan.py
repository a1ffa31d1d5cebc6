"""A plan: what is built in which stage, and what that investment costs."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pypsa_nwa.study.economics import circuit_costs, storage_costs
from pypsa_nwa.study.fields import Name, NonNegative, Part, StageNumber
from pypsa_nwa.study.schema import Study

LINE_COLUMNS = ["stage", "candidate", "bus0", "bus1", "circuits"]
STORAGE_COLUMNS = ["stage", "bus", "technology", "p_mw", "e_mwh"]


class LineRow(Part):
    """A row of `lines.csv`."""

    stage: StageNumber
    candidate: Name | None = None
    bus0: Name | None = None
    bus1: Name | None = None
    circuits: int


class StorageRow(Part):
    """A row of `storage.csv`."""

    stage: StageNumber
    bus: Name
    technology: Name | None = None
    p_mw: NonNegative
    e_mwh: NonNegative


@dataclass(frozen=True, eq=False)
class Plan:
    """The circuits and storage that are new in each stage, counted from 1.

    Attributes:
        lines: Columns `stage`, `candidate`, `bus0`, `bus1`, `circuits`. Either the candidate or the
            buses may be left out, the candidate only where a corridor has no other.
        storage: Columns `stage`, `bus`, `technology`, `p_mw`, `e_mwh`.
    """

    lines: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LINE_COLUMNS))
    storage: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STORAGE_COLUMNS))


def with_costs(plan: Plan, study: Study, weights: np.ndarray) -> Plan:
    """`plan` with each row's present cost in a column `cost`. Every candidate must be named.

    `weights` is the present value of one year's operating cost, summed over each stage.
    """
    circuits = {circuit.name: circuit for circuit in study.circuits}
    prices = {technology.name: storage_costs(study, technology) for technology in study.storage}
    lines = [
        row.circuits * circuit_costs(study, circuits[row.candidate], weights)[row.stage - 1]
        for row in plan.lines.itertuples()
    ]
    storage = []
    for row in plan.storage.itertuples():
        per_mw, per_mwh = prices[row.technology]
        storage.append(row.p_mw * per_mw[row.stage - 1] + row.e_mwh * per_mwh[row.stage - 1])
    return Plan(
        plan.lines.assign(cost=pd.Series(lines, plan.lines.index, float)),
        plan.storage.assign(cost=pd.Series(storage, plan.storage.index, float)),
    )
