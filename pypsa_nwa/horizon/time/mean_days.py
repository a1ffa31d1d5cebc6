"""The mean day of a group of days, and whether it can cost more than they do.

The cost of a linear dispatch is convex in its limits. So where days differ only in limits, such as loads and
available output, their mean day never costs more than they do on average.
"""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.assets.power_limits import opposed_links
from pypsa_nwa.horizon.time.clustering import LEAST_WEIGHT
from pypsa_nwa.horizon.time.timeline import LOAD, RAMPS, Timeline

_POWER_LIMITS = {"p_max_pu", "p_min_pu", "p_set", *RAMPS}
# The series that only set limits. A storage unit's power limits are also coefficients of its switches.
_LIMITS = {
    "Load": {"p_set", "q_set"},
    "Generator": {"q_set", *_POWER_LIMITS},
    "Link": _POWER_LIMITS,
    "Process": _POWER_LIMITS,
    "Candidate": {"profile"},
    "Line": {"s_max_pu"},
    "Transformer": {"s_max_pu"},
    "StorageUnit": {"inflow", "state_of_charge_set", "p_set", "q_set"},
    "Store": {"e_max_pu", "e_min_pu", "e_set", "p_set", "q_set"},
}
# Weights that agree to this many decimals, as shares of their day, are the same.
_DECIMALS = 10


def day_weights(year: Timeline) -> np.ndarray:
    """The hours a year that each day stands for."""
    return year.steps.groupby("day", sort=False).objective.sum().to_numpy(float).clip(min=LEAST_WEIGHT)


def mean_days(year: Timeline, groups: list[np.ndarray], names: list[str]) -> Timeline:
    """A day for each group, which holds positions of days. It has their mean series and their summed weights."""
    weights = day_weights(year)
    membership = np.zeros((len(groups), len(weights)))
    for row, days in enumerate(groups):
        membership[row, days] = 1.0
    shares = membership * weights / (membership @ weights)[:, None]

    def combined(table: pd.DataFrame, factors: np.ndarray) -> pd.DataFrame:
        by_day = table.to_numpy(float).reshape(len(weights), -1)
        # Only a group's own days are touched, as another day may have an empty step.
        rows = [factors[row, days] @ by_day[days] for row, days in enumerate(groups)]
        step_count = len(groups) * len(table) // len(weights)
        return pd.DataFrame(np.reshape(rows, (step_count, table.shape[1])), columns=table.columns)

    steps = combined(year.steps[["objective", "generators"]], membership)
    steps = steps.join(combined(year.steps[["stores", "span"]], shares))
    steps["day"] = np.repeat(names, len(steps) // len(groups))
    return Timeline(steps, {key: combined(table, shares) for key, table in year.series.items()})


def kinds_of_day(
    n: pypsa.Network, year: Timeline, sheds_load: bool, carries_energy: bool
) -> tuple[np.ndarray, list[str]]:
    """A number for each day, equal for days that differ only in limits; and what else the days differ in."""
    weights = day_weights(year)
    steps_per_day = len(year.steps) // len(weights)
    relative_weights = year.steps[["objective", "generators"]].div(np.repeat(weights, steps_per_day), axis=0)
    traits = {"the snapshot weightings": relative_weights.join(year.steps[["stores", "span"]]).round(_DECIMALS)}
    if carries_energy:
        # A level passes through each day once, whatever that day weighs.
        traits["their weights"] = year.steps[["objective"]].round(_DECIMALS)
    pairs = opposed_links(n.links, year.dense(n, ("Link", "p_min_pu")).min())
    for (component, attribute), table in year.series.items():
        label = f"{component} {attribute}"
        if attribute not in _LIMITS.get(component, ()):
            traits[label] = table
            continue
        traits[f"the empty steps of {label}"] = ~np.isfinite(table)
        if component == "Link":
            traits[label] = table.loc[:, table.columns.isin([*pairs.name_x, *pairs.name_y])]
        # Load is shed, and inflow is spilt, only where it is positive.
        if attribute == "inflow":
            traits[f"the sign of {label}"] = table < 0
        if sheds_load and (component, attribute) == LOAD:
            traits[f"the sign of {label}"] = table * n.loads.sign[table.columns] > 0

    kinds, differences = np.zeros(len(weights), int), []
    for label, table in traits.items():
        by_day = table.to_numpy(float).reshape(len(weights), steps_per_day * table.shape[1]) + 0.0
        codes, distinct = pd.factorize(pd.Series([day.tobytes() for day in by_day]))
        if len(distinct) > 1:
            differences.append(label)
            kinds = pd.factorize(kinds * len(distinct) + codes)[0]
    return kinds, differences
