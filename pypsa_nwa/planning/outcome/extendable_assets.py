"""What PyPSA's own extendable assets build, and what their capital costs. Read from a planned network."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.libraries.networks import NOMINAL, series

_TEXT = ["component", "name", "carrier", "bus", "unit"]
_NUMBERS = ["existing", "added", "total", "year", "cost", "cost_of_existing", "peak_use"]
# The result that uses an asset's size. For a branch it is "p0".
_USE = {"Generator": "p", "StorageUnit": "p", "Store": "e"}
# The two parts of the cost of `generation`.
CAPITAL, OPERATING = "generation_capital", "generation_operating"
GENERATION_PARTS = [CAPITAL, OPERATING]
# A size this close to the existing one, as a share or in MW, differs only by the solver's rounding.
_SIZE_SHARE_TOLERANCE, _SIZE_MW_TOLERANCE = 1e-9, 1e-6
# Two costs within this share of each other differ only by rounding.
_COST_TOLERANCE = 1e-12


def in_service(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Whether each asset serves in each investment period."""
    return pd.DataFrame({year: n.c[component].get_active_assets(year) for year in n.investment_periods}).astype(bool)


def years_of_service(n: pypsa.Network, component: str) -> pd.Series:
    """For each asset, the present value of 1 paid in each year in which it serves."""
    return in_service(n, component).astype(float) @ n.investment_period_weightings.objective


def asset_table(n: pypsa.Network) -> pd.DataFrame:
    """One row for each extendable asset that serves in some stage, under the first such stage."""
    tables = []
    for component, nominal in NOMINAL.items():
        static = n.c[component].static
        if not static[f"{nominal}_extendable"].any():
            continue
        serving = in_service(n, component)
        assets = static[static[f"{nominal}_extendable"] & serving.any(axis=1)]
        if assets.empty:
            continue
        price = (n.c[component].periodized_cost.to_pandas() * years_of_service(n, component))[assets.index]
        first = serving.loc[assets.index].to_numpy().argmax(axis=1)
        existing, total = assets[nominal].astype(float), assets[f"{nominal}_opt"] + 0.0
        is_unchanged = np.isclose(total, existing, rtol=_SIZE_SHARE_TOLERANCE, atol=_SIZE_MW_TOLERANCE)
        buses = assets["bus" if "bus" in assets else "bus0"]
        table = {
            "stage": first + 1,
            "component": component,
            "name": assets.index,
            "carrier": assets.get("carrier", ""),
            "bus": buses,
            "unit": [_unit(component, unit) for unit in n.buses.unit[buses]],
            "existing": existing,
            "added": (total - existing).mask(is_unchanged, 0.0),
            "total": total,
            "year": n.investment_periods[first],
            "cost": price * total,
            "cost_of_existing": price * np.minimum(existing, total),
            "peak_use": series(n, component, _USE.get(component, "p0"))[assets.index].abs().max(),
        }
        tables.append(pd.DataFrame(table, assets.index))
    if not tables:
        types = {"stage": int, **dict.fromkeys(_TEXT, str), **dict.fromkeys(_NUMBERS, float), "year": int}
        return pd.DataFrame(columns=list(types)).astype(types)
    return pd.concat(tables).fillna({"carrier": ""}).sort_values("stage", kind="stable", ignore_index=True)


def grown_for_free(assets: pd.DataFrame) -> pd.Series:
    """Which rows of `asset_table` grow at no cost. The solver may give these any size that is large enough."""
    return (assets.added > 0) & (assets.cost == 0)


def _unit(component: str, unit_of_bus: str) -> str:
    """MW, or MWh for a store, unless the bus counts something else, such as tonnes."""
    if unit_of_bus in ("", "None") or str(unit_of_bus).startswith("MW"):
        return "MWh" if component == "Store" else "MW"
    return unit_of_bus if component == "Store" else f"{unit_of_bus}/h"


def with_generation_parts(stages: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    """The table of stages, with the cost of `generation` split into the assets' capital and the rest."""
    # The model books an asset under the stage of its build year, which is the first in which it serves.
    capital = asset_table(n).groupby("stage").cost.sum().reindex(stages.index, fill_value=0.0)
    is_all_capital = np.isclose(stages.generation, capital, rtol=_COST_TOLERANCE, atol=0)
    operating = (stages.generation - capital).mask(is_all_capital, 0.0)
    return stages.assign(**{CAPITAL: capital, OPERATING: operating})
