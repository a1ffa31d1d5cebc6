"""Lets a network's loads and generators follow a study's profiles."""

import re
import unicodedata
from collections.abc import Iterator

import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing, nearest, one_or_many, refuse
from pypsa_nwa.horizon.time.per_unit import per_unit
from pypsa_nwa.horizon.time.rating_profiles import rating_profile_names, with_ratings_from_profiles
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, MINIMUM, REACTIVE, Timeline, input_series, own_snapshots
from pypsa_nwa.libraries.networks import NO_PROFILE
from pypsa_nwa.study.days import Profiles
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.series_units import series_key

_WEATHER = re.compile(r"wind|solar|(?<![a-z])pv(?![a-z])|photovolt", re.IGNORECASE)
_DEMAND = re.compile(r"load|demand", re.IGNORECASE)
# An unused profile whose name is this similar to a known one, from 0 to 1, is taken to be misspelt.
_MISSPELT_FROM = 0.75
# More messages about unused profiles would hide the advice that follows them.
_MOST_MESSAGES = 8
_HOURS_PER_DAY = 24


def from_profiles(n: pypsa.Network, study: Study, profiles: Profiles, period: int | None, notes: list[str]) -> Timeline:
    """Loads and generators follow the profile named like them, or like their carrier.

    A column `profile` in the network comes first, and loads fall back on the profile "load". A load's
    profile multiplies its peak in `period`.
    """
    table = profiles.frame()
    refuse(_day_name_problems(table))
    weight = table.days_per_year * table.duration
    steps = pd.DataFrame({"objective": weight, "generators": weight, "stores": table.duration, "day": table.day})
    loads = _followers(n.loads, profiles, fallback="load")
    generators = _followers(n.generators, profiles, fallback=None)
    used = {*loads, *generators, *rating_profile_names(study, profiles)}
    unused = [name for name in profiles.series if name not in used]
    refuse([*_unused_problems(n, unused, loads, generators), *_profile_problems(n, profiles, loads, generators)])
    if unused:
        notes.append(
            f"Nothing follows the profiles {listing(unused)}. "
            f"To use {one_or_many(unused, 'it', 'one')}, name it in the column 'profile' of a load or generator."
        )
    flat = n.loads.index[_profile_column(n.loads) != NO_PROFILE].difference(loads.index)
    if len(flat) == 1:
        notes.append(f"The load {listing(flat)} follows no profile and is the same in every step.")
    elif len(flat) > 1:
        notes.append(f"The loads {listing(flat)} follow no profile and are the same in every step.")

    snapshots = own_snapshots(n, period)
    peaks = snapshots.dense(n, LOAD, loads.index).apply(lambda load: load.iloc[load.abs().argmax()])
    steps["span"] = table.duration / _snapshot_hours(snapshots)
    demand = per_unit(table, loads, n.loads, peaks, "load", notes)
    available = per_unit(table, generators, n.generators, n.generators.p_nom, "generator", notes)
    timeline = Timeline(steps, {LOAD: demand * peaks, AVAILABLE: available})
    must_run = generators.index[snapshots.dense(n, MINIMUM, generators.index).max() > 0]
    minimum = available[must_run].clip(upper=snapshots.dense(n, MINIMUM, must_run).max(), axis=1)
    return with_ratings_from_profiles(timeline.with_series(MINIMUM, minimum), study, profiles)


def _day_name_problems(table: pd.DataFrame) -> Iterator[str]:
    """A slip in one row's name for its day would make a day of its own, with the whole day's weight."""
    counts = table.day.value_counts(sort=False)
    spellings = [unicodedata.normalize("NFKC", day).casefold().strip(" .") for day in counts.index]
    for _, alike in counts.groupby(pd.Index(spellings)):
        if alike.nunique() > 1:
            yield f"the days {listing(alike.index)} seem to be one day; spell its name the same in every row"


def _snapshot_hours(snapshots: Timeline) -> float:
    """The mean length of the network's own steps. A weighting of more than a day stands for a time span, not a step."""
    hours = float(snapshots.steps.stores.mean())
    return hours if 0 < hours <= _HOURS_PER_DAY else 1.0


def _followers(static: pd.DataFrame, profiles: Profiles, fallback: str | None) -> pd.Series:
    """The name of the profile that each asset follows. Assets that follow none are left out."""
    profile_by_key = {series_key(name): name for name in profiles.series}
    profile_of = {}
    for name, carrier, chosen in zip(static.index, static.carrier, _profile_column(static), strict=True):
        names_to_try = [chosen] if chosen else [name, carrier, fallback]
        for wanted in names_to_try:
            if wanted and series_key(wanted) in profile_by_key:
                profile_of[name] = profile_by_key[series_key(wanted)]
                break
    return pd.Series(list(profile_of.values()), pd.Index(list(profile_of), dtype=static.index.dtype), dtype=object)


def _profile_column(static: pd.DataFrame) -> pd.Series:
    return static.get("profile", pd.Series("", static.index)).fillna("").astype(str)


def _unused_problems(n: pypsa.Network, unused: list[str], loads: pd.Series, generators: pd.Series) -> Iterator[str]:
    """A profile may go unused, unless all do, or it seems meant for something that follows none."""
    flat_loads = n.loads[_profile_column(n.loads) == ""].drop(loads.index, errors="ignore")
    flat_generators = n.generators[_profile_column(n.generators) == ""].drop(generators.index, errors="ignore")
    known = [*flat_generators.carrier, *flat_generators.index, *flat_loads.index]
    if len(flat_loads):
        known.append("load")
    weather_driven = [name for name, carrier in flat_generators.carrier.items() if _WEATHER.search(f"{name} {carrier}")]
    nothing_follows = loads.empty and generators.empty
    problems = []
    for name in unused:
        meant_for = weather_driven if _WEATHER.search(name) else []
        if loads.empty and _DEMAND.search(name):
            meant_for = list(flat_loads.index)
        if meant_for or nearest(name, known, _MISSPELT_FROM) or nothing_follows:
            problem = f"the profile '{name}' matches no load, generator or carrier"
            if meant_for:
                problem += f", and {listing(meant_for, most=3)} would follow none"
            problems.append(problem + hint(name, known))
    yield from problems[:_MOST_MESSAGES]
    if problems:
        yield (
            "to use a profile under the name it has, give the network's loads or generators a column 'profile' that "
            f"holds this name; '{NO_PROFILE}' there keeps one the same in every step"
        )


def _profile_problems(n: pypsa.Network, profiles: Profiles, loads: pd.Series, generators: pd.Series) -> Iterator[str]:
    for static, followers in ((n.loads, loads), (n.generators, generators)):
        for name, chosen in _profile_column(static).items():
            if chosen not in ("", NO_PROFILE) and name not in followers:
                yield f"'{name}' follows the profile '{chosen}', which is missing{hint(chosen, profiles.series)}"
    replaced = {
        LOAD: loads.index,
        REACTIVE: loads.index,
        MINIMUM: generators.index.intersection(_following_availability(n)),
        AVAILABLE: generators.index,
    }
    for (component, attribute), frame in input_series(n):
        names = frame.columns.difference(replaced.get((component, attribute), []))
        if len(names):
            yield (
                f"{component} {listing(names)}: the time series of {attribute} has no place in the study's days; "
                "remove it, or reduce the network's own snapshots with days.count"
            )


def _following_availability(n: pypsa.Network) -> list[str]:
    """The generators whose minimum output is, in every step, all that is available."""
    low, high = n.generators_t.p_min_pu, n.generators_t.p_max_pu
    return [name for name in low.columns.intersection(high.columns) if low[name].equals(high[name])]
