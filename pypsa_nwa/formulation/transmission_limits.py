"""A network's limits on the volume or the cost of transmission count the candidate circuits too."""

from typing import Any

import linopy
import numpy as np

from pypsa_nwa.errors import InputError
from pypsa_nwa.formulation.axes import Axes, labelled
from pypsa_nwa.formulation.circuits import IN_SERVICE
from pypsa_nwa.formulation.pypsa_model import add_to_global_constraint
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_circuits
from pypsa_nwa.horizon.checks.network import COST_LIMIT, VOLUME_LIMIT, carrier_of, counted_carriers
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.study.economics import yearly_cost

# PyPSA-Eur sets a limit to the existing volume itself, so rounding must not break it.
_ROUNDING = 1e-7


def count_circuits_in_limits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Add the candidates, and the lines that are held at their size, to each limit on transmission."""
    limits = setup.network.global_constraints
    for limit in limits[limits.type.isin([VOLUME_LIMIT, COST_LIMIT])].itertuples():
        name = f"GlobalConstraint-{limit.Index}"
        already_used, use_per_circuit = _use_of_held_lines(setup, limit), _use_of_candidates(setup, limit)
        if setup.given_plan is not None:
            new = new_circuits(setup.given_plan, setup.circuits, len(axes.stage))
            already_used += (use_per_circuit * in_service(setup.study, setup.circuits, new)).sum()
        room = limit.constant - already_used
        if abs(room) <= _ROUNDING * abs(limit.constant):
            room = 0.0

        if setup.given_plan is None and use_per_circuit.any():
            use = (m[IN_SERVICE] * labelled(use_per_circuit, axes.stage, axes.circuit)).sum()
            add_to_global_constraint(m, limit.Index, use, limit.sense, room)
        elif name in m.constraints:
            m.constraints[name].update(rhs=room)
        elif already_used and _is_broken(limit.sense, room):
            what = "the existing lines" if setup.given_plan is None else "the existing lines and the plan's circuits"
            raise InputError(
                f"GlobalConstraint '{limit.Index}': {what} come to {already_used:,.6g}, and the limit is "
                f"{limit.sense} {limit.constant:,.6g}"
            )


def _is_broken(sense: str, room: float) -> bool:
    """Whether a limit fails if nothing more counts toward it."""
    return (room < 0 and sense != ">=") or (room > 0 and sense != "<=")


def _stages_of(setup: Setup, limit: Any) -> np.ndarray:
    """Whether the limit holds in each stage."""
    years = np.array([stage.year for stage in setup.study.stages])
    return np.isnan(limit.investment_period) | (years == limit.investment_period)


def _use_of_held_lines(setup: Setup, limit: Any) -> float:
    """PyPSA counts an extendable line with its whole size, so the limit goes on counting a line that is held."""
    n, stages = setup.network, _stages_of(setup, limit)
    lines = n.lines.loc[setup.horizon.held_lines]
    lines = lines[lines.carrier.isin(counted_carriers(limit))]
    alive = np.array([n.c["Line"].get_active_assets(stage.year)[lines.index] for stage in setup.study.stages], bool)
    if limit.type == VOLUME_LIMIT:
        return float((lines.s_nom * lines.length) @ alive[stages].any(axis=0))
    weights = setup.horizon.weights if np.isnan(limit.investment_period) else stages
    return float(weights @ (1.0 * alive) @ (lines.s_nom * lines.capital_cost))


def _use_of_candidates(setup: Setup, limit: Any) -> np.ndarray:
    """What one circuit in service uses of the limit, by stage and candidate."""
    circuits, stages = setup.circuits, _stages_of(setup, limit)
    by_name = {circuit.name: circuit for circuit in setup.study.circuits}
    carriers = [carrier_of(by_name[name]) for name in circuits.index]
    counted = (circuits.kind != "transformer") & np.isin(carriers, counted_carriers(limit))
    each = np.zeros(len(circuits))
    for position in np.flatnonzero(counted):
        circuit = by_name[circuits.index[position]]
        volume = (circuit.rating_mw or 0.0) * (circuit.length or 0.0)
        each[position] = volume if limit.type == VOLUME_LIMIT else yearly_cost(setup.study, circuit)
    if not np.isnan(limit.investment_period):
        return np.outer(stages, each)
    if limit.type == COST_LIMIT:
        return np.outer(setup.horizon.weights, each)
    # Over all stages, each circuit that is ever built counts once.
    to_new = np.linalg.inv(service_by_row(setup.study, circuits)).round()
    return to_new.sum(axis=1).T * each
