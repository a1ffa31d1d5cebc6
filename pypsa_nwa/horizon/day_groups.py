"""Sorts the days of each stage into groups, whose mean days stand for the year during a search."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.layout import Horizon
from pypsa_nwa.horizon.time.clustering import Year, clusters, day_features, extreme_days, with_fewer_coordinates
from pypsa_nwa.horizon.time.mean_days import kinds_of_day, mean_days
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, Timeline, as_year

# A stage, from 1, and the name of a day in it.
Day = tuple[int, str]
# Days with equal nodal prices have an exact mean, so in a split the prices count this much more than the series.
_WEIGHT_OF_PRICES = 2.0
# Prices are cut off at this percentile, or those of a few failing hours would hide all other differences.
_PRICE_PERCENTILE = 98
# A bus whose injection never varies still counts with this share of the largest weight.
_LEAST_BUS_WEIGHT = 0.02
# Days of different kinds start in different groups, unless that makes more than this many times the groups.
_MOST_GROWTH_BY_KINDS = 3


@dataclass(frozen=True)
class _Stage:
    """The days of one stage: their names, their series as points, their kinds, and how extreme each is."""

    names: pd.Index
    points: np.ndarray
    kinds: np.ndarray
    extremeness: np.ndarray


class DayGroups:
    """A partition of each stage's days, which only ever gets finer.

    Attributes:
        groups: Each group's stage, from 1, and the positions of its days in that stage.
        differences: What the days differ in, besides their limits.
    """

    def __init__(self, year: Horizon, per_stage: int) -> None:
        self._year = year
        self._stages: dict[int, _Stage] = {}
        self.groups: list[tuple[int, np.ndarray]] = []
        self.differences: list[str] = []
        for stage, timeline in enumerate(year.timelines, 1):
            data = _as_data(year, timeline)
            sheds_load = year.study.economics.unserved_cost is not None or bool(year.study.flexibility)
            kinds, differences = kinds_of_day(year.grid, timeline, sheds_load, year.carries_energy)
            self.differences = list(dict.fromkeys([*self.differences, *differences]))
            self._stages[stage] = _Stage(data.dates, _normalised(day_features(data)), kinds, _extremeness(data))
            self.groups += [(stage, days) for days in _first_groups(self._stages[stage], data, per_stage)]

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def are_single_days(self) -> bool:
        """Whether the groups are the year itself."""
        return all(len(days) == 1 for _, days in self.groups)

    @property
    def differ_only_in_limits(self) -> bool:
        """Whether that is true of the days within each group."""
        return all(np.ptp(self._stages[stage].kinds[days]) == 0 for stage, days in self.groups)

    def horizon(self) -> Horizon:
        """The study over the mean day of each group."""
        timelines, calendars = [], []
        for stage, (timeline, calendar) in enumerate(zip(self._year.timelines, self._year.calendars, strict=True), 1):
            groups = {self._name(stage, days): days for group_stage, days in self.groups if group_stage == stage}
            timelines.append(mean_days(timeline, list(groups.values()), list(groups)))
            group_of = {day: name for name, days in groups.items() for day in self._stages[stage].names[days]}
            calendars.append([[group_of[day] for day in run] for run in calendar])
        return replace(self._year, timelines=timelines, calendars=calendars)

    def extremeness(self) -> pd.Series:
        """By stage and day, from 0 to 1: how near it is to the peak load, or to the highest or lowest net load."""
        return pd.concat({number: pd.Series(stage.extremeness, stage.names) for number, stage in self._stages.items()})

    def errors(self, true_costs: pd.Series, mean_costs: pd.Series) -> pd.Series:
        """By stage and day: its share of what its group's mean day is off by. Both costs are by stage and day."""
        parts = []
        for stage, days in self.groups:
            costs = true_costs.loc[stage].loc[self._stages[stage].names[days]]
            error = abs(costs.sum() - mean_costs[stage, self._name(stage, days)]) if len(days) > 1 else 0.0
            parts.append(pd.Series(error / len(days), pd.MultiIndex.from_product([[stage], costs.index])))
        return pd.concat(parts).sort_index()

    def set_apart(self, chosen: list[Day], singly: bool) -> bool:
        """Take some days out of their groups, together or `singly`. Returns whether any group was split."""
        groups, known = [], set(chosen)
        for stage, days in self.groups:
            is_chosen = np.array([(stage, name) in known for name in self._stages[stage].names[days]])
            parts = [days[~is_chosen], *(days[is_chosen, None] if singly else [days[is_chosen]])]
            groups += [(stage, part) for part in parts if len(part)]
        has_grown, self.groups = len(groups) > len(self.groups), groups
        return has_grown

    def split(self, errors: pd.Series, prices: dict[Day, np.ndarray], sized: pypsa.Network, most: int) -> bool:
        """Halve the group with the largest error until there are `most`. Returns whether any could be halved.

        `prices` are by step and bus, and `sized` has the sizes of the extendable generators.
        """
        points = {number: self._points_with_prices(number, prices, sized) for number in self._stages}
        estimates = [errors.loc[stage].loc[self._stages[stage].names[days]].sum() for stage, days in self.groups]
        can_split = [len(days) > 1 for _, days in self.groups]
        count_before = len(self.groups)
        while len(self.groups) < most and any(can_split):
            worst = int(np.where(can_split, estimates, -1).argmax())
            stage, days = self.groups[worst]
            halves = clusters(points[stage], days, 2)
            if len(halves) == 1:
                can_split[worst] = False
                continue
            # Each half keeps as much of the error as it has of the scatter.
            shares = [_scatter(points[stage][half]) / _scatter(points[stage][days]) for half in halves]
            self.groups[worst : worst + 1] = [(stage, half) for half in halves]
            estimates[worst : worst + 1] = [estimates[worst] * share for share in shares]
            can_split[worst : worst + 1] = [len(half) > 1 for half in halves]
        return len(self.groups) > count_before

    def _points_with_prices(self, stage: int, prices: dict[Day, np.ndarray], sized: pypsa.Network) -> np.ndarray:
        """A mean is wrong where a price moves with an injection, so a bus counts by how much its injection varies."""
        table = np.array([prices[stage, name] for name in self._stages[stage].names], float)
        if table.any():
            largest = np.percentile(np.abs(table[table != 0]), _PRICE_PERCENTILE)
            table = table.clip(-largest, largest)
        spread = _spread_of_injections(self._year.grid, self._year.timelines[stage - 1], sized)
        table *= spread + _LEAST_BUS_WEIGHT * (spread.max() or 1.0)
        price_points = _normalised(with_fewer_coordinates(table.reshape(len(table), -1)))
        return np.hstack([self._stages[stage].points, _WEIGHT_OF_PRICES * price_points])

    def _name(self, stage: int, days: np.ndarray) -> str:
        first = str(self._stages[stage].names[days[0]])
        return first if len(days) == 1 else f"mean of {first} and {len(days) - 1} more"


def _as_data(year: Horizon, timeline: Timeline) -> Year:
    """All series, with every load among them, so that there are some even where nothing varies."""
    if timeline.steps.groupby("day").size().nunique() > 1:
        raise InputError("the days of a whole year must all have the same number of steps")
    data = as_year(year.grid, timeline.with_series(LOAD, timeline.dense(year.grid, LOAD)))
    return replace(data, values=np.nan_to_num(data.values, posinf=0.0, neginf=0.0))


def _spread_of_injections(n: pypsa.Network, timeline: Timeline, sized: pypsa.Network) -> np.ndarray:
    """By bus, the standard deviation in MW of the available output less the load."""
    units = n.generators
    mw = units.p_nom.where(~units.p_nom_extendable, sized.generators.p_nom_opt.reindex(units.index))
    injections = pd.concat([timeline.dense(n, AVAILABLE) * mw, -timeline.dense(n, LOAD)], axis=1)
    by_bus = injections.T.groupby(np.append(units.bus, n.loads.bus)).sum()
    return by_bus.std(axis=1).reindex(n.buses.index).fillna(0.0).to_numpy()


def _first_groups(stage: _Stage, data: Year, count: int) -> list[np.ndarray]:
    """The extreme days alone, and about `count` groups of the others."""
    extreme = list(extreme_days(data))
    ordinary = np.setdiff1d(np.arange(len(stage.names)), extreme)
    groups = clusters(stage.points, ordinary, count) if len(ordinary) else []
    by_kind = [days[stage.kinds[days] == kind] for days in groups for kind in np.unique(stage.kinds[days])]
    if len(by_kind) <= _MOST_GROWTH_BY_KINDS * count:
        groups = by_kind
    return [*groups, *(np.array([day]) for day in extreme)]


def _extremeness(data: Year) -> np.ndarray:
    load = data.values @ data.load
    net_load = load - data.values @ data.supply
    measures = pd.DataFrame([load.max(axis=1), net_load.max(axis=1), -net_load.min(axis=1)]).T
    return measures.rank(pct=True).max(axis=1).to_numpy()


def _scatter(points: np.ndarray) -> float:
    return float(((points - points.mean(axis=0)) ** 2).sum())


def _normalised(points: np.ndarray) -> np.ndarray:
    return points / (np.sqrt(_scatter(points)) or 1.0)
