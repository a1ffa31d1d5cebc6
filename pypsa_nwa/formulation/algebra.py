"""Writes labelled linopy variables and constraints on the snapshots of a PyPSA model."""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_nwa.horizon.setup import Setup

Term = tuple[Any, np.ndarray]


class Algebra:
    """The model, with the coordinates on which our variables and constraints live.

    A variable is handled as its array of linopy labels, in which -1 means that it does not exist.
    An expression is a list of terms, each (coefficients, labels). A term with one axis more than the
    expression has is summed over its last axis. So each constraint is made in one piece from one set
    of coordinates, which is fast, and safe from linopy's lining up of operands by position.
    """

    def __init__(self, setup: Setup, model: linopy.Model) -> None:
        self.setup, self.m = setup, model
        # PyPSA versions differ in how they index a model's snapshots.
        self._snapshots = model["Generator-p"].labels.coords["snapshot"].coords
        self._costs: list[Term] = []
        self.stage_of = setup.steps.stage.to_numpy() - 1
        self.axes: dict[str, Any] = {
            "stage": np.arange(1, len(setup.study.stages) + 1),
            "circuit": setup.circuits.index.to_numpy(object),
            "site": setup.sites.index.to_numpy(object),
        }

    def _coords(self, dims: Sequence[str]) -> xr.Coordinates:
        coords = xr.Coordinates({dim: self.axes[dim] for dim in dims if dim != "snapshot"})
        return self._snapshots.assign(coords) if "snapshot" in dims else coords

    def _shape(self, dims: Sequence[str]) -> list[int]:
        return [len(self.stage_of if dim == "snapshot" else self.axes[dim]) for dim in dims]

    def array(self, values: Any, dims: Sequence[str]) -> xr.DataArray:
        """`values`, broadcast to `dims` and labelled."""
        return xr.DataArray(np.broadcast_to(np.asarray(values), self._shape(dims)).copy(), self._coords(dims), dims)

    def variable(
        self,
        name: str,
        dims: Sequence[str],
        lower: Any = 0.0,
        upper: Any = np.inf,
        where: Any = None,
        integer: bool = False,
    ) -> np.ndarray:
        """Add a variable over `dims`, and return its labels."""
        bounds = (self.array(np.asarray(bound, float), dims) for bound in (lower, upper))
        mask = None if where is None else self.array(where, dims)
        return self.m.add_variables(*bounds, name=name, mask=mask, integer=integer).labels.transpose(*dims).to_numpy()

    def expression(self, dims: Sequence[str], terms: Sequence[Term]) -> linopy.LinearExpression:
        """The sum of `terms` over `dims`."""
        return linopy.LinearExpression(self._dataset(dims, terms), self.m)

    def _dataset(self, dims: Sequence[str], terms: Sequence[Term], **more: Any) -> xr.Dataset:
        parts = []
        for term in terms:
            arrays = list(np.broadcast_arrays(np.asarray(term[0], float), term[1]))
            arrays = arrays if term[1].ndim > len(dims) else [array[..., None] for array in arrays]
            parts.append([np.broadcast_to(array, [*self._shape(dims), array.shape[-1]]) for array in arrays])
        coeffs, labels = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        data = {"coeffs": coeffs, "vars": np.where(coeffs != 0, labels, -1).astype(labels.dtype)}
        return xr.Dataset({key: ((*dims, "_term"), values) for key, values in data.items()} | more, self._coords(dims))

    def constrain(
        self,
        name: str,
        dims: Sequence[str],
        terms: Sequence[Term],
        sign: str,
        rhs: Any = 0.0,
        where: Any = True,
    ) -> None:
        """Add `terms sign rhs` for each element of `dims` at which `where` holds."""
        if np.any(where):
            right = np.broadcast_to(np.asarray(rhs, float), self._shape(dims)).copy()
            data = self._dataset(dims, terms, sign=(dims, np.full(right.shape, sign)), rhs=(dims, right))
            mask = None if np.all(where) else self.array(where, dims)
            self.m.add_constraints(linopy.Constraint(data, self.m), name=name, mask=mask)

    def labels(self, name: str, names: Sequence[str]) -> np.ndarray:
        """The labels of one of PyPSA's variables, by snapshot and name."""
        if name not in self.m.variables:
            return np.full((len(self.stage_of), len(names)), -1)
        return self.m[name].labels.transpose("snapshot", "name").reindex(name=list(names), fill_value=-1).to_numpy()

    def mapped(self, matrices: Sequence[Any], labels: np.ndarray) -> Term:
        """In each snapshot, its stage's sparse matrix times that snapshot's row of `labels`."""
        rows = [sparse.csr_array(matrix) for matrix in matrices]
        width = max(np.diff(matrix.indptr).max(initial=0) for matrix in rows)
        columns = np.zeros((len(rows), rows[0].shape[0], width), int)
        coeffs = np.zeros(columns.shape)
        for stage, matrix in enumerate(rows):
            row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            slot = np.arange(matrix.nnz) - matrix.indptr[row]
            columns[stage, row, slot], coeffs[stage, row, slot] = matrix.indices, matrix.data
        return coeffs[self.stage_of], labels[np.arange(len(labels))[:, None, None], columns[self.stage_of]]

    def inject(self, labels: np.ndarray, buses: Sequence[str], coeffs: np.ndarray) -> None:
        """Add to each bus's balance `coeffs` times the columns of `labels` that are at that bus."""
        for name in balance_names(self.m):
            constraint = self.m.constraints[name]
            self.axes["name"] = constraint.coords["name"].to_numpy()
            rows = pd.Index(self.axes["name"]).get_indexer(buses)
            if len(here := np.flatnonzero((rows >= 0) & (coeffs != 0))):
                matrix = sparse.csr_array((coeffs[here], (rows[here], here)), (len(self.axes["name"]), len(rows)))
                terms = [terms_of(constraint), self.mapped([matrix] * len(self.axes["stage"]), labels)]
                constraint.update(lhs=self.expression(("snapshot", "name"), terms))

    def charge(self, prices: Any, labels: np.ndarray) -> None:
        """Note that each variable costs its price. `write_objective` puts that into the model."""
        prices, labels = np.broadcast_arrays(prices, labels)
        self._costs.append((prices.ravel(), labels.ravel()))

    def write_objective(self) -> None:
        """Add everything that was charged to PyPSA's objective."""
        own = self.m.objective.expression
        self.m.objective = self.expression((), [(own.coeffs.fillna(0).to_numpy(), own.vars.to_numpy()), *self._costs])

    def drop_rows(self, name: str, drop: np.ndarray) -> None:
        """Remove the rows of a constraint in the snapshots where `drop` holds."""
        old = self.m.constraints[name]
        data, keep = (
            old.data[["coeffs", "vars", "sign", "rhs"]],
            (old.labels != -1) & ~self.array(drop, ["snapshot"]),
        )
        self.m.remove_constraints(name)
        self.m.add_constraints(linopy.Constraint(data, self.m), name=name, mask=keep)


def terms_of(constraint: linopy.Constraint) -> Term:
    """The left side of one of PyPSA's constraints over snapshots and names."""
    coeffs, labels = (
        array.transpose("snapshot", "name", "_term").to_numpy() for array in (constraint.coeffs, constraint.vars)
    )
    return np.nan_to_num(coeffs), labels


def across_stages(matrices: np.ndarray, labels: np.ndarray) -> Term:
    """By stage and row: each row's own stage-by-stage matrix times that row's variables over the stages."""
    coeffs = np.expand_dims(matrices.transpose(1, 0, 2), tuple(range(2, labels.ndim)))
    return coeffs, np.moveaxis(labels, 0, -1)[None]


def balance_names(model: linopy.Model) -> list[str]:
    """PyPSA's nodal balances. Busy buses have theirs in constraints of their own."""
    return [name for name in model.constraints if name.startswith("Bus") and name.endswith("nodal_balance")]
