"""The operating costs that PyPSA's own objective lacks."""

import numpy as np
import pandas as pd

from pypsa_nwa.formulation.algebra import Algebra
from pypsa_nwa.horizon.operating_prices import availability, penalties, present_weights

CONSTANT = "nwa_all_curtailed"


def add_curtailment_penalty(a: Algebra) -> None:
    """Charge for available output that is not used.

    For a unit of fixed size this is a constant less a reward for output. The constant rides on a
    variable fixed at 1, so that every solver sees the true total and the true relative gap.
    """
    n, study = a.setup.network, a.setup.study
    penalty = penalties(n, study)
    available, units = availability(n, penalty.index), n.generators.loc[penalty.index]
    price = np.outer(present_weights(n), penalty)
    grows = units.p_nom_extendable.to_numpy(bool)
    output = a.labels("Generator-p", units.index)
    if (~grows).any():
        a.charge(-price[:, ~grows], output[:, ~grows])
        worst = (price * available * units.p_nom).to_numpy()[:, ~grows].sum(axis=1)
        a.charge(np.bincount(a.stage_of, worst), a.variable(CONSTANT, ["stage"], 1, 1))
    if grows.any():
        a.axes["name"] = names = units.index[grows].to_numpy(object)
        dims, output = ("snapshot", "name"), output[:, grows]
        spare = a.variable("nwa_curtailed", dims, where=output >= 0)
        size = a.m["Generator-p_nom"].labels.sel(name=names).to_numpy()
        a.constrain(
            "nwa_curtailment",
            dims,
            [(1, spare), (1, output), (-available[names], size)],
            "=",
            where=output >= 0,
        )
        a.charge(price[:, grows], spare)


def weigh_start_ups(a: Algebra) -> None:
    """PyPSA counts each start and stop once. On a typical day, or in a stage, it recurs."""
    n, separate = a.setup.network, a.setup.study.days.separate
    horizon = a.setup.horizon
    if separate:
        times = present_weights(n) / n.snapshot_weightings.stores
    else:
        times = pd.Series((horizon.repeats * (1.0 if horizon.native else horizon.weights))[a.stage_of])
    for component in n.components:
        for event in ("start_up", "shut_down"):
            if f"{component.name}-{event}" in a.m.variables:
                names, key = component.static.query("committable and active").index, f"{event}_cost"
                varies = key in component.dynamic
                price = (n.get_switchable_as_dense(component.name, key) if varies else component.static[key])[names]
                a.charge(
                    (times.to_numpy()[:, None] - 1) * price.to_numpy(float),
                    a.labels(f"{component.name}-{event}", names),
                )
