"""Reads the variables that PyPSA has made, and changes the constraints that it has written."""

from collections.abc import Sequence

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_nwa.formulation.axes import Axes, labelled
from pypsa_nwa.formulation.sparse_sums import sums_by_group

# linopy's label for a variable that does not exist. It counts as 0 in an expression.
ABSENT = -1


def dispatch_of(m: linopy.Model, axes: Axes, name: str, assets: pd.Index) -> linopy.Variable:
    """One of PyPSA's variables for some assets, by snapshot. It is absent where PyPSA has none.

    The name of the index `assets` becomes that of the variable's second dimension.
    """
    labels = np.array(ABSENT)
    if name in m.variables and m[name].size:
        own = m[name].labels.transpose("snapshot", "name")
        positions = own.indexes["name"].get_indexer(assets)
        labels = np.where(positions >= 0, own.to_numpy()[:, positions], ABSENT)
    return variable_of(m, name, axes.by_snapshot(labels, assets))


def size_of(
    m: linopy.Model, static: pd.DataFrame, component: str, nominal: str, assets: pd.Index
) -> linopy.LinearExpression:
    """The size of some assets: PyPSA's variable for one that is extendable, and otherwise a number."""
    name, labels = f"{component}-{nominal}", np.array(ABSENT)
    if name in m.variables:
        labels = m[name].labels.to_pandas().reindex(assets, fill_value=ABSENT).to_numpy()
    fixed = static[nominal].where(~static[f"{nominal}_extendable"], 0.0)[assets]
    return variable_of(m, name, labelled(labels, assets)) + labelled(fixed, assets)


def variable_of(m: linopy.Model, name: str, labels: xr.DataArray) -> linopy.Variable:
    """Variables that the model has already, picked by their labels."""
    no_bound = xr.full_like(labels, np.nan, dtype=float)
    return linopy.Variable(xr.Dataset({"labels": labels, "lower": no_bound, "upper": no_bound}), m, name)


def exists(variable: linopy.Variable) -> xr.DataArray:
    """Where a variable is not absent. PyPSA has none for an asset that is out of service."""
    return variable.labels != ABSENT


def balance_names(m: linopy.Model) -> list[str]:
    """PyPSA's nodal balances. Busy buses have theirs in constraints of their own."""
    return [name for name in m.constraints if name.startswith("Bus") and name.endswith("nodal_balance")]


def add_to_balances(m: linopy.Model, injection: linopy.LinearExpression, dim: str, buses: Sequence[str]) -> None:
    """Feed `injection` into the grid. `buses` has the bus of each of its entries along `dim`."""
    for name in balance_names(m):
        balance = m.constraints[name]
        own_buses = balance.indexes["name"]
        if own_buses.isin(buses).any():
            balance.update(lhs=balance.lhs + sums_by_group(injection, dim, buses, own_buses))


def add_to_global_constraint(
    m: linopy.Model, name: str, use: linopy.LinearExpression, sense: str, limit: float
) -> None:
    """Count `use` toward a global constraint. PyPSA has not written one toward which nothing of its own counts."""
    name = f"GlobalConstraint-{name}"
    if name in m.constraints:
        use = use + m.constraints[name].lhs
        m.remove_constraints(name)
    m.add_constraints(use, sense, limit, name=name)


def drop_rows(m: linopy.Model, name: str, where: xr.DataArray) -> None:
    """Remove the rows of a constraint where `where` holds."""
    constraint = m.constraints[name]
    kept = (constraint.labels != ABSENT) & ~where
    data = constraint.data[["coeffs", "vars", "sign", "rhs"]]
    m.remove_constraints(name)
    m.add_constraints(linopy.Constraint(data, m), name=name, mask=kept)
