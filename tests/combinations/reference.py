"""What a plan costs in plain PyPSA, worked out from the drawn data and the plan's two tables alone.

A network with periods that keeps its own snapshots is solved as it is, with the plan's projects added. Otherwise each
day of each stage is a separate copy of the grid. The copies lie side by side in one network, so one model solves them
all. Their snapshots weigh 1, and each copy's weights are in its costs.
"""

from drawing import network_of
from reference_grid import EVENT_COSTS, apply_study, close_under_a_penalty, separate_copies, side_by_side, whole_network
from reference_money import investment, stage_weights, year_factor
from reference_rules import add_rules


def reference_cost(d, plan):
    """The present cost of a plan with its best dispatch, or None if the built grid cannot be operated."""
    as_it_is = bool(d.periods) and not d.separate
    copies = [whole_network(d, plan)] if as_it_is else separate_copies(d, plan)
    for copy in copies:
        close_under_a_penalty(d, copy.parts)
    constant = sum(apply_study(d, copy) for copy in copies)
    if as_it_is:
        for part in copies[0].parts.values():
            for key in part.keys() & set(EVENT_COSTS):
                part[key] *= year_factor(d)
        n = network_of(copies[0].parts, copies[0].weightings, dict(zip(d.periods, stage_weights(d), strict=True)))
    else:
        n = side_by_side(d, copies)
    n.optimize.create_model(multi_investment_periods=as_it_is, include_objective_constant=False)
    add_rules(n, d, copies)
    _, condition = n.model.solve("highs", io_api="direct", log_to_console=False, mip_rel_gap=1e-8)
    if condition in ("infeasible", "infeasible_or_unbounded"):
        return None
    assert condition == "optimal", condition
    return n.model.objective.value + constant + investment(d, plan)
