"""Splits a generator whose capacity changes by stage into vintages, as PyPSA itself would hold it.

The model has one unit of the largest capacity, whose per-unit limits are scaled down in the other stages.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.names import unused_name
from pypsa_nwa.planning.outcome.extendable_assets import in_service

_PER_UNIT = ("p_max_pu", "p_min_pu", "ramp_limit_up", "ramp_limit_down")
_IN_MW = ("p", "q", "p_set", "q_set")
# Capacity below this share of the largest is what rounding leaves over.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Vintage:
    """Capacity that serves from the stage `first` until before the stage `end`, counted from 0."""

    first: int
    end: int
    mw: float


def vintages_of(capacity: np.ndarray) -> list[Vintage]:
    """Vintages that add up to the capacity of each stage. Where it falls, the newest retires first."""
    remaining, vintages = capacity.astype(float), []
    negligible = _ROUNDING * remaining.max()
    for first in range(len(remaining)):
        while remaining[first] > negligible:
            end = first
            while end < len(remaining) and remaining[end] > negligible:
                end += 1
            vintages.append(Vintage(first, end, float(remaining[first:end].min())))
            remaining[first:end] -= vintages[-1].mw
    return vintages


def split_into_vintages(n: pypsa.Network, installed: pd.DataFrame) -> None:
    """Change a solved network in place. `installed` holds MW by stage and generator."""
    stage_of = n.investment_periods.get_indexer(n.snapshots.get_level_values(0))
    alive, taken = in_service(n, "Generator"), set(n.generators.index)
    rows: dict[str, dict] = {}
    columns: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for name in installed:
        unit, serves = n.generators.loc[name], alive.loc[name].to_numpy()
        capacity = installed[name].to_numpy(float) * serves
        if not capacity.any() or (capacity[serves] == unit.p_nom).all():
            continue
        unit_series = {key: frame[name].to_numpy() for key, frame in n.generators_t.items() if name in frame}
        for key in ("p_max_pu", "p_min_pu", "p_set", "q_set"):
            if key not in unit_series and pd.notna(unit[key]) and unit[key] != 0:
                unit_series[key] = np.full(len(stage_of), unit[key])
        for number, vintage in enumerate(vintages_of(capacity)):
            label = unused_name(f"{name} {n.investment_periods[vintage.first]}", taken) if number else name
            taken.add(label)
            serving = (vintage.first <= stage_of) & (stage_of < vintage.end)
            per_mw = np.divide(1.0, capacity[stage_of], out=np.zeros(len(stage_of)), where=serving)
            share = vintage.mw * per_mw
            # Out of service the limits are 0, or PyPSA's statistics would count the output as curtailed.
            factors = {**dict.fromkeys(_PER_UNIT, unit.p_nom * per_mw), **dict.fromkeys(_IN_MW, share)}
            for key, values in unit_series.items():
                columns[key][label] = values * factors[key] if key in factors else values
            rows[label] = {
                **unit,
                **_build_year_and_lifetime(unit, vintage, n.investment_periods, serves),
                **_energy_limits(unit, share, unit_series["p"] * n.snapshot_weightings.generators.to_numpy()),
                "p_nom": vintage.mw,
                "p_nom_opt": vintage.mw,
                "p_init": unit.p_init * share[0],
                "nwa_vintage_of": name,
            }
    if rows:
        _replace_generators(n, pd.DataFrame.from_dict(rows, orient="index"), columns)


def _build_year_and_lifetime(
    unit: pd.Series, vintage: Vintage, years: pd.Index, serves: np.ndarray
) -> dict[str, float]:
    """A vintage starts and ends with the generator, unless a stage's capacity says otherwise."""
    start = years[vintage.first] if serves[: vintage.first].any() else unit.build_year
    end = years[vintage.end] if serves[vintage.end :].any() else unit.build_year + unit.lifetime
    return {"build_year": int(start), "lifetime": float(end - start)}


def _energy_limits(unit: pd.Series, share: np.ndarray, energy: np.ndarray) -> dict[str, float]:
    """A limit on the generator's energy is shared as that energy is."""
    part = share @ energy / energy.sum() if energy.sum() else share.mean()
    return {key: unit[key] * part for key in ("e_sum_min", "e_sum_max") if np.isfinite(unit[key])}


def _replace_generators(n: pypsa.Network, table: pd.DataFrame, columns: dict[str, dict[str, np.ndarray]]) -> None:
    """Replace the generators that `table` names, and add its others."""
    component = n.c["Generator"]
    old = component.static.assign(nwa_vintage_of="")
    order = old.index.union(table.index, sort=False)
    joined = pd.concat([old.drop(table.index, errors="ignore"), table])
    component.static = joined.loc[order].astype(old.dtypes).rename_axis("name")
    for key, new in columns.items():
        frame = component.dynamic[key]
        names = frame.columns.union(list(new), sort=False)
        parts = [frame.drop(columns=list(new), errors="ignore"), pd.DataFrame(new, n.snapshots)]
        component.dynamic[key] = pd.concat(parts, axis=1).reindex(columns=names).rename_axis(columns="name")
