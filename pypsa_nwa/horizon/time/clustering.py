"""Reduces a year of series to a few weighted days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.spatial.distance import cdist

from pypsa_nwa.errors import InputError
from pypsa_nwa.study.days import Method

_SEASONS = {"Dec-Feb": (12, 1, 2), "Mar-May": (3, 4, 5), "Jun-Aug": (6, 7, 8), "Sep-Nov": (9, 10, 11)}
# k-means finds a local optimum, so the best of this many starts is taken, each of this many iterations.
_RESTARTS = 10
_ITERATIONS = 30
# Days that agree to this many decimals, as a share of the largest coordinate, are the same day.
_DECIMALS_OF_SAME_DAY = 9
# A step or a day of no weight gets this one in an average, so that nothing is divided by zero.
LEAST_WEIGHT = 1e-12
# Clipping undoes part of each scaling of the medoids, so scaling is repeated this often.
_SCALING_ROUNDS = 50
# The share of its energy by which a scaled series may be off.
_ENERGY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Year:
    """Whole days of equal length.

    Attributes:
        values: By day, step and series.
        dates: The name of each day.
        load: MW of load per unit of each series.
        supply: MW of wind, solar or other available output per unit of each series.
        weights: What each step of each day counts for, where they differ.
    """

    values: np.ndarray
    dates: pd.Index
    load: np.ndarray
    supply: np.ndarray
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class TypicalDays:
    """Days that stand for a year: their names, the positions of the days that each stands for, and their values."""

    names: list[str]
    members: list[np.ndarray]
    values: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """How many days each stands for."""
        return np.array([len(days) for days in self.members], float)


def reduce_year(year: Year, count: int, method: Method, extremes: bool) -> TypicalDays:
    """`count` days for the ordinary days, and the extreme days as themselves with a weight of one.

    All series are clustered together, so that what happens on the same day stays on the same day.
    Each series keeps its annual sum.
    """
    # Where every day is kept, the extreme ones are among them.
    extreme = extreme_days(year) if extremes and count != len(year.values) else {}
    ordinary = np.setdiff1d(np.arange(len(year.values)), list(extreme))
    if count > len(ordinary):
        raise InputError(
            f"{count} typical days are asked for, but the data has only {len(ordinary)} days"
            + (" besides the extreme ones" if extreme else "")
        )
    features = day_features(year)
    if method == "season":
        dates = pd.to_datetime(year.dates, errors="coerce", format="ISO8601")
        if dates.isna().any():
            raise InputError("the method 'season' needs days that have dates")
        groups = _by_season(features, ordinary, dates, count)
    else:
        groups = {f"day {i + 1}": days for i, days in enumerate(clusters(features, ordinary, count))}
    step_weights = np.ones(year.values.shape[:2]) if year.weights is None else year.weights.clip(min=LEAST_WEIGHT)
    weights = np.stack([step_weights[days].sum(axis=0) for days in groups.values()])
    # The weighted mean of each group's days (d), by step (t) and series (s).
    values = np.stack([np.einsum("dt,dts->ts", step_weights[days], year.values[days]) for days in groups.values()])
    values /= weights[:, :, None]
    if method == "medoids":
        medoids = [days[cdist(features[days], features[days]).sum(axis=1).argmin()] for days in groups.values()]
        values = _with_energy_of(values, year.values[medoids], weights, year.values)
    return TypicalDays(
        [*groups, *extreme.values()],
        [*groups.values(), *(np.array([day]) for day in extreme)],
        np.concatenate([values, year.values[list(extreme)]]),
    )


def reduction_errors(year: Year, days: TypicalDays) -> pd.DataFrame:
    """For each series, the error in annual energy and in the duration curve.

    The first is a share of the energy; the other two are shares of the series' peak.
    """
    count = year.values.shape[2]
    actual = np.sort(year.values.reshape(-1, count), axis=0)
    typical = np.sort(np.repeat(days.values, days.weights.astype(int), axis=0).reshape(-1, count), axis=0)
    peak, energy = np.abs(actual).max(axis=0), np.abs(actual).sum(axis=0)
    error = (typical - actual) / np.where(peak > 0, peak, 1)
    return pd.DataFrame(
        {
            "energy_error": (typical - actual).sum(axis=0) / np.where(energy > 0, energy, 1),
            "duration_rmse": np.sqrt((error**2).mean(axis=0)),
            "duration_max_error": np.abs(error).max(axis=0),
        }
    )


def extreme_days(year: Year) -> dict[int, str]:
    """By position, the days of peak load and of the highest and lowest net load."""
    load = year.values @ year.load
    net = load - year.values @ year.supply
    name_of_day: dict[int, str] = {}
    for name, mw in (("peak load", load), ("highest net load", net), ("lowest net load", -net)):
        if np.ptp(mw) > 0:
            name_of_day.setdefault(int(mw.max(axis=1).argmax()), name)
    return name_of_day


def day_features(year: Year) -> np.ndarray:
    """Each day as a point, in MW. A series that is not power counts like a typical one that is."""
    scale = np.abs(year.load) + np.abs(year.supply)
    spread = np.ptp(year.values, axis=(0, 1))
    power = (scale * spread)[scale * spread > 0]
    other = (np.median(power) if len(power) else 1.0) / np.where(spread > 0, spread, np.inf)
    points = (year.values * np.where(scale > 0, scale, other)).reshape(len(year.values), -1)
    return with_fewer_coordinates(points)


def with_fewer_coordinates(points: np.ndarray) -> np.ndarray:
    """The points, rotated. That keeps every distance, and leaves no more coordinates than there are points."""
    return np.transpose(np.linalg.qr((points - points.mean(axis=0)).T, mode="r"))


def clusters(features: np.ndarray, days: np.ndarray, count: int) -> list[np.ndarray]:
    """The best of several seeded k-means runs, ordered by first day. Identical days stay together."""
    points = features[days]
    rounded = np.round(points / (np.abs(points).max() or 1), _DECIMALS_OF_SAME_DAY) + 0.0
    distinct, best_labels = np.unique(rounded, axis=0, return_inverse=True)
    if len(distinct) > count:
        least_scatter = np.inf
        for seed in range(_RESTARTS):
            try:
                centres, labels = kmeans2(points, count, iter=_ITERATIONS, minit="++", missing="raise", seed=seed)
            except ClusterError:
                continue
            scatter = ((points - centres[labels]) ** 2).sum()
            if scatter < least_scatter:
                least_scatter, best_labels = scatter, labels
        if least_scatter == np.inf:
            raise InputError(f"the days do not fall into {count} groups: ask for fewer typical days")
    return sorted((days[best_labels.ravel() == label] for label in np.unique(best_labels)), key=lambda group: group[0])


def _by_season(features: np.ndarray, days: np.ndarray, dates: pd.DatetimeIndex, count: int) -> dict[str, np.ndarray]:
    seasons = {name: days[dates[days].month.isin(months)] for name, months in _SEASONS.items()}
    seasons = {name: members for name, members in seasons.items() if len(members)}
    if count < len(seasons):
        raise InputError(f"the method 'season' needs at least {len(seasons)} days, one for each season")
    groups = {}
    for position, (name, members) in enumerate(seasons.items()):
        share = count // len(seasons)
        if position < count % len(seasons):
            share += 1
        for i, group in enumerate(clusters(features, members, share)):
            groups[name if share == 1 else f"{name} {i + 1}"] = group
    return groups


def _with_energy_of(means: np.ndarray, medoids: np.ndarray, weights: np.ndarray, year: np.ndarray) -> np.ndarray:
    """Scale each series of the medoids to the means' energy, within the range of the year."""

    def energy(values: np.ndarray) -> np.ndarray:
        return np.einsum("dt,dts->s", weights, values)

    target, low, high = energy(means), year.min(axis=(0, 1)), year.max(axis=(0, 1))
    for _ in range(_SCALING_ROUNDS):
        now = energy(medoids)
        medoids = np.clip(medoids * np.divide(target, now, out=np.ones_like(now), where=now * target > 0), low, high)
    # A series that is zero on every medoid, say, cannot be scaled to its energy.
    return np.where(np.isclose(energy(medoids), target, rtol=_ENERGY_TOLERANCE), medoids, means)
