"""Over a whole year, storage carries its energy from each day to the next.

`nwa_storage_midnight_*` is the level between two days. A day ends at the mean of the midnights that follow it, and
starts at the mean of those before it. A real day has one of each. For a mean day these rows are sums of those of its
days, so they relax the year.
"""

from typing import Any, NamedTuple

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_nwa.formulation import storage
from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import exists, size_of, variable_of
from pypsa_nwa.formulation.sparse_sums import weighted_sums
from pypsa_nwa.formulation.stock_limits import add_drawn, count_in_limits, level_limits, level_of
from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.assets.stocks import STORAGE, year_starts
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.horizon.time.calendar import OUTSIDE
from pypsa_nwa.libraries.networks import NOMINAL

MIDNIGHT = "midnight"
# A run that occurs more often than this in a year is only a part of one.
_ONCE = 1.01


def midnight_name(kind: str) -> str:
    """The variable of the levels of a component, or of the sites."""
    return f"nwa_storage_midnight_{kind.lower().replace(' ', '_')}"


def carried_names(setup: Setup) -> dict[str, pd.Index]:
    """By kind, the storage of this model that carries its energy from day to day."""
    carried = {**setup.horizon.carried, SITE: setup.horizon.carried[SITE].intersection(setup.sites.index)}
    return {kind: axis("name", names) for kind, names in carried.items() if len(names)}


def carry_levels(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """The new storage must be in the model already."""
    for kind, names in carried_names(setup).items():
        level = level_of(m, axes, kind, names)
        if exists(level).any():
            _Levels(m, setup, axes, kind, level).write()


def held_ends(setup: Setup, kind: str, names: pd.Index) -> dict[str, np.ndarray]:
    """The levels at which windows start and end, by run and asset; NaN where they are free.

    Each key is the end of the name of the constraint that holds them.
    """
    held = setup.horizon.held_levels or {}
    runs = pd.MultiIndex.from_frame(setup.midnights.loc[setup.midnights.before == OUTSIDE, ["stage", "first_day"]])
    return {
        side: held.get((kind, side), pd.DataFrame()).reindex(runs, columns=names).to_numpy(float)
        for side in ("initial", "opening", "closing")
    }


class Openings(NamedTuple):
    """Arrays by run and asset. A run starts from its `initial` level, or if that is NaN where run `after` ends."""

    initial: np.ndarray
    after: np.ndarray


def openings(setup: Setup, kind: str, names: pd.Index, serves: np.ndarray) -> Openings:
    """For the runs in the order of `Setup.midnights`. `serves` is by stage and asset."""
    runs = setup.midnights[setup.midnights.before == OUTSIDE]
    initial, after = np.full((len(runs), len(names)), np.nan), np.tile(np.arange(len(runs))[:, None], len(names))
    if kind != SITE:
        starts = year_starts(setup.horizon.grid, kind, setup.horizon.has_own_periods).loc[names]
        stage, number = runs.stage.to_numpy() - 1, runs.run.to_numpy()
        for run in range(len(runs)):
            for asset, start in enumerate(starts.itertuples()):
                stages = [stage[run]] if start.stands_alone else np.flatnonzero(serves[:, asset]).tolist()
                place = stages.index(stage[run]) if stage[run] in stages else 0
                if place == 0 and not start.is_cyclic:
                    initial[run, asset] = start.initial
                elif stages:
                    earlier = np.flatnonzero(stage == stages[place - 1])
                    after[run, asset] = earlier[np.abs(number[earlier] - number[run]).argmin()]
    return Openings(initial, after)


class _Levels:
    """Those of one kind of storage, whose `level` is by snapshot and name."""

    def __init__(self, m: linopy.Model, setup: Setup, axes: Axes, kind: str, level: linopy.Variable) -> None:
        self._m, self._setup, self._axes, self._kind, self._level = m, setup, axes, kind, level
        self._names, self._nights, self._prefix = level.indexes["name"], setup.midnights, midnight_name(kind)
        self._first = np.flatnonzero(setup.steps.step == 0)
        self._serves = axes.at_end_of_stage(exists(level)).to_numpy()
        self._night = axis(MIDNIGHT, range(len(self._nights)))
        self._opens, self._closes = (np.flatnonzero(self._nights[side] == OUTSIDE) for side in ("before", "after"))
        self._run = axis("run", range(len(self._opens)))
        loss = (
            setup.sites.standing_loss if kind == SITE else setup.network.get_switchable_as_dense(kind, "standing_loss")
        )
        hours = setup.network.snapshot_weightings.stores.to_numpy()[:, None]
        self._kept = ((1 - loss[self._names].to_numpy(float)) ** hours)[self._first]
        no_limit = labelled(np.inf, self._night, self._names)
        is_there = labelled(self._serves[self._nights.stage - 1], self._night, self._names)
        self._at_night = m.add_variables(-no_limit, no_limit, name=self._prefix, mask=is_there)

    def write(self) -> None:
        """Add the rows."""
        initial, after = openings(self._setup, self._kind, self._names, self._serves)
        labels = self._at_night.labels.to_numpy()
        opening, closing = (self._picked(labels[ends], self._run) for ends in (self._opens, self._closes))
        is_window = self._setup.horizon.held_levels is not None
        if is_window:
            initial = self._hold_ends(opening, closing)
        else:
            earlier = self._picked(np.take_along_axis(labels[self._closes], after, axis=0), self._run)
            self._add("cycle", opening - earlier, "=", 0, exists(opening) & self._by_run(np.isnan(initial)))
        has_initial = self._by_run(~np.isnan(initial))
        self._add("initial", opening, "=", self._by_run(np.nan_to_num(initial)), exists(opening) & has_initial)
        self._join_days(has_initial.to_numpy())

        is_limited = np.tile(self._nights.before.duplicated(keep=False).to_numpy()[:, None], len(self._names))
        is_limited[self._opens] = np.isnan(initial)
        self._limit("level", 1 * self._at_night, self._night, self._nights.stage, is_limited)
        if self._kind != SITE and not is_window:
            self._count_what_is_drawn(1 * opening, opening - closing, has_initial.to_numpy())

    def _picked(self, labels: np.ndarray, dim: pd.Index) -> linopy.Variable:
        return variable_of(self._m, self._prefix, labelled(labels, dim, self._names))

    def _by_run(self, values: np.ndarray) -> xr.DataArray:
        return labelled(values, self._run, self._names)

    def _add(self, name: str, left: Any, sense: str, right: Any, where: xr.DataArray) -> None:
        if where.any():
            self._m.add_constraints(1 * left, sense, right, name=f"{self._prefix}_{name}", mask=where)

    def _join_days(self, has_initial: np.ndarray) -> None:
        day, drawn = axis("day", range(len(self._first))), add_drawn(self._m, self._axes, self._kind, self._level)
        last_steps = np.append(self._first[1:], len(self._setup.steps)) - 1
        end = self._picked(self._level.labels.to_numpy()[last_steps], day)
        # As in PyPSA, the first step's standing loss spares an initial level.
        kept = self._kept[self._nights.after]
        kept[self._opens] = np.where(has_initial, 1.0, kept[self._opens])
        means = []
        for side, share in (("before", 1.0), ("after", labelled(kept, self._night, self._names))):
            own = self._nights[self._nights[side] != OUTSIDE]
            shares = own["count"] / own.groupby(side)["count"].transform("sum")
            weights = sparse.csr_array((shares, (own[side], own.index)), (len(day), len(self._night)))
            means.append(weighted_sums(self._at_night * share, MIDNIGHT, weights, day))
        self._add("end", end - means[0], "=", 0, exists(end))
        # Each day's own balance lets its first step follow its last, and `drawn` makes up the difference.
        difference = end * labelled(self._kept, day, self._names) - means[1]
        self._add("start", difference + self._picked(drawn.labels.to_numpy()[self._first], day), "=", 0, exists(end))

    def _hold_ends(self, opening: linopy.Variable, closing: linopy.Variable) -> np.ndarray:
        """Returns the initial levels among them. What is not held is free."""
        values = held_ends(self._setup, self._kind, self._names)
        for side, variable in (("opening", opening), ("closing", closing)):
            is_held = exists(variable) & self._by_run(~np.isnan(values[side]))
            self._add(side, variable, "=", self._by_run(np.nan_to_num(values[side])), is_held)
        return values["initial"]

    def _limit(
        self, name: str, levels: linopy.LinearExpression, dim: pd.Index, stages: pd.Series, where: np.ndarray
    ) -> None:
        """Keep some levels within the widest limits that they have in any step."""
        m, names, stage = self._m, self._names, stages.to_numpy() - 1
        if self._kind == SITE:
            sites = self._setup.sites.loc[names]
            labels = m[storage.TOTAL[1]].labels.sel(site=list(names)).transpose("stage", ...).to_numpy()
            size = 1 * self._picked(labels[stage], dim)
            shares = labelled(0.0, names), labelled((sites.soc_max - sites.soc_min).astype(float), names)
        else:
            size = size_of(
                m, self._setup.network.c[self._kind].static.loc[names], self._kind, NOMINAL[self._kind], names
            )
            lowest, highest = level_limits(self._setup, self._axes, self._kind, names)
            shares = lowest.min("snapshot"), highest.max("snapshot")
        has_limits = np.isfinite(size.const)
        for side, sense, share in zip(("lower", "upper"), (">=", "<="), shares, strict=True):
            binds = np.isfinite(share) & (has_limits | (share == 0))
            limit = size.where(has_limits).fillna(0) * share.where(binds, 0.0)
            self._add(
                f"{name}_{side}", levels - limit, sense, 0, labelled(where & self._serves[stage], dim, names) & binds
            )

    def _count_what_is_drawn(
        self, start: linopy.LinearExpression, drawn: linopy.LinearExpression, has_initial: np.ndarray
    ) -> None:
        """What a run draws counts toward the network's limits on energy, as often as that run occurs in a year."""
        setup, runs = self._setup, self._nights.iloc[self._opens]
        weightings, stage = setup.network.snapshot_weightings.iloc[self._first[runs.after]], runs.stage.to_numpy()
        # A mean day has the weights of all its days.
        day_count = self._nights.groupby("after")["count"].sum()[runs.after].to_numpy()
        times = (weightings.generators / weightings.stores).to_numpy() / day_count / setup.horizon.repeats[stage - 1]
        if setup.study.days.year is None:
            times = np.where(runs.stage.duplicated(keep=False), times, 1.0)
        drawn = drawn * labelled(times, self._run)
        self._limit("year", start - drawn, self._run, runs.stage, has_initial & (times > _ONCE)[:, None])
        static = setup.horizon.grid.c[self._kind].static.loc[self._names]
        is_counted = labelled(~static[STORAGE[self._kind].cyclic], self._names)
        in_stage = labelled(stage, self._run) == labelled(self._axes.stage, self._axes.stage)
        count_in_limits(
            self._m, setup, self._axes, self._kind, self._names, (drawn * (in_stage * is_counted)).sum("run")
        )
