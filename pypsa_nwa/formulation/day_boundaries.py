"""Nothing crosses from one typical day or stage to the next: no energy, no ramp, no commitment."""

import numpy as np

from pypsa_nwa.formulation.algebra import Algebra, terms_of
from pypsa_nwa.horizon.assets.stocks import STORAGE


def separate_days(a: Algebra) -> None:
    """Cut the ties that PyPSA's own constraints make between consecutive snapshots of different days."""
    setup = a.setup
    first, before = setup.bounds_of_days()
    separate = setup.study.days.separate
    if setup.horizon.native and not separate:
        return
    # The network's initial output and status still apply to its own first snapshot.
    cut = first if separate else first & (np.arange(len(first)) > 0)
    for name in list(a.m.constraints) if cut.any() else []:
        if "-ramp_limit_" in name or "-com-transition-" in name:
            a.drop_rows(name, cut)
    for component, keys in STORAGE.items():
        if separate and f"{component}-energy_balance" in a.m.constraints:
            _close_each_day(a, component, keys.level, first, before)
    if not setup.horizon.native and len(setup.study.stages) > 1:
        _repeat_energy_limits(a)


def _close_each_day(a: Algebra, component: str, level: str, first: np.ndarray, before: np.ndarray) -> None:
    """Let a day's first step follow that day's last, in place of the step before it in the stage."""
    constraint = a.m.constraints[f"{component}-energy_balance"]
    a.axes["name"] = constraint.coords["name"].to_numpy()
    levels = a.labels(f"{component}-{level}", a.axes["name"])
    coeffs, labels = terms_of(constraint)
    foreign = np.isin(labels, levels[levels >= 0]) & (labels != levels[..., None]) & first[:, None, None]
    labels = np.where(foreign, levels[before][..., None], labels)
    constraint.update(lhs=a.expression(("snapshot", "name"), [(coeffs, labels)]))


def _repeat_energy_limits(a: Algebra) -> None:
    """A generator's limit on its energy in a network without periods holds in each stage."""
    n = a.setup.network
    hours = n.snapshot_weightings.generators.to_numpy() * (a.stage_of == np.arange(len(a.axes["stage"]))[:, None])
    for key, sign in (("e_sum_min", ">="), ("e_sum_max", "<=")):
        if (name := f"Generator-{key}") in a.m.constraints:
            limits = n.generators[key][np.isfinite(n.generators[key])]
            a.axes["name"] = limits.index.to_numpy(object)
            output = a.labels("Generator-p", limits.index)
            a.m.remove_constraints(name)
            a.constrain(
                f"nwa_{key}",
                ("stage", "name"),
                [(hours[:, None], output.T[None])],
                sign,
                limits,
                hours @ (output >= 0) > 0,
            )
