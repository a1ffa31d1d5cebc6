"""The steps and time series of one stage, from the network's snapshots or from a study's profiles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.horizon.time.clustering import LEAST_WEIGHT, Year, reduce_year, reduction_errors
from pypsa_nwa.study.days import Days

Key = tuple[str, str]
LOAD: Key = ("Load", "p_set")
REACTIVE: Key = ("Load", "q_set")
AVAILABLE: Key = ("Generator", "p_max_pu")
MINIMUM: Key = ("Generator", "p_min_pu")
# This one is of no component of the network: see `rating_profiles.py`.
RATING: Key = ("Candidate", "profile")
WEIGHTINGS = ["objective", "generators", "stores"]
RAMPS = ("ramp_limit_up", "ramp_limit_down")
# The weightings that say how often a step occurs. "stores" is its length.
_FREQUENCY_WEIGHTINGS = ["objective", "generators"]
HOURS_PER_DAY = 24
# The typical days keep this share of their weight, even if the extra days fill the year.
_LEAST_SHARE_OF_TYPICAL_DAYS = 1e-3


@dataclass(frozen=True)
class Timeline:
    """A stage's operating data.

    Attributes:
        steps: One row per step: its `day`, PyPSA's three snapshot weightings, and its `span`, which is its
            length counted in the network's own snapshots.
        series: Time-varying inputs by (component, attribute), with the rows of `steps`.
    """

    steps: pd.DataFrame
    series: dict[Key, pd.DataFrame]

    def dense(self, n: pypsa.Network, key: Key, names: pd.Index | None = None) -> pd.DataFrame:
        """An attribute in every step, whether it varies or not."""
        if key == RATING:
            return self.series[key]
        component, attribute = key
        static = n.c[component].static[attribute]
        if names is not None:
            static = static[names]
        values = np.repeat(static.to_numpy(float)[None], len(self.steps), axis=0)
        if key in self.series:
            varying = self.series[key].columns.intersection(static.index)
            values[:, static.index.get_indexer(varying)] = self.series[key][varying].to_numpy(float)
        return pd.DataFrame(values, self.steps.index, static.index)

    def with_series(self, key: Key, frame: pd.DataFrame) -> "Timeline":
        """A copy in which `frame`'s columns replace or join those of one attribute."""
        if key in self.series:
            frame = pd.concat([self.series[key].drop(columns=frame.columns, errors="ignore"), frame], axis=1)
        return Timeline(self.steps, {**self.series, key: frame})

    def first_step(self) -> "Timeline":
        """Only the first step, which is the least that a stage can have."""
        return Timeline(self.steps.iloc[:1], {key: frame.iloc[:1] for key, frame in self.series.items()})

    def only(self, days: list[str]) -> "Timeline":
        """The steps of some days."""
        keep = self.steps.day.isin(days).to_numpy()
        return Timeline(self.steps[keep], {key: frame[keep] for key, frame in self.series.items()})


def varying_names(timelines: list[Timeline]) -> dict[Key, list[str]]:
    """For each attribute, the assets that have a series of it in any of the timelines, in order of appearance."""
    names: dict[Key, list[str]] = {}
    for timeline in timelines:
        for key, frame in timeline.series.items():
            names.setdefault(key, []).extend(frame.columns)
    return {key: list(dict.fromkeys(assets)) for key, assets in names.items()}


def input_series(n: pypsa.Network) -> Iterator[tuple[Key, pd.DataFrame]]:
    """Every time series of `n` that is an input rather than a result."""
    for component in n.components:
        defaults = component.defaults
        outputs = defaults.index[defaults.status.str.startswith("Output")]
        for attribute, frame in component.dynamic.items():
            if len(frame.columns) and attribute not in outputs and not attribute.startswith("mu_"):
                yield (component.name, attribute), frame


def own_snapshots(n: pypsa.Network, period: int | None) -> Timeline:
    """The network's snapshots in one period, or all of them, as a single day."""

    def part(frame: pd.DataFrame) -> pd.DataFrame:
        return frame if period is None else frame.loc[period]

    steps = part(n.snapshot_weightings)[WEIGHTINGS].assign(day="all", span=1.0)
    return Timeline(steps, {key: part(frame) for key, frame in input_series(n)})


def cut_into_days(timeline: Timeline, length: int) -> Timeline:
    """Name every `length` steps as a day."""
    count = len(timeline.steps)
    if count % length:
        raise InputError(f"days.steps is {length}, which does not divide the network's {count} snapshots")
    return Timeline(timeline.steps.assign(day=[str(i // length + 1) for i in range(count)]), timeline.series)


def calendar_days(timeline: Timeline) -> Timeline:
    """Name each step by its date. The snapshots must fill whole days with even steps, but days may be missing."""
    times = timeline.steps.index
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        raise InputError("there is no year of data: give days.year, or a network whose snapshots are times")
    gaps = times[1:] - times[:-1]
    dates = pd.Series(times.strftime("%Y-%m-%d"))
    if (gaps <= pd.Timedelta(0)).any():
        raise InputError(f"the network's snapshots are out of order after {times[gaps.argmin()]}")
    within_a_day = (dates == dates.shift()).to_numpy()[1:]
    uneven = within_a_day & (gaps != gaps.min())
    if uneven.any():
        raise InputError(f"the network's snapshots have a gap after {times[uneven.argmax()]}")
    counts = dates.value_counts()
    if counts.nunique() > 1:
        raise InputError(f"the network's snapshots cover only part of {counts.idxmin()}")
    return Timeline(timeline.steps.assign(day=dates.to_numpy()), timeline.series)


def as_year(n: pypsa.Network, year: Timeline) -> Year:
    """Days of equal length as one array, with the MW of load and of available output that each series stands for."""
    table = pd.concat(year.series, axis=1)
    mw_of_load, mw_of_supply = np.zeros(len(table.columns)), np.zeros(len(table.columns))
    for position, (component, attribute, name) in enumerate(table.columns):
        if (component, attribute) == LOAD:
            mw_of_load[position] = 1.0
        elif (component, attribute) == AVAILABLE:
            mw_of_supply[position] = n.generators.p_nom[name]
    dates = pd.Index(year.steps.day.unique())
    weights = year.steps.objective.to_numpy(float).reshape(len(dates), -1)
    return Year(table.to_numpy(float).reshape(*weights.shape, -1), dates, mw_of_load, mw_of_supply, weights)


def reduce_to_typical_days(n: pypsa.Network, year: Timeline, days: Days, notes: list[str]) -> Timeline:
    """Typical days for a year, chosen by the network's own MW of load and of available output."""
    assert days.count is not None
    if not year.series:
        raise InputError("days.count is set, but nothing in the network varies over time")
    table = pd.concat(year.series, axis=1)
    if table.isna().any(axis=None):
        component, attribute, name = table.columns[table.isna().any().argmax()]
        raise InputError(f"{component} '{name}': {attribute} has empty steps, which typical days cannot keep")
    dates = year.steps.day.unique()
    length = len(table) // len(dates)
    weightings = {key: year.steps[key].to_numpy(float).reshape(len(dates), length) for key in WEIGHTINGS}
    if not np.allclose(weightings["stores"], weightings["stores"][0]):
        raise InputError(
            "days.count needs days of equal steps, but snapshot_weightings.stores differs between them; "
            "use days.steps to keep each day as it is"
        )
    data = as_year(n, year)
    typical = reduce_year(data, days.count, days.method, days.extremes)
    steps = pd.concat([year.steps.iloc[:length]] * len(typical.names), ignore_index=True)
    steps["day"] = np.repeat(typical.names, length)
    for weighting in _FREQUENCY_WEIGHTINGS:
        steps[weighting] = np.concatenate([weightings[weighting][members].sum(axis=0) for members in typical.members])
    values = pd.DataFrame(typical.values.reshape(len(steps), -1), columns=table.columns)
    worst_error = reduction_errors(data, typical).duration_rmse.max()
    notes.append(
        f"{len(dates)} days were reduced to {len(typical.names)} by {days.method}. The duration curve of the "
        f"worst series is off by {worst_error:.1%} of its peak (root mean square)."
    )
    series = {}
    for key in year.series:
        is_of_key = [column[:2] == key for column in table]
        series[key] = values.loc[:, is_of_key].droplevel([0, 1], axis=1)
    if MINIMUM in series:
        # Scaling medoids to their energy can lift a minimum above its maximum.
        available = Timeline(steps, series).dense(n, AVAILABLE, series[MINIMUM].columns)
        series[MINIMUM] = np.minimum(series[MINIMUM], available)
    return Timeline(steps, series)


def with_longer_steps(typical: Timeline, hours: float | None, notes: list[str]) -> Timeline:
    """Average whole days of equal steps over steps of `hours`, if those are longer."""
    per_day = len(typical.steps) // typical.steps.day.nunique()
    steps_to_merge = round((hours or 0) * per_day / HOURS_PER_DAY, 6)
    if steps_to_merge <= 1:
        return typical
    if steps_to_merge % 1 or per_day % steps_to_merge:
        raise InputError(f"days.step_hours is {hours:g}, which does not fit days of {per_day} steps")
    group = np.arange(len(typical.steps)) // int(steps_to_merge)
    steps = typical.steps.groupby(group).agg({**dict.fromkeys([*WEIGHTINGS, "span"], "sum"), "day": "first"})
    weights = typical.steps.objective.clip(lower=LEAST_WEIGHT)
    shares = weights / weights.groupby(group).transform("sum")
    averages = {key: frame.mul(shares, axis=0).groupby(group).sum() for key, frame in typical.series.items()}
    notes.append(f"The typical days are averaged over steps of {hours:g} h, which hides shorter peaks.")
    return Timeline(steps, averages)


def with_extra_days(n: pypsa.Network, typical: Timeline, year: Timeline, dates: list[str]) -> Timeline:
    """Add days of the year with their own weight, which the typical days give up in proportion."""
    unknown = set(dates) - set(year.steps.day)
    if unknown:
        raise InputError(f"days.extra names {listing(sorted(unknown))}, which the year of data does not have")
    extra = year.only(dates)
    steps = typical.steps.copy()
    remaining_share = 1 - extra.steps.objective.sum() / steps.objective.sum()
    steps[_FREQUENCY_WEIGHTINGS] *= max(remaining_share, _LEAST_SHARE_OF_TYPICAL_DAYS)
    series = {}
    for key, varying in varying_names([typical, extra]).items():
        names = pd.Index(varying)
        series[key] = pd.concat([part.dense(n, key, names) for part in (typical, extra)], ignore_index=True)
    return Timeline(pd.concat([steps, extra.steps], ignore_index=True), series)


def with_ramps_per_step(n: pypsa.Network, timeline: Timeline) -> Timeline:
    """PyPSA's ramp limits are per snapshot, so they grow and shrink with the length of a step."""
    if (timeline.steps.span == 1).all():
        return timeline
    for component in n.components:
        for ramp in RAMPS:
            if ramp not in component.defaults.index:
                continue
            key = (component.name, ramp)
            limits = timeline.dense(n, key).dropna(axis=1, how="all")
            timeline = timeline.with_series(key, limits.mul(timeline.steps.span, axis=0))
    return timeline
