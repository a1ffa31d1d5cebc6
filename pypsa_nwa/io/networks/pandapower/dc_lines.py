"""The DC lines of a pandapower net."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.io.networks.conversion import (
    add_fixed_losses,
    add_table,
    output_limits,
)
from pypsa_nwa.io.networks.pandapower.costs import marginal_costs
from pypsa_nwa.io.networks.pandapower.elements import element_names, in_service, number_column
from pypsa_nwa.libraries.networks import note


def add_dc_lines(n: pypsa.Network, net: Any, bus_of: pd.Series) -> None:
    """A DC line is dispatched as in pandapower's optimal power flow, or else held as in its power flow."""
    dc, names = net.dcline, element_names(net, "dcline")
    set_point, p_max = number_column(dc, "p_mw", 0), number_column(dc, "max_p_mw", np.nan)
    loss_share, loss_mw = number_column(dc, "loss_percent", 0) / 100, number_column(dc, "loss_mw", 0)
    forward, held = set_point >= 0, p_max.isna()
    # The power flow takes the percentage of what is sent, and the optimal power flow of what arrives.
    efficiency = (1 - loss_share).where(held, 1 / (1 + loss_share))
    fixed_loss = loss_mw.where(held, loss_mw * efficiency)
    low = set_point.abs().where(held, np.minimum(loss_mw, p_max))
    high = set_point.abs().where(held, p_max)
    # The cost is that of the power at from_bus, which is negative where the line runs backwards.
    cost, curved = marginal_costs(
        net,
        "dcline",
        low.where(forward, fixed_loss - high * efficiency),
        high.where(forward, fixed_loss - low * efficiency),
    )
    links = pd.DataFrame(
        {
            "bus0": dc.from_bus.where(forward, dc.to_bus).map(bus_of),
            "bus1": dc.to_bus.where(forward, dc.from_bus).map(bus_of),
            "active": in_service(net, "dcline", ["from_bus", "to_bus"]),
            "efficiency": efficiency,
            "marginal_cost": cost.where(forward, -cost * efficiency),
        }
    )
    links = links.assign(**output_limits(low, high), carrier="DC").set_axis(names)
    add_table(n, "Link", links)
    add_fixed_losses(n, links, fixed_loss.set_axis(names))
    curved |= ~forward & (cost * fixed_loss != 0)
    note(n, "These DC lines are one-way links in the direction of p_mw, fixed unless they have max_p_mw", names)
    note(
        n,
        "These DC lines have a p_mw of 0 and run from from_bus, where pandapower runs them from to_bus",
        names[~held & (set_point == 0)],
    )
    note(n, "These DC lines' cost curves are replaced by their mean slope, with no fixed cost", names[curved])
