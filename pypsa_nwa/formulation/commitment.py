"""Minimum up and down times within each day, and the same initial state in each stage.

PyPSA counts minimum times in snapshots from the first to the last. Here they keep their length in
hours whatever the steps, and no start or stop counts beyond its own day or stage.
"""

import math

import linopy
import pandas as pd
import xarray as xr

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import dispatch_of, exists, size_of
from pypsa_nwa.horizon.setup import Setup

# Steps such as thirds of an hour do not add up exactly.
_ROUNDING = 1e-6


def add_commitment_within_days(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Replace PyPSA's rows wherever the snapshots are typical days, or are repeated in several stages."""
    has_typical_days = setup.study.days.separate
    if not (has_typical_days or setup.repeats_stages):
        return
    for name in list(m.constraints):
        if name.endswith(("-com-up-time", "-com-down-time", "_must_stay_up", "_must_stay_down")):
            m.remove_constraints(name)
    for component in setup.network.components:
        if "committable" not in component.defaults.index:
            continue
        units = component.static[component.static.active]
        committable = units[units.committable]
        with_first_ramp = units[units.p_init.notna() | (units.up_time_before <= 0)]
        if len(committable):
            _add_minimum_times(m, setup, axes, component.name, committable)
        if len(committable) and not has_typical_days:
            _repeat_initial_status(m, setup, axes, component.name, committable)
        if len(with_first_ramp) and not has_typical_days:
            _repeat_initial_ramps(m, setup, axes, component.name, with_first_ramp)


def _add_minimum_times(m: linopy.Model, setup: Setup, axes: Axes, component: str, units: pd.DataFrame) -> None:
    """A unit is on if it started less than its minimum up time ago, and off if it stopped likewise."""
    names = axis("name", units.index)
    status = dispatch_of(m, axes, f"{component}-status", names)
    min_up_time, min_down_time = labelled(units.min_up_time, names), labelled(units.min_down_time, names)
    if min_up_time.any():
        starts = _recent(setup, axes, dispatch_of(m, axes, f"{component}-start_up", names), min_up_time)
        m.add_constraints(starts <= status, name=f"{component}-com-up-time", mask=exists(status) & (min_up_time > 0))
    if min_down_time.any():
        stops = _recent(setup, axes, dispatch_of(m, axes, f"{component}-shut_down", names), min_down_time)
        has_row = exists(status) & (min_down_time > 0)
        m.add_constraints(stops <= 1 - status, name=f"{component}-com-down-time", mask=has_row)


def _recent(setup: Setup, axes: Axes, events: linopy.Variable, window: xr.DataArray) -> linopy.LinearExpression:
    """The sum of the same day's events that are less than `window` of the network's own snapshots ago."""
    steps = setup.steps
    time = axes.by_snapshot(steps.groupby("block").span.cumsum() - steps.span)
    step = axes.by_snapshot(steps.step)
    most_steps = min(math.ceil(window.max().item() / steps.span.min()), steps.step.max() + 1)
    terms = []
    for steps_back in range(most_steps):
        is_recent = (step >= steps_back) & (time - time.shift(snapshot=steps_back) < window - _ROUNDING)
        terms.append(events.shift(snapshot=steps_back) * (1.0 * is_recent))
    return linopy.merge(terms)


def _repeat_initial_status(m: linopy.Model, setup: Setup, axes: Axes, component: str, units: pd.DataFrame) -> None:
    """Each stage starts from the unit's `up_time_before` and `down_time_before`."""
    names, prefix = axis("name", units.index), f"nwa_{component.lower()}"
    status = dispatch_of(m, axes, f"{component}-status", names)
    start_up = dispatch_of(m, axes, f"{component}-start_up", names)
    shut_down = dispatch_of(m, axes, f"{component}-shut_down", names)
    was_up, was_down = labelled(units.up_time_before > 0, names), labelled(units.down_time_before > 0, names)

    starts_later_stage = axes.starts_day & (axes.stage_of > 1) & exists(status)
    m.add_constraints(start_up >= status - 1.0 * was_up, name=f"{prefix}_first_start", mask=starts_later_stage)
    m.add_constraints(shut_down + status >= 1.0 * was_up, name=f"{prefix}_first_stop", mask=starts_later_stage)

    step = axes.by_snapshot(setup.steps.step)
    stays_up = exists(status) & was_up & (step < labelled(units.min_up_time - units.up_time_before, names))
    stays_down = exists(status) & was_down & (step < labelled(units.min_down_time - units.down_time_before, names))
    if stays_up.any():
        m.add_constraints(status == 1, name=f"{prefix}_stays_up", mask=stays_up)
    if stays_down.any():
        m.add_constraints(status == 0, name=f"{prefix}_stays_down", mask=stays_down)


def _repeat_initial_ramps(m: linopy.Model, setup: Setup, axes: Axes, component: str, units: pd.DataFrame) -> None:
    """In each later stage's first step, ramp from `p_init`, or from 0 if the unit was down, as in stage 1.

    No unit here is both committable and extendable, so one of `p_nom` and `status` is always a number.
    """
    n, names, prefix = setup.network, axis("name", units.index), f"nwa_{component.lower()}"
    power = dispatch_of(m, axes, f"{component}-p", names)
    p_nom = size_of(m, units, component, "p_nom", names)
    is_committable = labelled(1.0 * units.committable, names)
    status = dispatch_of(m, axes, f"{component}-status", names)
    running_mw = status * labelled(units.p_nom, names) + p_nom * (1 - is_committable)

    was_up = labelled(1.0 * (units.up_time_before > 0), names)
    mw_before, power_before = p_nom * was_up, labelled(units.p_init.fillna(0), names) * was_up
    starts_later_stage = axes.starts_day & (axes.stage_of > 1) & exists(power)

    up = axes.by_snapshot(n.get_switchable_as_dense(component, "ramp_limit_up")[names], names)
    start_up = labelled(units.ramp_limit_start_up, names)
    if (is_limited := starts_later_stage & (up.notnull() | start_up.notnull())).any():
        most_rise = mw_before * up.fillna(1) + (running_mw - mw_before) * (start_up.fillna(1) * is_committable)
        m.add_constraints(power - power_before <= most_rise, name=f"{prefix}_first_ramp_up", mask=is_limited)

    down = axes.by_snapshot(n.get_switchable_as_dense(component, "ramp_limit_down")[names], names)
    shut_down = labelled(units.ramp_limit_shut_down, names)
    if (is_limited := starts_later_stage & (down.notnull() | shut_down.notnull())).any():
        most_fall = running_mw * down.fillna(1) + (mw_before - running_mw) * (shut_down.fillna(1) * is_committable)
        m.add_constraints(-power + power_before <= most_fall, name=f"{prefix}_first_ramp_down", mask=is_limited)
