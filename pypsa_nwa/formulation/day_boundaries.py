"""No ramp, commitment or energy crosses from one day or stage to the next. `year_levels.py` lets energy do so again."""

import linopy
import numpy as np

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import dispatch_of, drop_rows, exists
from pypsa_nwa.horizon.assets.stocks import STORAGE
from pypsa_nwa.horizon.setup import Setup


def separate_days(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Cut the ties that PyPSA's own constraints make between consecutive snapshots of different days."""
    has_typical_days = setup.study.days.separate
    if not (has_typical_days or setup.repeats_stages):
        return
    # Without typical days, the network's initial output and status still apply to its very first snapshot.
    is_cut = axes.starts_day if has_typical_days else axes.starts_day & (axes.stage_of > 1)
    for name in list(m.constraints):
        if "-ramp_limit_" in name or "-com-transition-" in name:
            drop_rows(m, name, is_cut)
    for component, keys in STORAGE.items():
        if has_typical_days and f"{component}-energy_balance" in m.constraints:
            _close_each_day(m, axes, component, keys.level)
    if setup.repeats_stages:
        _repeat_energy_limits(m, setup, axes)


def _close_each_day(m: linopy.Model, axes: Axes, component: str, level_name: str) -> None:
    """In PyPSA's energy balance, let a day's first step follow that day's last, and not the day before."""
    balance = m.constraints[f"{component}-energy_balance"]
    level = dispatch_of(m, axes, f"{component}-{level_name}", axis("name", balance.indexes["name"]))
    is_a_level = balance.vars.isin(level.labels.to_numpy()[exists(level)])
    is_from_another_day = is_a_level & (balance.vars != level.labels) & axes.starts_day
    variables = balance.vars.where(~is_from_another_day, axes.step_before(level).labels)
    balance.update(lhs=balance.lhs.assign(vars=variables))


def _repeat_energy_limits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """A generator's limit on its energy in a network without periods holds in each stage."""
    n = setup.network
    for attribute, sense in (("e_sum_min", ">="), ("e_sum_max", "<=")):
        if f"Generator-{attribute}" not in m.constraints:
            continue
        m.remove_constraints(f"Generator-{attribute}")
        limits = n.generators[attribute][np.isfinite(n.generators[attribute])]
        units = axis("name", limits.index)
        output = dispatch_of(m, axes, "Generator-p", units)
        hours = axes.by_snapshot(n.snapshot_weightings.generators) * axes.in_stage()
        serves = (hours * exists(output)).sum("snapshot") > 0
        energy = (hours * output).sum("snapshot")
        m.add_constraints(energy, sense, labelled(limits, units), name=f"nwa_{attribute}", mask=serves)
