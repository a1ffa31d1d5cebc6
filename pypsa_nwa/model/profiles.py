"""Lets a network's loads and generators follow a study's profiles."""

from collections.abc import Iterator

import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing, refuse
from pypsa_nwa.model.timeline import AVAILABLE, LOAD, MINIMUM, REACTIVE, Timeline, input_series, own_snapshots
from pypsa_nwa.study.days import Profiles

FLAT = "none"


def from_profiles(n: pypsa.Network, profiles: Profiles, period: int | None, notes: list[str]) -> Timeline:
    """Loads and generators follow the profile named like them, or like their carrier.

    A column `profile` in the network comes first, and loads fall back on the profile "load". A load's
    profile multiplies its peak in `period`.
    """
    table = profiles.frame()
    weight = table.days_per_year * table.duration
    steps = pd.DataFrame({"objective": weight, "generators": weight, "stores": table.duration, "day": table.day})
    loads, generators = _followers(n.loads, profiles, "load"), _followers(n.generators, profiles, None)
    refuse(_profile_problems(n, profiles, loads, generators))
    if flat := list(n.loads.index[_chosen(n.loads) != FLAT].difference(loads.index)):
        notes.append(f"The loads {listing(flat)} follow no profile and are the same in every step.")

    def shapes(followers: pd.Series) -> pd.DataFrame:
        return table[followers.to_list()].set_axis(followers.index, axis=1)

    own = own_snapshots(n, period)
    peaks = own.dense(n, LOAD, loads.index).apply(lambda load: load.iloc[load.abs().argmax()])
    steps["span"] = table.duration / _snapshot_hours(own)
    timeline = Timeline(steps, {LOAD: shapes(loads) * peaks, AVAILABLE: shapes(generators)})
    held = generators.index[own.dense(n, MINIMUM, generators.index).max() > 0]
    timeline = timeline.with_series(
        MINIMUM, shapes(generators)[held].clip(upper=own.dense(n, MINIMUM, held).max(), axis=1)
    )
    return timeline


def _snapshot_hours(own: Timeline) -> float:
    """The length of the network's own steps. A weighting of more than a day stands for a time span, not a step."""
    hours = float(own.steps.stores.iloc[0])
    return hours if 0 < hours <= 24 else 1.0


def _followers(static: pd.DataFrame, profiles: Profiles, fallback: str | None) -> pd.Series:
    known = {name.strip().casefold(): name for name in profiles.series}
    found = {}
    for name, carrier, chosen in zip(static.index, static.carrier, _chosen(static), strict=True):
        keys = [chosen] if chosen else [name, carrier, fallback]
        if match := next((known[k.casefold()] for k in keys if k and k.casefold() in known), None):
            found[name] = match
    return pd.Series(found, dtype=object)


def _chosen(static: pd.DataFrame) -> pd.Series:
    return static.get("profile", pd.Series("", static.index)).fillna("").astype(str)


def _profile_problems(n: pypsa.Network, profiles: Profiles, loads: pd.Series, generators: pd.Series) -> Iterator[str]:
    known = ["load", *n.generators.carrier, *n.generators.index, *n.loads.index]
    for name, values in profiles.series.items():
        if name not in {*loads, *generators}:
            yield f"the profile '{name}' matches no load, generator or carrier{hint(name, known)}"
        elif name in set(generators) and not 0 <= min(values) <= max(values) <= 1.5:
            yield f"the profile '{name}' runs from {min(values):g} to {max(values):g}: give it per unit of p_nom"
        elif max(map(abs, values)) > 10:
            yield f"the profile '{name}' reaches {max(values, key=abs):g}: give it per unit of each load's peak"
    for static, followers in ((n.loads, loads), (n.generators, generators)):
        for name, chosen in _chosen(static).items():
            if chosen not in ("", FLAT) and name not in followers:
                yield f"'{name}' follows the profile '{chosen}', which is missing{hint(chosen, profiles.series)}"
    replaced = {
        LOAD: loads.index,
        REACTIVE: loads.index,
        MINIMUM: generators.index.intersection(_following_availability(n)),
        AVAILABLE: generators.index,
    }
    for key, frame in input_series(n):
        if len(left := frame.columns.difference(replaced.get(key, []))):
            yield (
                f"{key[0]} {listing(left)}: the time series of {key[1]} has no place in the study's days; "
                "remove it, or reduce the network's own snapshots with days.count"
            )


def _following_availability(n: pypsa.Network) -> list[str]:
    """The generators whose minimum output is, in every step, all that is available."""
    low, high = n.generators_t.p_min_pu, n.generators_t.p_max_pu
    return [name for name in low.columns.intersection(high.columns) if low[name].equals(high[name])]
