"""The operating costs that PyPSA's own objective lacks."""

import linopy
import numpy as np

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import dispatch_of, exists, size_of
from pypsa_nwa.horizon.operating_prices import availability, penalties, present_weights
from pypsa_nwa.horizon.setup import Setup

ALL_CURTAILED = "nwa_all_curtailed"


def add_curtailment_penalty(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Charge `penalty * (available - output)` for each generator whose carrier has a penalty."""
    n = setup.network
    penalty = penalties(n, setup.study)
    for extendable in (False, True):
        units = axis("name", penalty.index[n.generators.p_nom_extendable[penalty.index] == extendable])
        if units.empty:
            continue
        price = axes.by_snapshot(np.outer(present_weights(n), penalty[units]), units)
        output = dispatch_of(m, axes, "Generator-p", units)
        if extendable:
            curtailed = m.add_variables(0 * price, name="nwa_curtailed", mask=exists(output))
            p_nom = size_of(m, n.generators, "Generator", "p_nom", units)
            p_max_pu = axes.by_snapshot(availability(n, units), units)
            m.add_constraints(curtailed + output == p_nom * p_max_pu, name="nwa_curtailment", mask=exists(output))
            m.objective += (price * curtailed).sum()
        else:
            # The penalty on all that is available is a constant. It rides on a variable fixed at 1, so that
            # every solver sees the true total and the true relative gap.
            one = m.add_variables(labelled(1.0, axes.stage), labelled(1.0, axes.stage), name=ALL_CURTAILED)
            m.objective += (one * labelled(penalty_on_all(setup), axes.stage)).sum() - (price * output).sum()


def penalty_on_all(setup: Setup) -> np.ndarray:
    """By stage, the penalty if the generators of fixed size gave nothing."""
    n = setup.network
    penalty = penalties(n, setup.study)
    units = penalty.index[~n.generators.p_nom_extendable[penalty.index]]
    by_snapshot = availability(n, units) @ (penalty * n.generators.p_nom)[units] * present_weights(n)
    return by_snapshot.groupby(setup.steps.stage).sum().to_numpy(float)


def weigh_start_ups(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """PyPSA counts each start and stop once. On a typical day, or in a stage, it recurs."""
    n, horizon = setup.network, setup.horizon
    if setup.study.days.separate:
        times = axes.by_snapshot(present_weights(n) / n.snapshot_weightings.stores)
    elif horizon.has_own_periods:
        times = axes.in_each_snapshot(labelled(horizon.repeats, axes.stage))
    else:
        times = axes.in_each_snapshot(labelled(horizon.repeats * horizon.weights, axes.stage))

    for component in n.components:
        for event in ("start_up", "shut_down"):
            if f"{component.name}-{event}" not in m.variables:
                continue
            units, attribute = axis("name", component.static.query("committable and active").index), f"{event}_cost"
            # These costs can vary over time from PyPSA 1.3 on.
            if attribute in component.dynamic:
                costs = n.get_switchable_as_dense(component.name, attribute)[units]
            else:
                costs = component.static[attribute][units]
            events = dispatch_of(m, axes, f"{component.name}-{event}", units)
            m.objective += ((times - 1) * axes.by_snapshot(costs.to_numpy(float), units) * events).sum()
