"""Whole circuits that obey DC power flow.

`nwa_circuit_in_service[s, c, k]` is 1 if at least k circuits of candidate c serve in stage s.

The flow that one circuit would carry, `(angle across - shift) / x`, is split into parts
`nwa_circuit_flow[t, c, j]`, one for each possible number j of circuits. Only the part of the true
number may be nonzero. For j = 0 it is limited by the most angle that there can be, and carries
nothing; for j >= 1 it is limited by the rating, and carries j times itself. This is the convex hull
of the choices, and every link from a plan to its operation is a bound on one variable.
"""

import numpy as np

from pypsa_nwa.formulation.algebra import Algebra, across_stages
from pypsa_nwa.horizon.candidates.angle_bounds import angles_across
from pypsa_nwa.horizon.candidates.build_stages import deadlines, open_stages
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_circuits
from pypsa_nwa.libraries.networks import BRANCHES
from pypsa_nwa.study.economics import circuit_costs

IN_SERVICE = "nwa_circuit_in_service"
FLOW = "nwa_circuit_flow"


def add_circuits(a: Algebra) -> None:
    """Decide, operate and pay for the candidate circuits."""
    if a.setup.circuits.empty:
        return
    most = a.setup.circuits.max_new.max()
    a.axes.update(number=np.arange(1, most + 1), count=np.arange(most + 1))
    serving = _add_decisions(a)
    _add_flows(a, serving)


def _add_decisions(a: Algebra) -> np.ndarray:
    setup, circuits, number = a.setup, a.setup.circuits, a.axes["number"]
    dims = ("stage", "circuit", "number")
    service, allowed = service_by_row(setup.study, circuits), open_stages(setup, circuits)
    lower = np.zeros(1)
    upper = (in_service(setup.study, circuits, allowed) > 0)[:, :, None] & (
        number <= circuits.max_new.to_numpy()[:, None]
    )
    if setup.fixed is not None:
        count = in_service(setup.study, circuits, new_circuits(setup.fixed, circuits, len(allowed)))
        lower = upper = count[:, :, None] >= number
    serving = a.variable(IN_SERVICE, dims, lower, upper, integer=True)

    # What serves is the service matrix times what is new, so its inverse recovers what is new.
    to_new = np.linalg.inv(service).round()
    by_name = {circuit.name: circuit for circuit in setup.study.circuits}
    costs = np.array([circuit_costs(setup.study, by_name[name], setup.horizon.weights) for name in circuits.index])
    a.charge(np.einsum("cs,cst->tc", costs, to_new)[:, :, None], serving)
    if setup.fixed is not None:
        return serving

    new = [across_stages(to_new, serving[:, :, k]) for k in range(len(number))]
    lasting, later = service[:, -1, 0] == 1, a.axes["stage"][:, None] > 1
    a.constrain("nwa_circuit_order", dims, [(1, serving), (-1, np.roll(serving, 1, axis=2))], "<=", where=number > 1)
    a.constrain("nwa_circuit_stays", dims, [across_stages(to_new, serving)], ">=", where=(lasting & later)[:, :, None])
    a.constrain("nwa_circuit_lives", dims[:2], new, ">=", where=~lasting & later)
    a.constrain("nwa_circuit_closed", dims[:2], new, "<=", where=~allowed & later)
    due = deadlines(setup, circuits)
    by_then = [(np.einsum("sc,cst->ct", due, to_new), serving[:, :, k].T) for k in range(len(number))]
    a.constrain("nwa_circuit_forced", ["circuit"], by_then, ">=", 1, where=due.any(axis=0))
    return serving


def _add_flows(a: Algebra, serving: np.ndarray) -> None:
    n, circuits, count = a.setup.network, a.setup.circuits, a.axes["count"]
    dims = ("snapshot", "circuit", "count")
    x, shift = circuits.x.to_numpy(float), circuits["shift"].to_numpy(float)
    angles = [angles_across(a.setup, stage.year) for stage in a.setup.study.stages]
    exists = count <= circuits.max_new.to_numpy()[:, None]
    flow = a.variable(FLOW, dims, -np.inf, where=exists)

    reach = np.array([(stage.bound + np.abs(shift)) / np.abs(x) for stage in angles])[a.stage_of, :, None]
    limit = np.where(count == 0, reach, np.minimum(reach, circuits.limit.to_numpy(float)[:, None]))
    # Exactly j serve if at least j do, and not at least j + 1. At least 0 always do.
    at_least = np.pad(serving, ((0, 0), (0, 0), (1, 1)), constant_values=-1)[a.stage_of]
    room = [(-limit, at_least[..., :-1]), (limit, at_least[..., 1:])]
    a.constrain("nwa_circuit_upper", dims, [(1, flow), *room], "<=", limit * (count == 0), where=exists)
    a.constrain("nwa_circuit_lower", dims, [(-1, flow), *room], "<=", limit * (count == 0), where=exists)

    existing = np.hstack([a.labels(f"{c}-s", n.c[c].static.index) for c in BRANCHES])
    terms = [(1, flow), a.mapped([stage.flows.multiply(-1 / x[:, None]) for stage in angles], existing)]
    if islands := max(stage.offsets.indices.max(initial=-1) + 1 for stage in angles):
        a.axes["island"] = np.arange(islands)
        used = np.array([np.isin(a.axes["island"], stage.offsets.indices) for stage in angles])
        offset = a.variable("nwa_island_angle", ("snapshot", "island"), -np.inf, where=used[a.stage_of])
        # Offsets are counted in MW through a typical candidate, to keep coefficients near 1.
        scale = np.median(np.abs(x)) / x[:, None]
        terms.append(a.mapped([stage.offsets.multiply(-scale) for stage in angles], offset))
    constant = np.array([(stage.constant - shift) / x for stage in angles])[a.stage_of]
    a.constrain("nwa_circuit_kirchhoff", dims[:2], terms, "=", constant)

    parts, carried = flow.reshape(len(flow), -1), np.tile(count, len(circuits))
    ends = np.repeat([*circuits.bus0, *circuits.bus1], len(count)).tolist()
    a.inject(np.hstack([parts, parts]), ends, np.concatenate([-carried, carried]))
