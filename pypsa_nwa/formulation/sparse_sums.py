"""Sums of a few entries out of many, such as the flows along a path.

linopy's own `@` makes a term for every pair of entries, which on a real grid takes gigabytes. These
functions work on its arrays of coefficients and variable labels, and give an ordinary expression.
"""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_nwa.formulation.axes import Axes


def matrix_product(
    axes: Axes, matrices: Sequence[Any], variable: linopy.Variable, rows: pd.Index
) -> linopy.LinearExpression:
    """In each snapshot, its stage's sparse matrix times `variable`, which has snapshots and one more dimension."""
    columns, weights = _padded([sparse.csr_array(matrix) for matrix in matrices])
    stage = axes.stage_of.to_numpy() - 1
    all_labels = variable.labels.transpose("snapshot", ...).to_numpy()
    snapshot = np.arange(len(stage))[:, None, None]
    return _expression(variable.model, axes.by_snapshot(0, rows), weights[stage], all_labels[snapshot, columns[stage]])


def sums_by_group(
    expression: linopy.LinearExpression, dim: str, group_of: Sequence[str], groups: pd.Index
) -> linopy.LinearExpression:
    """In each snapshot, the sum of the entries along `dim` that are in each of `groups`. Constants are left out."""
    group = groups.get_indexer(group_of)
    members = np.flatnonzero(group >= 0)
    membership = sparse.csr_array((np.ones(len(members)), (group[members], members)), (len(groups), len(group)))
    (columns,), (is_member,) = _padded([membership])
    coeffs = expression.coeffs.transpose("snapshot", dim, "_term").to_numpy()[:, columns] * is_member[..., None]
    labels = expression.vars.transpose("snapshot", dim, "_term").to_numpy()[:, columns]
    shape = (len(coeffs), len(groups))
    coords = expression.coeffs.coords["snapshot"].coords.assign({groups.name: groups.to_numpy()})
    template = xr.DataArray(np.zeros(shape), coords, ("snapshot", groups.name))
    return _expression(expression.model, template, coeffs.reshape(*shape, -1), labels.reshape(*shape, -1))


def weighted_sums(
    expression: linopy.LinearExpression, dim: str, weights: Any, rows: pd.Index
) -> linopy.LinearExpression:
    """The sparse matrix `weights` times `expression` along `dim`, which `rows` replaces. Constants are left out."""
    (columns,), (factors,) = _padded([sparse.csr_array(weights)])
    coeffs = expression.coeffs.transpose(..., dim, "_term")
    labels = expression.vars.transpose(*coeffs.dims).to_numpy()[..., columns, :]
    others = coeffs.isel({dim: 0, "_term": 0}, drop=True)
    shape = (*others.shape, len(rows))
    template = xr.DataArray(
        np.zeros(shape), others.coords.assign({rows.name: rows.to_numpy()}), (*others.dims, rows.name)
    )
    products = coeffs.to_numpy()[..., columns, :] * factors[..., None]
    return _expression(expression.model, template, products.reshape(*shape, -1), labels.reshape(*shape, -1))


def affine_sums(expression: linopy.LinearExpression, dim: str, weights: Any, rows: pd.Index) -> linopy.LinearExpression:
    """The same with the constants."""
    sums = weighted_sums(expression, dim, weights, rows)
    constants = expression.const.fillna(0).transpose(*sums.const.dims[:-1], dim).to_numpy()
    return sums + sums.const.copy(data=constants @ sparse.csr_array(weights).T)


def _padded(matrices: list[sparse.csr_array]) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of the entries, by matrix and row. Short rows are filled up with zeros."""
    width = max(np.diff(matrix.indptr).max(initial=1) for matrix in matrices)
    columns = np.zeros((len(matrices), matrices[0].shape[0], width), int)
    values = np.zeros(columns.shape)
    for number, matrix in enumerate(matrices):
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        place_in_row = np.arange(matrix.nnz) - matrix.indptr[row]
        columns[number, row, place_in_row] = matrix.indices
        values[number, row, place_in_row] = matrix.data
    return columns, values


def _expression(m: linopy.Model, like: xr.DataArray, coeffs: np.ndarray, labels: np.ndarray) -> linopy.LinearExpression:
    dims = (*like.dims, "_term")
    labels = np.where(coeffs != 0, labels, -1).astype(labels.dtype)
    return linopy.LinearExpression(xr.Dataset({"coeffs": (dims, coeffs), "vars": (dims, labels)}, like.coords), m)
