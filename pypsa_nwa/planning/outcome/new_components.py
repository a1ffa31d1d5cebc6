"""Adds components, with their results, to a planned network."""

import numpy as np
import pandas as pd
import pypsa


def add_with_results(
    n: pypsa.Network, component: str, rows: dict[str, dict], results: dict[str, dict[str, np.ndarray]]
) -> None:
    """`rows` has the attributes of each by its name, and `results` the columns of each time series."""
    if not rows:
        return
    table = pd.DataFrame.from_dict(rows, orient="index")
    n.add(component, table.index, **table)
    static = n.c[component].static
    static[["nwa_candidate", "carrier"]] = static[["nwa_candidate", "carrier"]].fillna("")
    for attribute, columns in results.items():
        dynamic = n.c[component].dynamic
        joined = pd.concat([dynamic[attribute], pd.DataFrame(columns, n.snapshots)], axis=1)
        dynamic[attribute] = joined.rename_axis(columns="name")


def serves_in(n: pypsa.Network, year: int, lifetime: float) -> np.ndarray:
    """Whether an asset that is built in `year` serves in each snapshot."""
    period = n.snapshots.get_level_values(0).to_numpy()
    return (year <= period) & (period < year + lifetime)
