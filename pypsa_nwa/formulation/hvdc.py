"""The losses of new HVDC links. `circuits.py` has their flow, as it is sent, and this takes the loss from what arrives.

Sending both ways at once would burn energy, so a switch lets through one direction only.
"""

import linopy
import numpy as np

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.circuits import FLOW, IN_SERVICE
from pypsa_nwa.formulation.exclusivity import Switch, add_switch
from pypsa_nwa.formulation.pypsa_model import add_to_balances
from pypsa_nwa.horizon.setup import Setup

FORWARD, BACK = "nwa_hvdc_forward", "nwa_hvdc_back"


def add_hvdc_losses(m: linopy.Model, setup: Setup, axes: Axes) -> list[Switch]:
    """The candidate circuits must be in the model already."""
    links = setup.circuits[setup.circuits.efficiency < 1]
    if links.empty:
        return []
    link = axis("circuit", links.index)
    forward = m.add_variables(axes.by_snapshot(0.0, link), name=FORWARD)
    back = m.add_variables(axes.by_snapshot(0.0, link), name=BACK)
    flow = m[FLOW].sel(circuit=link)
    m.add_constraints((flow * flow.coords["count"]).sum("count") == forward - back, name="nwa_hvdc_directions")

    rating = axes.by_snapshot(setup.limits[link], link)
    units = axes.in_each_snapshot(m[IN_SERVICE].sel(circuit=link).sum("number"))
    m.add_constraints(forward + back <= units * rating, name="nwa_hvdc_power")

    loss = labelled(1 - links.efficiency.to_numpy(float), link)
    add_to_balances(m, -forward * loss, "circuit", links.bus1)
    add_to_balances(m, -back * loss, "circuit", links.bus0)
    most = rating * labelled(np.array(links.max_new, float), link)
    return [add_switch(m, "nwa_hvdc", forward, back, most, most)]
