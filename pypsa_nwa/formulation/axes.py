"""The coordinates of the planning problem, and data labelled with them.

linopy lines up two arrays of equal length by position, whatever their labels say. Taking every
coordinate from here keeps them all in the same order.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_nwa.horizon.setup import Setup

Labelled = TypeVar("Labelled", xr.DataArray, linopy.Variable, linopy.LinearExpression)


def axis(name: str, labels: Iterable[Any]) -> pd.Index:
    """A coordinate for linopy."""
    values = np.asarray(list(labels))
    return pd.Index(values, name=name, dtype=values.dtype if values.dtype.kind == "i" else object)


def labelled(values: Any, *axes: pd.Index) -> xr.DataArray:
    """`values`, broadcast to some coordinates."""
    shape = [len(each) for each in axes]
    coords = {each.name: each.to_numpy() for each in axes}
    return xr.DataArray(np.broadcast_to(np.asarray(values), shape).copy(), coords, list(coords))


class Axes:
    """The stages, snapshots, candidate circuits and storage sites of one model.

    Attributes:
        stage: The stages' numbers, from 1.
        circuit: The names of the candidate circuits.
        site: The names of the storage sites.
        stage_of: Each snapshot's stage.
        starts_day: Whether each snapshot is the first of its day, or of its stage if that has no typical days.
    """

    def __init__(self, m: linopy.Model, setup: Setup) -> None:
        # PyPSA's versions differ in how they index snapshots, so the index is taken from one of its variables.
        self._snapshots = m["Generator-p"].labels.coords["snapshot"].coords
        self._count = len(setup.steps)
        self.stage = axis("stage", range(1, len(setup.study.stages) + 1))
        self.circuit = axis("circuit", setup.circuits.index)
        self.site = axis("site", setup.sites.index)
        self.stage_of = self.by_snapshot(setup.steps.stage)
        starts_day, self._position_before = setup.day_starts_and_previous_steps()
        self.starts_day = self.by_snapshot(starts_day)

    def by_snapshot(self, values: Any, *axes: pd.Index) -> xr.DataArray:
        """`values`, broadcast to the snapshots and some further coordinates."""
        shape = [self._count, *map(len, axes)]
        coords = self._snapshots.assign({each.name: each.to_numpy() for each in axes})
        dims = ["snapshot", *(each.name for each in axes)]
        return xr.DataArray(np.broadcast_to(np.asarray(values), shape).copy(), coords, dims)

    def by_circuit(self, values: Any) -> xr.DataArray:
        """One number for each candidate circuit."""
        return labelled(np.asarray(values, float), self.circuit)

    def by_site(self, values: Any) -> xr.DataArray:
        """One number for each storage site."""
        return labelled(np.asarray(values, float), self.site)

    def in_stage(self) -> xr.DataArray:
        """Whether each snapshot belongs to each stage."""
        return self.stage_of == labelled(self.stage, self.stage)

    def in_each_snapshot(self, by_stage: Labelled) -> Labelled:
        """Something that has a value for each stage, repeated in each snapshot of that stage."""
        return self._picked(by_stage, "stage", self.stage_of.to_numpy() - 1, "snapshot")

    def step_before(self, by_snapshot: Labelled) -> Labelled:
        """Each snapshot's value one step earlier. A day's first step follows that day's last."""
        return self.in_snapshots(by_snapshot, self._position_before)

    def in_snapshots(self, by_snapshot: Labelled, positions: np.ndarray) -> Labelled:
        """For each snapshot, the value in another one, which `positions` gives."""
        return self._picked(by_snapshot, "snapshot", positions, "snapshot")

    def at_end_of_stage(self, by_snapshot: Labelled) -> Labelled:
        """The value in the last snapshot of each stage."""
        last = np.flatnonzero(np.diff(self.stage_of.to_numpy(), append=0))
        return self._picked(by_snapshot, "snapshot", last, "stage")

    def _picked(self, source: Any, dim: str, positions: np.ndarray, new_dim: str) -> Any:
        """The entries at some positions along `dim`, labelled with `new_dim`."""
        data = source if isinstance(source, xr.DataArray) else source.data
        old_labels = [name for name, coord in data.coords.items() if dim in coord.dims]
        data = data.drop_vars(old_labels).isel({dim: xr.DataArray(positions, dims=new_dim)})
        data = data.assign_coords(self._snapshots if new_dim == "snapshot" else {"stage": self.stage.to_numpy()})
        if isinstance(source, linopy.Variable):
            return linopy.Variable(data, source.model, source.name)
        if isinstance(source, linopy.LinearExpression):
            return linopy.LinearExpression(data, source.model)
        return data

    def combine_stages(self, weights: np.ndarray, variable: linopy.Variable, dim: pd.Index) -> linopy.LinearExpression:
        """For each stage s and each row r of `dim`, the sum over stages t of `weights[r, s, t] * variable[t, r]`."""
        factors = labelled(weights.transpose(1, 2, 0), self.stage, self.stage.rename("other_stage"), dim)
        return (variable.rename(stage="other_stage") * factors).sum("other_stage")
