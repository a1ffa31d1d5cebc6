"""Spares PyPSA from finding the cycles of the same grid again in each investment period."""

from typing import Any

import linopy
import pandas as pd
import pypsa

from pypsa_nwa.libraries.networks import BRANCHES


def create_model(n: pypsa.Network, **options: Any) -> linopy.Model:
    """What `n.optimize.create_model` gives. On a large grid, finding the cycles is most of its work."""
    find_cycles = n.cycle_matrix
    last: dict[tuple, pd.DataFrame] = {}

    def cycle_matrix(investment_period: int | None = None, **keys: Any) -> pd.DataFrame:
        active = (n.c[name].get_active_assets(investment_period).to_numpy().tobytes() for name in BRANCHES)
        key = *keys.items(), *active
        if key not in last:
            last.clear()
            last[key] = find_cycles(investment_period=investment_period, **keys)
        return last[key]

    n.cycle_matrix = cycle_matrix
    try:
        return n.optimize.create_model(**options)
    finally:
        del n.cycle_matrix
