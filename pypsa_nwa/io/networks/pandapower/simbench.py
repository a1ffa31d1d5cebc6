"""The year of profiles that a SimBench net carries in `net.profiles`, as a network's time series.

Each element names a profile in its column `profile`, and the profile multiplies its set point.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.libraries.networks import NO_PROFILE, note

_TABLES = ("load", "renewables", "powerplants", "storage")
_TIME_FORMAT = "%d.%m.%Y %H:%M"
_HOUR = pd.Timedelta(hours=1)
# Measured output dips just below zero at standstill. Down to this share of the set point, it counts as zero.
_STANDSTILL_PU = -1e-3
# German clocks change on a Sunday in March and on one in October.
_MARCH, _OCTOBER, _SUNDAY = 3, 10, 6


def add_profiles(n: pypsa.Network, net: Any, set_points: pd.Series) -> None:
    """Give `n` the snapshots and series of the net's profiles, if any. `set_points` are the generators' MW."""
    given = net.get("profiles")
    if given is None or not len(given):
        return
    tables = {key: given[key] for key in _TABLES if isinstance(given, dict) and _has_series(given.get(key))}
    if not tables:
        note(n, "net.profiles holds no time series in SimBench's layout, and is left out.")
        return
    times, step = _snapshots(tables)
    shapes = {key: pd.DataFrame(index=times) for key in _TABLES}
    for key, table in tables.items():
        shapes[key] = table.drop(columns="time").apply(pd.to_numeric, errors="coerce").set_axis(times)
    plants = shapes["powerplants"].drop(columns=shapes["renewables"].columns, errors="ignore")
    supply = pd.concat([shapes["renewables"], plants], axis=1)

    loads, units = _following(n.loads), _following(n.generators)
    storage, loads = loads[n.loads.carrier[loads.index] == "shunt"], loads[n.loads.carrier[loads.index] != "shunt"]
    reactive = loads[n.loads.q_set[loads.index] != 0]
    # A plant's profile is a past dispatch, which does not bind a plant that is free. Weather does.
    held = n.generators.nwa_set_point[units.index].astype(bool) if len(units) else pd.Series(dtype=bool)
    slack = n.generators.control[units.index] == "Slack"
    scheduled = ~held & (slack | units.isin(plants.columns))
    free, units = units.index[scheduled], units[~scheduled]
    refuse(
        [
            *_faults(loads + "_pload", shapes["load"]),
            *_faults(reactive + "_qload", shapes["load"]),
            *_faults(storage, shapes["storage"]),
            *_faults(units, supply),
        ]
    )

    n.set_snapshots(times)
    n.snapshot_weightings = pd.DataFrame(step / _HOUR, n.snapshots, n.snapshot_weightings.columns)
    demand = pd.concat([shapes["load"].filter(like="_pload"), shapes["storage"]], axis=1)
    n.loads_t["p_set"] = _scaled(n, demand, pd.concat([loads + "_pload", storage]), n.loads.p_set)
    n.loads_t["q_set"] = _scaled(n, shapes["load"], reactive + "_qload", n.loads.q_set)
    note(
        n,
        f"The net's profiles give {len(times)} snapshots of {step / _HOUR * 60:g} minutes from "
        f"{times[0]:%Y-%m-%d}, in standard time. Each multiplies the set point of the elements that name it.",
    )
    if len(units):
        _add_output(n, supply, units, set_points)
    note(n, "These units are dispatched, and do not follow their profile", [*free, *_following(n.storage_units).index])
    constant = [
        *n.loads.index[n.loads.active].difference(n.loads_t.p_set.columns),
        *n.generators.index[n.generators.active & n.generators.get("nwa_set_point", False)].difference(units.index),
    ]
    note(n, "These elements name no profile and are the same in every snapshot", constant)


def _has_series(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and "time" in table and len(table) > 1 and len(table.columns) > 1


def _snapshots(tables: dict[str, pd.DataFrame]) -> tuple[pd.DatetimeIndex, pd.Timedelta]:
    """Evenly spaced times and their step. SimBench writes clock time, which skips one hour and repeats another."""
    first, *others = tables
    written = tables[first]["time"]
    refuse(
        f"net.profiles: the tables '{first}' and '{key}' have different times"
        for key in others
        if not np.array_equal(tables[key]["time"], written)
    )
    clock = pd.DatetimeIndex(pd.to_datetime(written, format=_TIME_FORMAT, errors="coerce"))
    if clock.hasnans:
        clock = pd.DatetimeIndex(pd.to_datetime(written, format="ISO8601", errors="coerce")).tz_localize(None)
    if clock.hasnans:
        raise InputError(f"net.profiles: write each time in the table '{first}' like 31.01.2016 23:45")
    step = pd.Series(clock[1:] - clock[:-1]).value_counts(sort=False).idxmax()
    regular = pd.DatetimeIndex(clock[0] + step * np.arange(len(clock)))
    ahead = clock - regular
    jumps = np.flatnonzero(ahead[1:] != ahead[:-1]) + 1
    for row in jumps:
        forward = ahead[row] - ahead[row - 1] == _HOUR and clock[row].month == _MARCH
        back = ahead[row] - ahead[row - 1] == -_HOUR and clock[row].month == _OCTOBER
        if not (forward or back) or clock[row].dayofweek != _SUNDAY:
            raise InputError(f"net.profiles: the times are not evenly spaced at {written.iloc[row]}")
    if step <= pd.Timedelta(0):
        raise InputError(f"net.profiles: the times in the table '{first}' must rise")
    return (regular + ahead.min()).rename(None), step


def _following(static: pd.DataFrame) -> pd.Series:
    """The profile of each element in service that names one."""
    if "profile" not in static:
        return pd.Series(index=static.index[:0], dtype=object)
    return static.profile[static.active & ~static.profile.isin(["", NO_PROFILE])]


def _faults(profiles: pd.Series, shapes: pd.DataFrame) -> Iterator[str]:
    for profile in profiles.unique():
        names = listing(profiles.index[profiles == profile])
        if profile not in shapes:
            yield f"net.profiles lacks the profile '{profile}' of {names}"
        elif (gaps := shapes[profile].isna()).any():
            yield f"net.profiles: the profile '{profile}' of {names} has no number at {gaps.idxmax()}"


def _scaled(n: pypsa.Network, shapes: pd.DataFrame, profiles: pd.Series, sizes: pd.Series) -> pd.DataFrame:
    """Each element's profile times its size. A year of a large grid is big, so it is allocated only once."""
    values = shapes.to_numpy(float)[:, shapes.columns.get_indexer(profiles)]
    values *= sizes[profiles.index].to_numpy(float)
    return pd.DataFrame(values, n.snapshots, profiles.index.rename(sizes.index.name), copy=False)


def _add_output(n: pypsa.Network, shapes: pd.DataFrame, profiles: pd.Series, set_points: pd.Series) -> None:
    """A unit that is held gives exactly its profile. Any other gives at most that, within its own limits."""
    dips = (shapes < 0) & (shapes >= _STANDSTILL_PU)
    note(n, "Values just below zero count as zero in these profiles", shapes.columns[dips.any()].intersection(profiles))
    units = n.generators.loc[profiles.index]
    sizes = (set_points[units.index] / units.p_nom).where(units.p_nom > 0, 1.0)
    most = _scaled(n, shapes.mask(dips, 0.0), profiles, sizes.rename_axis(n.generators.index.name))
    least = most.copy()
    for name in units.index[~units.nwa_set_point.astype(bool)]:
        most[name] = most[name].clip(upper=units.p_max_pu[name])
        least[name] = most[name].clip(upper=units.p_min_pu[name])
    n.generators_t["p_max_pu"], n.generators_t["p_min_pu"] = most, least
