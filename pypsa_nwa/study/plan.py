"""A plan: what is built in which stage, and what that investment costs."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pypsa_nwa.study.economics import circuit_costs, storage_costs
from pypsa_nwa.study.fields import Name, NonNegative, Part, StageNumber
from pypsa_nwa.study.schema import Study

LINE_COLUMNS = ["stage", "candidate", "bus0", "bus1", "circuits"]
STORAGE_COLUMNS = ["stage", "bus", "technology", "p_mw", "e_mwh"]
FLEXIBILITY_COLUMNS = ["stage", "name", "bus", "p_mw"]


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


class FlexibilityRow(Part):
    """A row of `flexibility.csv`."""

    stage: StageNumber
    name: Name | None = None
    bus: Name | None = None
    p_mw: NonNegative


def no_flexibility() -> pd.DataFrame:
    """The table of a plan that contracts none."""
    return pd.DataFrame(columns=FLEXIBILITY_COLUMNS)


@dataclass(frozen=True, eq=False)
class Plan:
    """The circuits and storage that are new in each stage, counted from 1.

    Attributes:
        lines: Columns `stage`, `candidate`, `bus0`, `bus1`, `circuits`. Either the candidate or the
            buses may be left out, the candidate only where a corridor has no other.
        storage: Columns `stage`, `bus`, `technology`, `p_mw`, `e_mwh`.
        flexibility: The MW of flexible demand that are contracted for each stage: `stage`, `name`, `bus`, `p_mw`.
            Either the name or the bus may be left out.
    """

    lines: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LINE_COLUMNS))
    storage: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STORAGE_COLUMNS))
    flexibility: pd.DataFrame = field(default_factory=no_flexibility)


def tables_of(plan: Plan) -> dict[str, pd.DataFrame]:
    """By the name of its file or sheet. Flexible demand has one only if there is any."""
    tables = {"lines": plan.lines, "storage": plan.storage}
    return {**tables, "flexibility": plan.flexibility} if len(plan.flexibility) else tables


def is_same_plan(a: Plan, b: Plan) -> bool:
    """Whether two fitted plans have the same rows."""
    return all(table.to_numpy().tolist() == vars(b)[name].to_numpy().tolist() for name, table in vars(a).items())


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
    yearly = {contract.name: contract.cost_per_mw_year for contract in study.flexibility}
    contracts = [row.p_mw * yearly[row.name] * weights[row.stage - 1] for row in plan.flexibility.itertuples()]
    return Plan(
        plan.lines.assign(cost=pd.Series(lines, plan.lines.index, float)),
        plan.storage.assign(cost=pd.Series(storage, plan.storage.index, float)),
        plan.flexibility.assign(cost=pd.Series(contracts, plan.flexibility.index, float)),
    )
