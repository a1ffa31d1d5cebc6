"""How far each unit can raise and lower its power after an outage.

`nwa_reserve_up` and `nwa_reserve_down` serve all outages of a step, as only one happens at a time.
"""

from collections.abc import Callable

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_nwa.formulation import flexibility, storage
from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import dispatch_of, exists, size_of
from pypsa_nwa.formulation.sparse_sums import sums_by_group
from pypsa_nwa.formulation.stock_limits import drawn_of, stock_levels
from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.assets.stocks import year_starts
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY
from pypsa_nwa.horizon.security.responders import LEAST_KEPT, ramp_shares
from pypsa_nwa.horizon.setup import Setup

UP, DOWN = "nwa_reserve_up", "nwa_reserve_down"


def add_reserves(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Limit the reserves by each unit's power, ramps and energy."""
    units, security = setup.responders(), setup.study.security
    if units.empty or security is None:
        return
    responder = axis("responder", units.index)
    serves = np.ones((len(setup.steps), len(units)), bool)
    for component, own in units[units.component.isin(["Generator", "StorageUnit"])].groupby("component"):
        variable = "Generator-p" if component == "Generator" else "StorageUnit-p_dispatch"
        serves[:, own.index] = exists(dispatch_of(m, axes, variable, axis("name", own.name)))
    may_rise = (units.component != "Generator").to_numpy() | (security.response == "corrective")
    zero = axes.by_snapshot(0.0, responder)
    m.add_variables(zero, name=UP, mask=axes.by_snapshot(serves & may_rise, responder))
    m.add_variables(
        zero, name=DOWN, mask=axes.by_snapshot(serves & (units.component != FLEXIBILITY).to_numpy(), responder)
    )

    limiters: dict[str, Callable[..., None]] = {
        "Generator": limit_generators,
        "StorageUnit": _limit_storage_units,
        SITE: _limit_sites,
        FLEXIBILITY: _limit_contracts,
    }
    for component, own in units.groupby("component", sort=False):
        names = axis("name", own.name)
        up, down = (
            m[name].isel(responder=own.index).rename(responder="name").assign_coords(name=names) for name in (UP, DOWN)
        )
        limiters[component](m, setup, axes, names, up, down)


def _limit(
    m: linopy.Model,
    name: str,
    reserve: linopy.Variable | None,
    most: linopy.LinearExpression,
    where: xr.DataArray | bool = True,
) -> None:
    """`reserve <= most`, wherever there is a reserve and a finite limit."""
    if reserve is None:
        return
    has_row = exists(reserve) & np.isfinite(most.const) & where
    if has_row.any():
        m.add_constraints(reserve <= most.where(has_row).fillna(0), name=f"nwa_reserve_{name}", mask=has_row)


def _series(setup: Setup, axes: Axes, component: str, attribute: str, names: pd.Index) -> xr.DataArray:
    return axes.by_snapshot(setup.network.get_switchable_as_dense(component, attribute)[names].to_numpy(float), names)


def limit_generators(
    m: linopy.Model,
    setup: Setup,
    axes: Axes,
    names: pd.Index,
    up: linopy.Variable | None,
    down: linopy.Variable | None,
    kind: str = "generator",
) -> None:
    """Keep `up` and `down` within each unit's power and ramps. A committable unit that is off stays off."""
    units, security = setup.network.generators.loc[names], setup.study.security
    assert security is not None
    power, status = dispatch_of(m, axes, "Generator-p", names), dispatch_of(m, axes, "Generator-status", names)
    always_on = units.assign(p_nom=units.p_nom.where(~units.committable, 0.0))
    running_mw = status * labelled(units.p_nom.where(units.committable, 0.0), names) + size_of(
        m, always_on, "Generator", "p_nom", names
    )
    _limit(m, f"{kind}_up", up, running_mw * _series(setup, axes, "Generator", "p_max_pu", names) - power)
    _limit(m, f"{kind}_down", down, power - running_mw * _series(setup, axes, "Generator", "p_min_pu", names))
    if security.minutes is None:
        return
    share = axes.by_snapshot(ramp_shares(setup.network, security.minutes))
    for direction, reserve in (("up", up), ("down", down)):
        ramp = share * _series(setup, axes, "Generator", f"ramp_limit_{direction}", names)
        _limit(m, f"{kind}_ramp_{direction}", reserve, running_mw * ramp.fillna(0), ramp.notnull())


def _limit_storage_units(
    m: linopy.Model, setup: Setup, axes: Axes, names: pd.Index, up: linopy.Variable, down: linopy.Variable
) -> None:
    units = setup.network.storage_units.loc[names]
    size = size_of(m, units, "StorageUnit", "p_nom", names)
    discharge, charge, spill, level = (
        1 * dispatch_of(m, axes, f"StorageUnit-{key}", names)
        for key in ("p_dispatch", "p_store", "spill", "state_of_charge")
    )
    power = discharge - charge
    _limit(m, "unit_up", up, -power + size * _series(setup, axes, "StorageUnit", "p_max_pu", names))
    _limit(m, "unit_down", down, power - size * _series(setup, axes, "StorageUnit", "p_min_pu", names))

    *efficiencies, inflow, standing_loss = (
        _series(setup, axes, "StorageUnit", key, names)
        for key in ("efficiency_dispatch", "efficiency_store", "inflow", "standing_loss")
    )
    # The unit's own balance says where a step began: at its initial level, or where another step or period ended.
    hours = axes.by_snapshot(setup.network.snapshot_weightings.stores)
    drawn = discharge * (1 / efficiencies[0]) - charge * efficiencies[1] + spill - inflow
    before = (level + drawn * hours) * (1 / ((1 - standing_loss) ** hours).clip(min=LEAST_KEPT))
    _hold_energy(m, setup, "unit", up, down, (before, level), size * labelled(units.max_hours, names), *efficiencies)
    is_cyclic = (
        year_starts(setup.horizon.grid, "StorageUnit", setup.horizon.has_own_periods).is_cyclic[names].to_numpy()
    )
    if setup.study.days.separate and (is_stock := names.isin(setup.horizon.stocks["StorageUnit"]) & ~is_cyclic).any():
        _hold_stock(
            m, setup, axes, axis("name", names[is_stock]), up.isel(name=is_stock), efficiencies[0].isel(name=is_stock)
        )


def _hold_stock(
    m: linopy.Model, setup: Setup, axes: Axes, names: pd.Index, up: linopy.Variable, efficiency: xr.DataArray
) -> None:
    """Typical days have no order, so a stock can count only on what it holds at both ends of its year."""
    assert setup.study.security is not None
    held = m.add_variables(labelled(0.0, axes.stage, names), name="nwa_reserve_stock")
    serves = axes.at_end_of_stage(exists(up))
    for when, level in zip(("start", "end"), stock_levels(m, setup, axes, "StorageUnit", names), strict=True):
        m.add_constraints(held - level <= 0, name=f"nwa_reserve_stock_at_{when}", mask=serves)
    _limit(m, "stock_energy", up, axes.in_each_snapshot(held) * (efficiency / setup.study.security.hours))


def _limit_sites(
    m: linopy.Model, setup: Setup, axes: Axes, names: pd.Index, up: linopy.Variable, down: linopy.Variable
) -> None:
    sites = setup.sites.loc[names]

    def of_sites(name: str) -> linopy.Variable:
        return m[name].sel(site=list(names)).rename(site="name")

    mw, mwh = (axes.in_each_snapshot(of_sites(name)) for name in storage.TOTAL)
    power, level = of_sites(storage.DISCHARGE) - of_sites(storage.CHARGE), 1 * of_sites(storage.LEVEL)
    _limit(m, "storage_up", up, mw - power)
    _limit(m, "storage_down", down, mw + power)
    window = mwh * labelled((sites.soc_max - sites.soc_min).astype(float), names)
    efficiencies = [labelled(sites[f"efficiency_{key}"].astype(float), names) for key in ("dispatch", "store")]
    before = axes.step_before(level)
    if (sites.cycle == "year").any():
        hours = axes.by_snapshot(setup.network.snapshot_weightings.stores)
        kept = (1 - labelled(sites.standing_loss.astype(float), names)) ** hours
        before = before + drawn_of(m, axes, SITE, names) * (1 / kept.clip(min=LEAST_KEPT))
    _hold_energy(m, setup, "storage", up, down, (before, level), window, *efficiencies)


def _limit_contracts(
    m: linopy.Model, setup: Setup, axes: Axes, names: pd.Index, up: linopy.Variable, _down: linopy.Variable
) -> None:
    """Flexible demand responds by reducing more, within its MW, its hours of the day and the load of its bus."""
    assert setup.study.security is not None
    unused_mw = axes.in_each_snapshot(m[flexibility.CONTRACTED]) - m[flexibility.REDUCED]
    unused_mwh = flexibility.energy_left(m, setup, axes)
    for name, most in (("power", unused_mw), ("hours", unused_mwh * (1 / setup.study.security.hours))):
        _limit(m, f"flexibility_{name}", up, most.sel(contract=list(names)).rename(contract="name"))
    load_left = flexibility.load_left(m, setup, axes)
    at_buses = sums_by_group(1 * up, "name", setup.contracts.bus[names], load_left.indexes["bus"])
    m.add_constraints(at_buses <= load_left, name="nwa_reserve_flexibility_load")


def _hold_energy(
    m: linopy.Model,
    setup: Setup,
    kind: str,
    up: linopy.Variable,
    down: linopy.Variable,
    levels: tuple[linopy.LinearExpression, linopy.LinearExpression],
    window: linopy.LinearExpression,
    efficiency_dispatch: xr.DataArray,
    efficiency_store: xr.DataArray,
) -> None:
    """An outage can come at any time in a step, so the energy and the room must be there at its start and its end."""
    assert setup.study.security is not None
    hours = setup.study.security.hours
    # A unit that stores nothing of what it draws needs no room.
    takes_room = efficiency_store > 0
    mw_per_mwh_of_room = 1 / (hours * efficiency_store.where(takes_room, 1.0))
    for when, level in zip(("start", "end"), levels, strict=True):
        _limit(m, f"{kind}_energy_at_{when}", up, level * (efficiency_dispatch / hours))
        _limit(m, f"{kind}_room_at_{when}", down, (-level + window) * mw_per_mwh_of_room, takes_room)
