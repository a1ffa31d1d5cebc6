"""Energy and operating cost in each snapshot of a solution."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.operating_prices import availability, penalties, present_weights
from pypsa_nwa.horizon.setup import unserved_units
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.outcome.curtailment import curtailable


@dataclass(frozen=True)
class Operation:
    """By snapshot.

    Attributes:
        available: MWh a year, by carrier that can be curtailed.
        curtailed: Likewise.
        penalty: Present cost of that.
        unserved: MW by bus, where the study prices it.
        costs: Present `curtailment`, `generation` and `unserved` cost.
        capital: By stage: PyPSA's own cost of extendable assets, and what a user's hook adds.
    """

    available: pd.DataFrame
    curtailed: pd.DataFrame
    penalty: pd.DataFrame
    unserved: pd.DataFrame
    costs: pd.DataFrame
    capital: np.ndarray


def operation(matrices: Matrices, values: np.ndarray) -> Operation:
    """Read a solution, given by column."""
    setup, model = matrices.setup, matrices.model
    n, study = setup.network, setup.study
    padded, cost = np.append(values, 0.0), np.append(matrices.problem.cost, 0.0)
    weights, hours = (
        present_weights(n).to_numpy()[:, None],
        n.snapshot_weightings.objective.to_numpy()[:, None],
    )

    units = n.generators.loc[curtailable(n, study)]
    size = units.p_nom.astype(float)
    if len(growing := units.index[units.p_nom_extendable]):
        sizes = pd.Series(padded[matrices.columns("Generator-p_nom")], model["Generator-p_nom"].indexes["name"])
        size[growing] = sizes.reindex(growing, fill_value=0.0)
    output = matrices.output_columns(units.index)
    available = availability(n, units.index) * size
    curtailed = (available - padded[output]).clip(lower=0)
    price = weights * penalties(n, study).reindex(units.index, fill_value=0.0).to_numpy()

    shed = matrices.output_columns(unserved_units(n))
    unserved_cost = (cost[shed] * padded[shed]).sum(axis=1)
    # What is left of the objective without our own terms is PyPSA's, or the user's.
    cost[output] += price * ~units.p_nom_extendable.to_numpy(bool)
    cost[shed] = 0
    generation, capital = np.zeros(len(n.snapshots)), np.zeros(len(study.stages))
    for name, variable in model.variables.items():
        paid = variable.labels.copy(data=(cost * padded)[matrices.columns(name)])
        if name.startswith("nwa_"):
            continue
        if paid.sizes.get("snapshot") == len(generation):
            generation += paid.transpose("snapshot", ...).to_numpy().reshape(len(generation), -1).sum(axis=1)
        elif name.split("-")[0] in n.all_components and paid.dims == ("name",):
            built = n.c[name.split("-")[0]].static.build_year[paid.indexes["name"]]
            stage = np.searchsorted([stage.year for stage in study.stages[:-1]], built)
            capital += np.bincount(stage, paid.to_numpy(), len(capital))
        else:
            capital[0] += paid.sum().item()

    def by_carrier(table: pd.DataFrame) -> pd.DataFrame:
        return table.T.groupby(units.carrier.replace("", "no carrier")).sum().T

    penalty = by_carrier(curtailed * price)
    costs = pd.DataFrame({"curtailment": penalty.sum(axis=1), "generation": generation, "unserved": unserved_cost})
    unserved = pd.DataFrame(padded[shed], n.snapshots, n.generators.bus[unserved_units(n)])
    return Operation(by_carrier(available * hours), by_carrier(curtailed * hours), penalty, unserved, costs, capital)
