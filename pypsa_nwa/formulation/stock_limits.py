"""What a stage draws from a stock must fit the stock, and counts toward the network's limits on energy."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_nwa.formulation import storage
from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import add_to_global_constraint, dispatch_of, exists, size_of, variable_of
from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.assets.stocks import STORAGE, counted_in, year_starts
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import NOMINAL


def add_stock_limits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """PyPSA does both by itself for a network with periods that is planned on its own snapshots."""
    horizon, has_typical_days = setup.horizon, setup.study.days.separate
    if horizon.has_own_periods and not has_typical_days:
        return
    for component, names in horizon.stocks.items():
        stocks = axis("name", names[setup.network.c[component].static.active[names]])
        if stocks.empty:
            continue
        keys = STORAGE[component]
        level = level_of(m, axes, component, stocks)
        initial = labelled(horizon.grid.c[component].static[keys.initial][stocks], stocks)
        if has_typical_days:
            drawn_in_stage = _draw_on_typical_days(m, setup, axes, component, level)
        else:
            last_level = axes.at_end_of_stage(level)
            drawn_in_stage = -last_level + initial * exists(last_level)
        count_in_limits(m, setup, axes, component, stocks, drawn_in_stage)


def level_of(m: linopy.Model, axes: Axes, kind: str, names: pd.Index) -> linopy.Variable:
    """By snapshot and name, that of some storage units, stores or sites at the end of each step."""
    if kind != SITE:
        return dispatch_of(m, axes, f"{kind}-{STORAGE[kind].level}", names)
    labels = m[storage.LEVEL].labels.sel(site=list(names)).transpose("snapshot", ...).to_numpy()
    return variable_of(m, storage.LEVEL, axes.by_snapshot(labels, names))


def _drawn_name(kind: str) -> str:
    return f"nwa_storage_drawn_{kind.lower().replace(' ', '_')}"


def drawn_of(m: linopy.Model, axes: Axes, kind: str, names: pd.Index) -> linopy.Variable:
    """By snapshot and name, the variable of `add_drawn`. It is absent for storage that ends each day where it began."""
    return dispatch_of(m, axes, _drawn_name(kind), names)


def add_drawn(m: linopy.Model, axes: Axes, kind: str, level: linopy.Variable) -> linopy.Variable:
    """Let each day start so much above where it ends. The variable is there in each day's first step."""
    no_limit = axes.by_snapshot(np.inf, level.indexes["name"])
    drawn = m.add_variables(-no_limit, no_limit, name=_drawn_name(kind), mask=exists(level) & axes.starts_day)
    name, dim = (storage.BALANCE, "site") if kind == SITE else (f"{kind}-energy_balance", "name")
    balance = m.constraints[name]
    balance.update(lhs=balance.lhs + dispatch_of(m, axes, drawn.name, axis(dim, balance.indexes[dim])))
    return drawn


def _draw_on_typical_days(
    m: linopy.Model, setup: Setup, axes: Axes, component: str, level: linopy.Variable
) -> linopy.LinearExpression:
    """Returns what each stage draws in all. A cyclic reservoir must end its year where it began."""
    horizon, prefix, stocks = setup.horizon, f"nwa_{component.lower()}", level.indexes["name"]
    drawn, static = add_drawn(m, axes, component, level), horizon.grid.c[component].static.loc[stocks]
    drawn_in_stage = (drawn * _occurrences(setup, axes)).sum("snapshot")
    is_cyclic = labelled(year_starts(horizon.grid, component, horizon.has_own_periods).is_cyclic[stocks], stocks)
    if is_cyclic.any():
        m.add_constraints(
            drawn_in_stage == 0, name=f"{prefix}_cycle", mask=axes.at_end_of_stage(exists(level)) & is_cyclic
        )

    size = size_of(m, static, component, NOMINAL[component], stocks)
    has_limits = np.isfinite(size.const)
    size = size.where(has_limits).fillna(0)
    level_at_start = axes.step_before(level) + drawn
    _, level_at_end_of_year = stock_levels(m, setup, axes, component, stocks)
    for side, sense, share in zip(
        ("lower", "upper"), (">=", "<="), level_limits(setup, axes, component, stocks), strict=True
    ):
        # A stock of infinite size keeps only its limits of zero.
        binds = np.isfinite(share) & (has_limits | (share == 0))
        limit = size * share.where(binds, 0.0)
        m.add_constraints(level_at_start - limit, sense, 0, name=f"{prefix}_start_{side}", mask=exists(drawn) & binds)
        has_row = axes.at_end_of_stage(exists(level) & binds) & ~is_cyclic
        excess = level_at_end_of_year - axes.at_end_of_stage(limit)
        m.add_constraints(excess, sense, 0, name=f"{prefix}_stock_{side}", mask=has_row)
    return drawn_in_stage


def _occurrences(setup: Setup, axes: Axes) -> xr.DataArray:
    """By snapshot and stage, how often its day occurs in that stage's year."""
    weightings = setup.network.snapshot_weightings
    days_per_year = axes.by_snapshot(weightings.generators / weightings.stores)
    return days_per_year * axes.in_stage() / labelled(setup.horizon.repeats, axes.stage)


def stock_levels(
    m: linopy.Model, setup: Setup, axes: Axes, component: str, stocks: pd.Index
) -> tuple[linopy.LinearExpression, linopy.LinearExpression]:
    """By stage, the level of some stocks at the start and at the end of a year of typical days."""
    keys, static = STORAGE[component], setup.horizon.grid.c[component].static.loc[stocks]
    drawn, occurrences = drawn_of(m, axes, component, stocks), _occurrences(setup, axes)
    # A network with periods carries its stock on from one to the next, unless it says otherwise.
    is_carried_on = labelled(setup.horizon.has_own_periods & ~static[f"{keys.initial}_per_period"], stocks)
    earlier = (occurrences.cumsum("stage") - occurrences) * is_carried_on
    initial = labelled(static[keys.initial], stocks)
    return -(drawn * earlier).sum("snapshot") + initial, -(drawn * (earlier + occurrences)).sum("snapshot") + initial


def level_limits(setup: Setup, axes: Axes, component: str, stocks: pd.Index) -> tuple[xr.DataArray, xr.DataArray]:
    """The lowest and the highest level in each snapshot, per unit of the stock's size."""
    n = setup.network
    if component == "StorageUnit":
        return axes.by_snapshot(0.0, stocks), axes.by_snapshot(n.storage_units.max_hours[stocks], stocks)
    lowest, highest = n.get_switchable_as_dense("Store", "e_min_pu"), n.get_switchable_as_dense("Store", "e_max_pu")
    return axes.by_snapshot(lowest[stocks], stocks), axes.by_snapshot(highest[stocks], stocks)


def count_in_limits(
    m: linopy.Model, setup: Setup, axes: Axes, component: str, stocks: pd.Index, drawn_in_stage: linopy.LinearExpression
) -> None:
    """Add what each stage draws to the network's limits on energy and emissions."""
    n, horizon = setup.network, setup.horizon
    years = np.array([stage.year for stage in setup.study.stages])
    for limit in n.global_constraints.itertuples():
        holds_in_stage = np.isnan(limit.investment_period) | (years == limit.investment_period)
        times = labelled(holds_in_stage * horizon.years * horizon.repeats, axes.stage)
        per_mwh = labelled(counted_in(limit, n, n.c[component].static.carrier[stocks]), stocks)
        if (times * per_mwh).any():
            name = f"GlobalConstraint-{limit.Index}"
            # Another stock may have been counted already, and its initial level is then on the right side.
            allowed = m.constraints[name].rhs.item() if name in m.constraints else limit.constant
            add_to_global_constraint(m, limit.Index, (drawn_in_stage * (times * per_mwh)).sum(), limit.sense, allowed)
