"""Writes a network as a netCDF file that plain PyPSA opens.

PyPSA's own writer fails on a column of mixed values, and leaves out a series that equals the
attribute's default, even where it overrides a static value. It is also slow on long series.
"""

import copy
import errno
import json
import re
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

# Higher levels take much longer for little gain. Shuffling the bytes would hide repeated values.
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": False}
# Compressing a smaller array makes the file larger.
_FEWEST_TO_COMPRESS = 1000


def write_netcdf(network: pypsa.Network, path: Path) -> None:
    """Write a network, which is left unchanged. A file that cannot be written raises `OSError`."""
    # The copy leaves out the model, and the metadata, which may hold a whole year.
    n, series = copy.deepcopy(network, {id(network.meta): {}, id(getattr(network, "_model", None)): None}), {}
    _rename_edited_types(n)
    for component in n.components:
        if component.name not in ("Shape", "SubNetwork"):
            _make_storable(component.static, component.defaults.index)
        for attribute, frame in list(component.dynamic.items()):
            if len(frame.columns) and len(component.static):
                name = f"{component.list_name}_t_{_storable_name(attribute)}"
                series[name] = _as_array(frame, f"{name}_i")
                component.dynamic[attribute] = frame.iloc[:, :0]
    dataset = n.export_to_netcdf().assign(series)
    dataset.attrs["meta"] = json.dumps(network.meta, default=_as_json)
    for variable in dataset.data_vars.values():
        worth_it = variable.dtype.kind in "fiub" and variable.size >= _FEWEST_TO_COMPRESS
        variable.encoding = dict(_COMPRESSION) if worth_it else {}
    try:
        with pd.option_context("future.infer_string", False):
            dataset.to_netcdf(path)
    except RuntimeError as error:
        # This is how the netCDF library reports a full disk.
        raise OSError(errno.EIO, f"{error}; the disk may be full", str(path)) from error


def _rename_edited_types(n: pypsa.Network) -> None:
    """PyPSA never saves its own standard types, so an edited one is saved under a new name."""
    for component, branches in (("LineType", n.lines), ("TransformerType", n.transformers)):
        types, stock = n.c[component].static, n.c[component].standard_types
        figures = stock.select_dtypes("number").columns.intersection(types.columns)
        for name in stock.index.intersection(types.index):
            ours, theirs = (table.loc[name, figures].to_numpy(float) for table in (types, stock))
            if not np.allclose(ours, theirs, atol=0, equal_nan=True):
                types.loc[f"{name} (edited)"] = types.loc[name]
                branches.loc[branches.type == name, "type"] = f"{name} (edited)"


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _storable_name(name: object) -> str:
    return re.sub(r"[/\x00-\x1f]", "_", str(name)).rstrip()


def _make_storable(static: pd.DataFrame, standard: pd.Index) -> None:
    if static.index.nlevels == 1:
        static.index.name = "name"
    for name in list(static.columns):
        static[name] = _of_one_type(static[name])
        if name not in standard:
            new = _storable_name(name)
            # PyPSA would read these as the index, or as a series.
            if new == "i" or new.startswith("t_"):
                new = f"_{new}"
            if new != name:
                static[new] = static.pop(name)


def _of_one_type(column: pd.Series) -> pd.Series:
    """The column as flags, numbers or text. A gap becomes False, NaN or empty text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubmM":
        return column
    cells, gaps = column.astype(object), column.isna()
    given = cells[~gaps]
    if len(given) and all(isinstance(cell, bool | np.bool_) for cell in given):
        return cells.where(~gaps, False).astype(bool)
    if len(given) and all(isinstance(cell, Real) for cell in given):
        return pd.to_numeric(cells.where(~gaps, np.nan))
    return cells.where(~gaps, "").map(str).astype(object)


def _as_array(frame: pd.DataFrame, dimension: str) -> xr.DataArray:
    values = frame.to_numpy()
    if values.dtype.kind not in "fiub":
        values = _of_one_type(pd.Series(values.ravel(), dtype=object)).to_numpy().reshape(values.shape)
    names = frame.columns.to_numpy(object)
    return xr.DataArray(values, dims=("snapshots", dimension), coords={dimension: names})
