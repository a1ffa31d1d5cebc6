"""A network's limits on the volume, cost, capacity or growth of transmission count the candidate circuits too."""

import linopy
import numpy as np

from pypsa_nwa.errors import InputError
from pypsa_nwa.formulation.axes import Axes, labelled
from pypsa_nwa.formulation.circuits import IN_SERVICE
from pypsa_nwa.formulation.pypsa_model import ABSENT, add_to_global_constraint, drop_rows
from pypsa_nwa.horizon.candidates.extendable_lines import OWN_CAPACITY_LIMIT
from pypsa_nwa.horizon.candidates.network_limits import Limit, counted_assets, global_limits, growth_limits, life_limits
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import NOMINAL

_GROWTH = "Carrier-growth_limit"


def count_circuits_in_limits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Add the candidates, and the lines that are held at their size, to each limit."""
    _write_capacity_limits(m, setup)
    for limit in global_limits(setup):
        name, room = f"GlobalConstraint-{limit.name}", limit.room(setup, setup.given_plan)
        if (use := _use_of_candidates(m, setup, axes, limit)) is not None:
            add_to_global_constraint(m, limit.name, use, limit.sense, room)
        elif name in m.constraints:
            m.constraints[name].update(rhs=room)
        else:
            _refuse_if_broken(setup, limit, f"GlobalConstraint '{limit.name}'")

    for number, limit in enumerate(growth_limits(setup)):
        uses = [use for use in (_use_of_candidates(m, setup, axes, limit), _take_growth(m, limit)) if use is not None]
        if uses:
            room = limit.room(setup, setup.given_plan)
            m.add_constraints(sum(uses[1:], uses[0]) <= room, name=f"nwa_growth_{number}")
        else:
            _refuse_if_broken(setup, limit, f"Carrier '{limit.name}', max_growth in {limit.year}")

    for number, limit in enumerate(life_limits(setup)):
        if (use := _use_of_candidates(m, setup, axes, limit)) is not None:
            m.add_constraints(use <= 0, name=f"nwa_line_life_{number}")
        elif limit.used(setup, setup.given_plan):
            raise InputError(f"the plan builds '{limit.name}' so late that it would outlive its extendable line")


def _write_capacity_limits(m: linopy.Model, setup: Setup) -> None:
    """PyPSA's own part of the limits on capacity that it has not written, as they count held lines."""
    limits = setup.network.global_constraints
    for limit in limits[limits.type == OWN_CAPACITY_LIMIT].itertuples():
        for component, names in counted_assets(setup.network, limit):
            sizes = m[f"{component}-{NOMINAL[component]}"].loc[names].sum()
            add_to_global_constraint(m, limit.Index, sizes, limit.sense, limit.constant)


def _use_of_candidates(m: linopy.Model, setup: Setup, axes: Axes, limit: Limit) -> linopy.LinearExpression | None:
    """None if no choice of circuits bears on the limit."""
    freed = np.zeros_like(limit.per_circuit) if limit.freed is None else limit.freed
    if setup.given_plan is not None or not (limit.per_circuit.any() or freed.any()):
        return None
    each, once = (labelled(use, axes.stage, axes.circuit) for use in (limit.per_circuit, freed))
    return (m[IN_SERVICE] * (each - once * (m[IN_SERVICE].coords["number"] == 1))).sum()


def _take_growth(m: linopy.Model, limit: Limit) -> linopy.LinearExpression | None:
    """Remove PyPSA's own row of a limit on growth, and return what it counts, if anything."""
    if _GROWTH not in m.constraints or limit.name not in m.constraints[_GROWTH].indexes["Carrier"]:
        return None
    rows = m.constraints[_GROWTH]
    growth = rows.lhs.sel(Carrier=limit.name, periods=limit.year, drop=True)
    drop_rows(m, _GROWTH, (rows.coords["Carrier"] == limit.name) & (rows.coords["periods"] == limit.year))
    return growth if (growth.vars != ABSENT).any() else None


def _refuse_if_broken(setup: Setup, limit: Limit, where: str) -> None:
    """For a limit toward which nothing more can count."""
    used, room = limit.used(setup, setup.given_plan), limit.room(setup, setup.given_plan)
    if used and ((room < 0 and limit.sense != ">=") or (room > 0 and limit.sense != "<=")):
        what = "the existing lines" if setup.given_plan is None else "the existing lines and the plan's circuits"
        raise InputError(f"{where}: {what} come to {used:,.6g}, and the limit is {limit.sense} {limit.constant:,.6g}")
