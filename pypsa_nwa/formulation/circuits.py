"""Whole circuits that obey DC power flow.

`nwa_circuit_in_service[s, c, k]` is 1 if at least k circuits of candidate c serve in stage s.

The flow that one circuit would carry, `(angle across - shift) / x`, is split into parts
`nwa_circuit_flow[t, c, j]`, one for each possible count j of circuits. Only the part of the true
count may be nonzero. For j = 0 it is limited by the most angle that there can be, and carries
nothing; for j >= 1 it is limited by the rating, and carries j times itself. This is the convex hull
of the choices, and every link from a plan to its operation is a bound on one variable.

An HVDC link has the same parts, but none for j = 0, and no angle sets their sum.
"""

import linopy
import numpy as np
import xarray as xr

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import add_to_balances, dispatch_of
from pypsa_nwa.formulation.replacements import take_out_replaced
from pypsa_nwa.formulation.sparse_sums import matrix_product
from pypsa_nwa.horizon.candidates.angle_bounds import Angles, angles_across
from pypsa_nwa.horizon.candidates.build_stages import deadlines, open_stages
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.given_plan import in_service as circuits_in_service
from pypsa_nwa.horizon.candidates.given_plan import new_circuits
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import BRANCHES
from pypsa_nwa.study.economics import circuit_costs

IN_SERVICE = "nwa_circuit_in_service"
FLOW = "nwa_circuit_flow"


def add_circuits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Decide, pay for and operate the candidate circuits."""
    if setup.circuits.empty:
        return
    _add_in_service(m, setup, axes)
    new = newly_built(m, setup, axes)

    by_name = {circuit.name: circuit for circuit in setup.study.circuits}
    costs = [circuit_costs(setup.study, by_name[name], setup.horizon.weights) for name in axes.circuit]
    m.objective += (new * labelled(np.transpose(costs), axes.stage, axes.circuit)).sum()

    if setup.given_plan is None:
        _add_build_order(m, setup, axes, new)
    angles = angles_across(setup)
    _add_flows(m, setup, axes, angles)
    take_out_replaced(m, setup, axes, m[IN_SERVICE].sel(number=1, drop=True), angles)


def _add_in_service(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """The binaries. For a plan that is given, both of their bounds are that plan."""
    circuits = setup.circuits
    number = axis("number", range(1, circuits.max_new.max() + 1))
    if setup.given_plan is None:
        can_serve = circuits_in_service(setup.study, circuits, open_stages(setup, circuits)) > 0
        most = can_serve * circuits.max_new.to_numpy(int)
        least = np.zeros_like(most)
        if first := setup.first_stages:
            if first.plan:
                new = new_circuits(first.plan, circuits, len(axes.stage))
                least, most = first.held_at(least, most, circuits_in_service(setup.study, circuits, new))
            least, most = first.within_limits(least, most, circuits.index)
    else:
        least = most = circuits_in_service(
            setup.study, circuits, new_circuits(setup.given_plan, circuits, len(axes.stage))
        )
    lower = labelled(1.0 * (least[:, :, None] >= number.to_numpy()), axes.stage, axes.circuit, number)
    upper = labelled(1.0 * (most[:, :, None] >= number.to_numpy()), axes.stage, axes.circuit, number)
    m.add_variables(lower, upper, name=IN_SERVICE, integer=True)


def newly_built(m: linopy.Model, setup: Setup, axes: Axes) -> linopy.LinearExpression:
    """What is built in each stage, by stage, circuit and number.

    What serves is the service matrix times what is built, so that matrix's inverse gives what is
    built. For a circuit that outlives the horizon, it is `in_service[s] - in_service[s - 1]`.
    """
    service = service_by_row(setup.study, setup.circuits)
    return axes.combine_stages(np.linalg.inv(service).round(), m[IN_SERVICE], axes.circuit)


def _add_build_order(m: linopy.Model, setup: Setup, axes: Axes, new: linopy.LinearExpression) -> None:
    """Circuits come one after another, stay for their life, and are built only when the study allows."""
    circuits, in_service = setup.circuits, m[IN_SERVICE]
    is_first = in_service.coords["number"] == 1
    is_later_stage = labelled(axes.stage > 1, axes.stage)
    outlives_horizon = labelled(service_by_row(setup.study, circuits)[:, -1, 0] == 1, axes.circuit)
    is_open = labelled(open_stages(setup, circuits), axes.stage, axes.circuit)
    is_due = labelled(deadlines(setup, circuits), axes.stage, axes.circuit)

    if not is_first.all():
        m.add_constraints(in_service <= in_service.shift(number=1), name="nwa_circuit_order", mask=~is_first)
    if (stays := is_later_stage & outlives_horizon).any():
        m.add_constraints(new >= 0, name="nwa_circuit_stays", mask=stays)
    if (retires := is_later_stage & ~outlives_horizon).any():
        m.add_constraints(new.sum("number") >= 0, name="nwa_circuit_lives", mask=retires)
    if (closed := is_later_stage & ~is_open).any():
        m.add_constraints(new.sum("number") <= 0, name="nwa_circuit_closed", mask=closed)
    if is_due.any():
        built_in_time = (new * is_due).sum(["stage", "number"])
        m.add_constraints(built_in_time >= 1, name="nwa_circuit_forced", mask=is_due.any("stage"))


def has_exactly_by_stage(m: linopy.Model) -> linopy.LinearExpression:
    """By stage, circuit and count: 1 if exactly that many circuits serve, and otherwise 0."""
    count = m[FLOW].coords["count"]
    at_least = (1 * m[IN_SERVICE]).rename(number="count").reindex(count=count).fillna(0)
    # At least 0 circuits always serve.
    return at_least - at_least.shift(count=-1).fillna(0) + 1.0 * (count == 0)


def has_exactly(m: linopy.Model, axes: Axes) -> linopy.LinearExpression:
    """The same in each snapshot."""
    return axes.in_each_snapshot(has_exactly_by_stage(m))


def _add_flows(m: linopy.Model, setup: Setup, axes: Axes, angles: list[Angles]) -> None:
    circuits = setup.circuits
    counts = axis("count", range(circuits.max_new.max() + 1))
    count = labelled(counts, counts)
    is_ac = labelled(circuits.kind != "hvdc", axes.circuit)
    is_possible = (axes.by_circuit(circuits.max_new) >= count) & (is_ac | (count > 0))
    is_possible = axes.by_snapshot(is_possible, axes.circuit, counts)
    no_limit = xr.full_like(is_possible, np.inf, dtype=float)
    flow = m.add_variables(-no_limit, no_limit, name=FLOW, mask=is_possible)

    x, shift = axes.by_circuit(circuits.x.fillna(1.0)), axes.by_circuit(circuits["shift"])
    most_angle = labelled([stage.bound[: len(circuits)] for stage in angles], axes.stage, axes.circuit)
    big_m = axes.in_each_snapshot((most_angle + abs(shift)) / abs(x))
    rating = axes.by_snapshot(setup.limits, axes.circuit)
    limit = big_m.where(count == 0, np.minimum(big_m, rating).where(is_ac, rating))
    room = has_exactly(m, axes) * limit
    m.add_constraints(flow <= room, name="nwa_circuit_upper", mask=is_possible)
    m.add_constraints(-flow <= room, name="nwa_circuit_lower", mask=is_possible)

    if is_ac.any():
        by_angle = (_angle_across(m, setup, axes, angles) - shift) * (1 / x)
        m.add_constraints(flow.sum("count") == by_angle, name="nwa_circuit_kirchhoff", mask=is_ac & (rating >= 0))

    carried = (flow * count).sum("count")
    add_to_balances(m, -carried, "circuit", circuits.bus0)
    add_to_balances(m, carried, "circuit", circuits.bus1)


def _angle_across(m: linopy.Model, setup: Setup, axes: Axes, angles: list[Angles]) -> linopy.LinearExpression:
    """The angle from each candidate's bus0 to its bus1: the sum of `x * flow + shift` along a path of branches."""
    parts, first_column = [], 0
    for component in BRANCHES:
        branches = axis("name", setup.network.c[component].static.index)
        if len(branches):
            paths = [stage.flows[:, first_column : first_column + len(branches)] for stage in angles]
            parts.append(matrix_product(axes, paths, dispatch_of(m, axes, f"{component}-s", branches), axes.circuit))
        first_column += len(branches)

    if island_count := max(stage.offsets.indices.max(initial=-1) + 1 for stage in angles):
        island = axis("island", range(island_count))
        is_used = labelled([island.isin(stage.offsets.indices) for stage in angles], axes.stage, island)
        no_limit = axes.by_snapshot(np.inf, island)
        offset = m.add_variables(-no_limit, no_limit, name="nwa_island_angle", mask=axes.in_each_snapshot(is_used))
        # An island's offset is counted in MW through a typical candidate, which keeps the coefficients near 1.
        typical_x = np.nanmedian(np.abs(setup.circuits.x.to_numpy(float)))
        parts.append(matrix_product(axes, [typical_x * stage.offsets for stage in angles], offset, axes.circuit))

    shifts_on_path = labelled([stage.constant for stage in angles], axes.stage, axes.circuit)
    return sum(parts[1:], parts[0]) + axes.in_each_snapshot(shifts_on_path)
