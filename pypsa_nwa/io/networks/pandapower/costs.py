"""The costs in a pandapower net's `poly_cost` and `pwl_cost`."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.networks.cost_curves import piecewise_slope, polynomial_slope

_ACTIVE = ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]
_REACTIVE = ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"]


def marginal_costs(net: Any, table: str, low: pd.Series, high: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Each element's cost per MWh between two powers, and whether that only approximates its curve."""
    cost, rough = pd.Series(0.0, low.index), pd.Series(False, low.index)
    polynomials = net.poly_cost[(net.poly_cost.et == table) & net.poly_cost.element.isin(low.index)]
    for element, curve in zip(polynomials.element, _coefficients(polynomials, _ACTIVE), strict=True):
        cost.loc[element], rough.loc[element] = polynomial_slope(curve, low[element], high[element])
    pieces = net.pwl_cost[(net.pwl_cost.et == table) & net.pwl_cost.element.isin(low.index)]
    for row in pieces[pieces.power_type != "q"].itertuples():
        points = _points(row.points, f"pwl_cost {row.Index}, of {table} {row.element}")
        cost.loc[row.element], rough.loc[row.element] = piecewise_slope(*points, low[row.element], high[row.element])
    return cost, rough


def priced(net: Any, reactive: bool = False) -> list[tuple[str, int]]:
    """The table and index of each element that has a cost for its active power, or else for its reactive power."""
    polynomials = net.poly_cost[_coefficients(net.poly_cost, _REACTIVE if reactive else _ACTIVE).any(axis=1)]
    pieces = net.pwl_cost[(net.pwl_cost.power_type == "q") == reactive]
    return [(row.et, row.element) for rows in (polynomials, pieces) for row in rows.itertuples()]


def _coefficients(rows: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return rows.reindex(columns=columns).astype(float).fillna(0.0).to_numpy()


def _points(pieces: Any, where: str) -> tuple[np.ndarray, np.ndarray]:
    """The outputs and costs at the corners of a curve that is given as [from, to, slope] for each piece."""
    fault = InputError(f"{where}: the points must be [from, to, slope], each piece starting where the last one ends")
    try:
        start, end, slope = np.array(pieces, float).T
        usable = np.isfinite([start, end, slope]).all() and (end >= start).all() and np.allclose(start[1:], end[:-1])
    except (ValueError, TypeError, IndexError):
        raise fault from None
    if not usable:
        raise fault
    wide = end > start
    return np.append(start[0], end[wide]), np.cumsum(np.append(start[0] * slope[0], ((end - start) * slope)[wide]))
