"""Whether each storage's level follows from its dispatch, from step to step and across midnight."""

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.assets.stocks import STORAGE, year_starts
from pypsa_nwa.horizon.candidates.fitting import site_table
from pypsa_nwa.horizon.time.calendar import weather_years
from pypsa_nwa.libraries.networks import CARRIES_LEVELS, NOMINAL, built_assets, candidate_of, series
from pypsa_nwa.planning.result import Result

_DOES_NOT_FOLLOW = "has a level that does not follow from its dispatch"
# The levels of a large reservoir have too few digits for a fixed tolerance, so this share of the highest is added.
_ROUNDING = 1e-7


def has_carried_levels(result: Result) -> bool:
    """Whole years of earlier releases closed every storage's cycle each day."""
    return result.study.days.whole_year and bool(result.network.meta.get(CARRIES_LEVELS))


def level_violations(result: Result) -> dict[str, pd.DataFrame]:
    """For each rule, by how much it is broken, by snapshot and storage."""
    violations = _of_new_storage(result) if len(built_assets(result.network.storage_units)) else {}
    if has_carried_levels(result):
        for component in STORAGE:
            violations |= _of_own_storage(result, component)
    return violations


def _runs(result: Result) -> list[list[np.ndarray]]:
    """By stage and weather year, the positions of its snapshots."""
    hours, runs = result.network.snapshot_weightings.objective.to_numpy(), []
    for _, steps in result.steps.groupby("stage"):
        years = weather_years(steps.day.unique().tolist(), hours[steps.index].sum())
        runs.append([steps.index[steps.day.isin(days)].to_numpy() for days in years])
    return runs


def _of_new_storage(result: Result) -> dict[str, pd.DataFrame]:
    n, steps = result.network, result.steps
    new = built_assets(n.storage_units)
    sites = site_table(result.study).reindex(new.nwa_candidate).set_axis(new.index)
    level, charge, discharge = (
        series(n, "StorageUnit", key)[new.index] for key in ("state_of_charge", "p_store", "p_dispatch")
    )
    hours = n.snapshot_weightings.stores.to_numpy()[:, None]
    # The first step of a cycle follows its last.
    previous = pd.Series(steps.index).groupby([steps.stage, steps.day]).transform(lambda day: np.roll(day, 1))
    before = level.to_numpy()[previous]
    if has_carried_levels(result) and (is_yearly := (sites.cycle == "year").to_numpy()).any():
        for run in (run for runs in _runs(result) for run in runs):
            before[np.ix_(run, is_yearly)] = level.to_numpy()[np.ix_(np.roll(run, 1), is_yearly)]
    stored = (charge * new.efficiency_store - discharge / new.efficiency_dispatch) * hours
    error = level - before * (1 - new.standing_loss.to_numpy()) ** hours - stored
    capacity = n.c["StorageUnit"].get_activity_mask(n.snapshots)[new.index] * new.p_nom * new.max_hours
    outside = np.maximum(level - capacity * sites.soc_max, capacity * sites.soc_min - level)
    return {
        _DOES_NOT_FOLLOW: error.T.groupby(new.nwa_candidate).sum().T.abs(),
        "leaves its state-of-charge window": outside,
    }


def _of_own_storage(result: Result, component: str) -> dict[str, pd.DataFrame]:
    n, static = result.network, result.network.c[component].static
    static = static[candidate_of(static) == ""]
    if static.empty:
        return {}

    def of(attribute: str) -> pd.DataFrame:
        return series(n, component, attribute)[static.index].fillna(0.0)

    serves = n.c[component].get_activity_mask(n.snapshots)[static.index]
    level, size = of(STORAGE[component].level), static[f"{NOMINAL[component]}_opt"]
    hours = n.snapshot_weightings.stores.to_numpy()[:, None]
    if component == "Store":
        gain, least, most = -of("p"), of("e_min_pu") * size, of("e_max_pu") * size
    else:
        drawn = (of("p_dispatch") / of("efficiency_dispatch")).fillna(0.0)
        gain = of("p_store") * of("efficiency_store") - drawn + of("inflow") - of("spill")
        least, most = 0.0, size * static.max_hours

    kept, levels = (1 - of("standing_loss").to_numpy()) ** hours, level.to_numpy()
    carried_over, runs = kept * np.roll(levels, 1, axis=0), _runs(result)
    starts = year_starts(result.source, component, len(result.source.investment_periods) > 0).loc[static.index]
    for asset, start in enumerate(starts.itertuples()):
        stages = [own for own in runs if serves.iloc[own[0][0], asset]]
        for place, own in enumerate(stages):
            earlier = own if start.stands_alone else stages[place - 1]
            for number, run in enumerate(own):
                end = levels[earlier[min(number, len(earlier) - 1)][-1], asset]
                is_initial = not start.is_cyclic and (start.stands_alone or place == 0)
                carried_over[run[0], asset] = start.initial if is_initial else kept[run[0], asset] * end
    rounding = _ROUNDING * level.abs().max()
    error, outside = (level - carried_over - gain * hours).abs(), np.fmax(level - most, least - level)
    return {
        f"{_DOES_NOT_FOLLOW} and from the {component}'s step before": (error - rounding).where(serves, 0.0),
        f"has a level outside its {component} limits": (outside - rounding).where(serves, 0.0).fillna(0.0),
    }
