"""Nothing crosses from one typical day or stage to the next: no energy, no ramp, no commitment."""

import numpy as np

from pypsa_nwa.model.algebra import Algebra, terms_of

_LEVELS = {"StorageUnit": "state_of_charge", "Store": "e"}


def separate_days(a: Algebra) -> None:
    """Cut the ties that PyPSA's own constraints make between consecutive snapshots of different days."""
    setup = a.setup
    first, before = setup.bounds_of_days()
    separate = setup.study.days.separate
    if setup.horizon.native and not separate:
        return
    # The network's initial output and status still apply to its own first snapshot.
    cut = first if separate else first & (np.arange(len(first)) > 0)
    afresh = separate | (a.stage_of > 0)
    for name in list(a.m.constraints) if cut.any() else []:
        if "-ramp_limit_" in name or "-com-transition-" in name:
            a.drop_rows(name, cut)
        elif name.endswith("_must_stay_up") or name.endswith("_must_stay_down"):
            a.drop_rows(name, afresh)
        elif name.endswith(("-com-up-time", "-com-down-time")):
            _forget_other_days(a, name, afresh)
    for component, level in _LEVELS.items():
        if separate and f"{component}-energy_balance" in a.m.constraints:
            _close_each_day(a, component, level, first, before)
    if not setup.horizon.native and len(setup.study.stages) > 1:
        _repeat_energy_limits(a)


def _forget_other_days(a: Algebra, name: str, afresh: np.ndarray) -> None:
    """Count only the same day's starts and stops toward minimum up and down times.

    PyPSA 1.4 has those from before the first snapshot on the right side. They do not count where `afresh` holds.
    """
    block = a.setup.steps.block.to_numpy()
    constraint = a.m.constraints[name]
    block_of = np.full(a.m.shape[1] + 1, -1)
    for attribute in ("status", "start_up", "shut_down"):
        block_of[a.labels(f"{name.split('-')[0]}-{attribute}", constraint.indexes["name"])] = block[:, None]
    # These rows look backward, so a row's own day is the latest among its terms.
    days = constraint.vars.copy(data=block_of[constraint.vars])
    rhs = constraint.rhs.transpose("snapshot", "name")
    rhs = rhs.copy(data=np.where(afresh[-len(rhs) :, None], float(name.endswith("down-time")), rhs))
    constraint.update(coeffs=constraint.coeffs.where(days == days.max("_term"), 0), rhs=rhs)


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
