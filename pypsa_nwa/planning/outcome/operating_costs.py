"""Energy and operating cost in each snapshot of a solution."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_nwa.formulation.flexibility import REDUCED
from pypsa_nwa.horizon.operating_prices import availability, penalties, present_weights
from pypsa_nwa.horizon.setup import unserved_units
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.curtailment import curtailable


@dataclass(frozen=True)
class Operation:
    """By snapshot.

    Attributes:
        curtailed: MWh a year, by carrier that can be curtailed.
        unserved: MW by bus, where the study prices it.
        costs: Present `curtailment`, `generation` and `unserved` cost, and that of any `flexibility_use`.
        capital: By stage: PyPSA's own cost of extendable assets, and what a user's hook adds.
    """

    curtailed: pd.DataFrame
    unserved: pd.DataFrame
    costs: pd.DataFrame
    capital: np.ndarray


def read_operation(matrices: Matrices, values: np.ndarray) -> Operation:
    """Read a solution, given by column."""
    n, study = matrices.setup.network, matrices.setup.study
    # A variable that does not exist has the column -1, which reads these last zeros.
    values = np.append(values, 0.0)
    cost = np.append(matrices.problem.cost, 0.0)
    weights = present_weights(n).to_numpy()[:, None]
    hours = n.snapshot_weightings.objective.to_numpy()[:, None]

    units = n.generators.loc[curtailable(n, study)]
    output_columns = matrices.output_columns(units.index)
    available = availability(n, units.index) * _installed_mw(matrices, values, units)
    curtailed = (available - values[output_columns]).clip(lower=0)
    price = weights * penalties(n, study).reindex(units.index, fill_value=0.0).to_numpy()

    unserved_columns = matrices.output_columns(unserved_units(n))
    unserved_cost = (cost[unserved_columns] * values[unserved_columns]).sum(axis=1)

    # What is left of the objective without our own terms is PyPSA's, or the user's.
    cost[output_columns] += np.where(units.p_nom_extendable.to_numpy(bool), 0.0, price)
    cost[unserved_columns] = 0
    generation, capital = _generation_and_capital_costs(matrices, cost * values)

    def by_carrier(table: pd.DataFrame) -> pd.DataFrame:
        return table.T.groupby(units.carrier.replace("", "no carrier")).sum().T

    penalty = by_carrier(curtailed * price)
    costs = pd.DataFrame({"curtailment": penalty.sum(axis=1), "generation": generation, "unserved": unserved_cost})
    if study.flexibility:
        reduced = matrices.columns(REDUCED) if len(matrices.setup.contracts) else np.zeros((len(costs), 0), int)
        costs["flexibility_use"] = (cost[reduced] * values[reduced]).sum(axis=1)
    unserved = pd.DataFrame(values[unserved_columns], n.snapshots, n.generators.bus[unserved_units(n)])
    return Operation(by_carrier(curtailed * hours), unserved, costs, capital)


def _installed_mw(matrices: Matrices, values: np.ndarray, units: pd.DataFrame) -> pd.Series:
    """Each generator's p_nom, or the size that the solution gives it if it is extendable."""
    installed = units.p_nom.astype(float)
    extendable = units.index[units.p_nom_extendable]
    if len(extendable):
        names = matrices.model["Generator-p_nom"].indexes["name"]
        optimised = pd.Series(values[matrices.columns("Generator-p_nom")], names)
        installed[extendable] = optimised.reindex(extendable, fill_value=0.0)
    return installed


def _generation_and_capital_costs(matrices: Matrices, cost_by_column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the variables that are not ours cost: by snapshot where they have one, and otherwise by stage."""
    n, stages = matrices.setup.network, matrices.setup.study.stages
    generation, capital = np.zeros(len(n.snapshots)), np.zeros(len(stages))
    for name, variable in matrices.model.variables.items():
        if name.startswith("nwa_"):
            continue
        cost = variable.labels.copy(data=cost_by_column[matrices.columns(name)])
        component = name.split("-")[0]
        if cost.sizes.get("snapshot") == len(n.snapshots):
            generation += cost.transpose("snapshot", ...).to_numpy().reshape(len(n.snapshots), -1).sum(axis=1)
        elif component in n.all_components and cost.dims == ("name",):
            # An asset's size is booked under the first stage that starts in or after its build year.
            build_years = n.c[component].static.build_year[cost.indexes["name"]]
            stage_of_asset = np.searchsorted([stage.year for stage in stages[:-1]], build_years)
            capital += np.bincount(stage_of_asset, weights=cost.to_numpy(), minlength=len(stages))
        else:
            capital[0] += cost.sum().item()
    return generation, capital
