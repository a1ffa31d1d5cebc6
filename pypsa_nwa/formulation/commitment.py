"""Minimum up and down times within each day, and the same initial state in each stage.

PyPSA counts minimum times in snapshots from the first to the last. Here they keep their length in
hours whatever the steps, and no start or stop counts beyond its own day or stage.
"""

import numpy as np
import pandas as pd

from pypsa_nwa.formulation.algebra import Algebra

_DIMS = ("snapshot", "name")
_ROUNDING = 1e-6


def add_commitment_within_days(a: Algebra) -> None:
    """Replace PyPSA's rows wherever the snapshots are typical days, or are repeated in several stages."""
    setup = a.setup
    repeated = not setup.horizon.native and len(setup.study.stages) > 1
    if not (repeated or setup.study.days.separate):
        return
    for name in list(a.m.constraints):
        if name.endswith(("-com-up-time", "-com-down-time", "_must_stay_up", "_must_stay_down")):
            a.m.remove_constraints(name)
    for component in setup.network.components:
        if "committable" not in component.defaults.index:
            continue
        units = component.static[component.static.active]
        if units.committable.any():
            _add_minimum_times(a, component.name, units[units.committable])
        if not setup.study.days.separate:
            _repeat_initial_status(a, component.name, units[units.committable])
            _repeat_initial_ramps(a, component.name, units)


def _add_minimum_times(a: Algebra, component: str, units: pd.DataFrame) -> None:
    """A unit is on if it started less than its minimum up time ago, and off if it stopped likewise."""
    steps, a.axes["name"] = a.setup.steps, units.index.to_numpy(object)
    begins = (steps.groupby("block").span.cumsum() - steps.span).to_numpy()
    status = a.labels(f"{component}-status", units.index)
    for event, key, sign, most in (("start_up", "min_up_time", -1, 0), ("shut_down", "min_down_time", 1, 1)):
        least = units[key].to_numpy(float)
        if not least.any():
            continue
        back = np.arange(min(int(np.ceil(least.max() / steps.span.min())), steps.step.max() + 1))
        earlier = (np.arange(len(steps))[:, None] - back).clip(min=0)
        recent = (back <= steps.step.to_numpy()[:, None])[:, None] & (
            (begins[:, None] - begins[earlier])[:, None] < least[:, None] - _ROUNDING
        )
        events = a.labels(f"{component}-{event}", units.index)[earlier].transpose(0, 2, 1)
        name = f"{component}-com-{key.split('_')[1]}-time"
        a.constrain(name, _DIMS, [(1.0 * recent, events), (sign, status)], "<=", most, (status >= 0) & (least > 0))


def _repeat_initial_status(a: Algebra, component: str, units: pd.DataFrame) -> None:
    if units.empty:
        return
    step, a.axes["name"] = a.setup.steps.step.to_numpy()[:, None], units.index.to_numpy(object)
    status, start, stop = (a.labels(f"{component}-{key}", units.index) for key in ("status", "start_up", "shut_down"))
    was_up, was_down = (units[key].to_numpy() > 0 for key in ("up_time_before", "down_time_before"))
    first, prefix = (step == 0) & (a.stage_of > 0)[:, None] & (status >= 0), f"nwa_{component.lower()}"
    a.constrain(f"{prefix}_first_start", _DIMS, [(1, start), (-1, status)], ">=", -1.0 * was_up, first)
    a.constrain(f"{prefix}_first_stop", _DIMS, [(1, stop), (1, status)], ">=", 1.0 * was_up, first)
    stays_up = was_up & (step < (units.min_up_time - units.up_time_before).to_numpy()) & (status >= 0)
    stays_down = was_down & (step < (units.min_down_time - units.down_time_before).to_numpy()) & (status >= 0)
    a.constrain(f"{prefix}_stays_up", _DIMS, [(1, status)], "=", 1, stays_up)
    a.constrain(f"{prefix}_stays_down", _DIMS, [(1, status)], "=", 0, stays_down)


def _repeat_initial_ramps(a: Algebra, component: str, units: pd.DataFrame) -> None:
    """In each later stage's first step, ramp from `p_init`, or from 0 if the unit was down, as in stage 1."""
    n = a.setup.network
    units = units[units.p_init.notna() | (units.up_time_before <= 0)]
    if units.empty:
        return
    a.axes["name"] = units.index.to_numpy(object)
    was_up = 1.0 * (units.up_time_before > 0).to_numpy()
    before, switches = units.p_init.fillna(0).to_numpy() * was_up, units.committable.to_numpy(bool)
    power, status = (a.labels(f"{component}-{key}", units.index) for key in ("p", "status"))
    fixed, size = units.p_nom.where(~units.p_nom_extendable, 0.0).to_numpy(), np.full(len(units), -1)
    if f"{component}-p_nom" in a.m.variables:
        size = a.m[f"{component}-p_nom"].labels.reindex(name=list(units.index), fill_value=-1).to_numpy()
    first = ((a.setup.steps.step.to_numpy() == 0) & (a.stage_of > 0))[:, None] & (power >= 0)
    for way, event, sign in (("up", "start_up", 1), ("down", "shut_down", -1)):
        ramp, jump = (
            n.get_switchable_as_dense(component, f"ramp_limit_{way}")[units.index],
            units[f"ramp_limit_{event}"],
        )
        limited = first & (ramp.notna().to_numpy() | jump.notna().to_numpy())
        ramp, jump = ramp.fillna(1.0).to_numpy(), jump.fillna(1.0).to_numpy()
        # The change allowed, per unit of size, is `always` plus `if_on` times the status.
        if way == "up":
            always, if_on = (ramp - jump * switches) * was_up, jump * switches + 0 * ramp
        else:
            always, if_on = jump * switches * was_up + ramp * ~switches, (ramp - jump) * switches
        terms = [(sign, power), (-if_on * fixed, status), (-always * (size >= 0), size)]
        a.constrain(
            f"nwa_{component.lower()}_first_ramp_{way}", _DIMS, terms, "<=", sign * before + always * fixed, limited
        )
