"""MATPOWER's cost tables as marginal costs."""

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.networks.cost_curves import Slope, piecewise_slope, polynomial_slope

_PIECEWISE = 1
_POLYNOMIAL = 2
# A row starts with its model, its costs of starting and stopping, and a count. The curve follows.
CURVE_START = 4


def cost_slopes(costs: list[list[float]], low: pd.Series, high: pd.Series, where: str) -> list[Slope]:
    """A table of costs as a marginal cost for each element, between its limits. An empty table costs nothing."""
    if not costs:
        return [Slope()] * len(low)
    # A second row for each element may give the cost of its reactive power.
    too_many_rows = len(low) > 0 and len(costs) > 2 * len(low)
    if len(costs) < len(low) or too_many_rows:
        raise InputError(f"{where} has {len(costs)} rows, where {len(low)} are needed")
    return [_slope(costs[i], low.iloc[i], high.iloc[i], f"{where}, row {i + 1}") for i in range(len(low))]


def _slope(row: list[float], low: float, high: float, where: str) -> Slope:
    if len(row) < CURVE_START or row[0] not in (_PIECEWISE, _POLYNOMIAL) or row[3] < 0 or row[3] % 1 != 0:
        raise InputError(f"{where}: a cost starts with its model (1 or 2), two costs of switching, and a count")
    model, start_up, shut_down, count, *rest = row
    needed = int(count) * (2 if model == _PIECEWISE else 1)
    values = np.array(rest[:needed])
    if len(values) < needed or not np.isfinite(values).all():
        raise InputError(f"{where}: {needed} finite numbers must follow the count of {count:g}")
    if model == _POLYNOMIAL:
        slope = polynomial_slope(values, low, high)
    else:
        outputs, costs = values.reshape(-1, 2).T
        if (np.diff(outputs) < 0).any():
            raise InputError(f"{where}: the outputs of a piecewise cost must rise")
        outputs, first = np.unique(outputs, return_index=True)
        slope = piecewise_slope(outputs, costs[first], low, high)
    return Slope(slope.cost, bool(slope.rough or start_up or shut_down))
