"""Lets a network's loads and generators follow a study's profiles."""

import re
import unicodedata
from collections.abc import Iterator

import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing, nearest, refuse
from pypsa_nwa.horizon.time.per_unit import per_unit
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, MINIMUM, REACTIVE, Timeline, input_series, own_snapshots
from pypsa_nwa.study.days import Profiles
from pypsa_nwa.study.series_units import series_key

FLAT = "none"
_WEATHER = re.compile(r"wind|solar|(?<![a-z])pv(?![a-z])|photovolt", re.IGNORECASE)
_DEMAND = re.compile(r"load|demand", re.IGNORECASE)


def from_profiles(n: pypsa.Network, profiles: Profiles, period: int | None, notes: list[str]) -> Timeline:
    """Loads and generators follow the profile named like them, or like their carrier.

    A column `profile` in the network comes first, and loads fall back on the profile "load". A load's
    profile multiplies its peak in `period`.
    """
    table = profiles.frame()
    refuse(_split_days(table))
    weight = table.days_per_year * table.duration
    steps = pd.DataFrame({"objective": weight, "generators": weight, "stores": table.duration, "day": table.day})
    loads, generators = _followers(n.loads, profiles, "load"), _followers(n.generators, profiles, None)
    unused = [name for name in profiles.series if name not in {*loads, *generators}]
    refuse([*_unused_problems(n, unused, loads, generators), *_profile_problems(n, profiles, loads, generators)])
    if unused:
        notes.append(
            f"Nothing follows the profiles {listing(unused)}. "
            "To use one, name it in the column 'profile' of a load or generator."
        )
    if flat := list(n.loads.index[_chosen(n.loads) != FLAT].difference(loads.index)):
        notes.append(f"The loads {listing(flat)} follow no profile and are the same in every step.")

    own = own_snapshots(n, period)
    peaks = own.dense(n, LOAD, loads.index).apply(lambda load: load.iloc[load.abs().argmax()])
    steps["span"] = table.duration / _snapshot_hours(own)
    demand = per_unit(table, loads, n.loads, peaks, "load", notes)
    available = per_unit(table, generators, n.generators, n.generators.p_nom, "generator", notes)
    timeline = Timeline(steps, {LOAD: demand * peaks, AVAILABLE: available})
    held = generators.index[own.dense(n, MINIMUM, generators.index).max() > 0]
    timeline = timeline.with_series(MINIMUM, available[held].clip(upper=own.dense(n, MINIMUM, held).max(), axis=1))
    return timeline


def _split_days(table: pd.DataFrame) -> Iterator[str]:
    """A slip in one row's name for its day would make a day of its own, with the whole day's weight."""
    counts = table.day.value_counts(sort=False)
    spellings = [unicodedata.normalize("NFKC", day).casefold().strip(" .") for day in counts.index]
    for _, alike in counts.groupby(pd.Index(spellings)):
        if alike.nunique() > 1:
            yield f"the days {listing(alike.index)} seem to be one day; spell its name the same in every row"


def _snapshot_hours(own: Timeline) -> float:
    """The mean length of the network's own steps. A weighting of more than a day stands for a time span, not a step."""
    hours = float(own.steps.stores.mean())
    return hours if 0 < hours <= 24 else 1.0


def _followers(static: pd.DataFrame, profiles: Profiles, fallback: str | None) -> pd.Series:
    known = {series_key(name): name for name in profiles.series}
    found = {}
    for name, carrier, chosen in zip(static.index, static.carrier, _chosen(static), strict=True):
        keys = [chosen] if chosen else [name, carrier, fallback]
        if match := next((known[series_key(k)] for k in keys if k and series_key(k) in known), None):
            found[name] = match
    return pd.Series(list(found.values()), pd.Index(list(found), dtype=static.index.dtype), dtype=object)


def _chosen(static: pd.DataFrame) -> pd.Series:
    return static.get("profile", pd.Series("", static.index)).fillna("").astype(str)


def _unused_problems(n: pypsa.Network, unused: list[str], loads: pd.Series, generators: pd.Series) -> Iterator[str]:
    """A profile may go unused, unless all do, or it seems meant for something that follows none."""
    idle_loads = n.loads[_chosen(n.loads) == ""].drop(loads.index, errors="ignore")
    idle = n.generators[_chosen(n.generators) == ""].drop(generators.index, errors="ignore")
    known = [*idle.carrier, *idle.index, *idle_loads.index, *(["load"] if len(idle_loads) else [])]
    weather = [name for name, carrier in idle.carrier.items() if _WEATHER.search(f"{name} {carrier}")]
    problems = []
    for name in unused:
        waiting = weather if _WEATHER.search(name) else []
        if loads.empty and _DEMAND.search(name):
            waiting = list(idle_loads.index)
        if waiting or nearest(name, known, 0.75) or (loads.empty and generators.empty):
            problems.append(
                f"the profile '{name}' matches no load, generator or carrier"
                + (f", and {listing(waiting, 3)} would follow none" if waiting else "")
                + hint(name, known)
            )
    yield from problems[:8]
    if problems:
        yield (
            "to use a profile under the name it has, give the network's loads or generators a column 'profile' that "
            f"holds this name; '{FLAT}' there keeps one the same in every step"
        )


def _profile_problems(n: pypsa.Network, profiles: Profiles, loads: pd.Series, generators: pd.Series) -> Iterator[str]:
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
