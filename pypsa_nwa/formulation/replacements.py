"""A branch is out of service wherever a candidate that replaces it serves.

PyPSA's flow on such a branch stays in Kirchhoff's voltage law, and so goes on following the angle across it. That flow
is split into two parts, `nwa_replaced_flow[t, b, j]`, as a candidate's is. The part j = 1 is carried, and is limited by
the rating while the branch serves. The part j = 0 is taken back out of the balances, and may be nonzero only once the
branch is gone.
"""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_nwa.errors import InputError
from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import ABSENT, add_to_balances, dispatch_of, drop_rows, exists, variable_of
from pypsa_nwa.formulation.sparse_sums import weighted_sums
from pypsa_nwa.horizon.candidates.angle_bounds import Angles
from pypsa_nwa.horizon.setup import Setup

REPLACED_FLOW = "nwa_replaced_flow"


def replaced_branches(setup: Setup) -> pd.DataFrame:
    """The network's rows of the branches in `setup.replaced`, in that order, each with its `component` and `name`."""
    rows = [
        {**setup.network.c[kind].static.loc[name], "component": kind, "name": name} for kind, name in setup.replaced
    ]
    table = pd.DataFrame(rows)
    return table.assign(shift=np.radians(table.get("phase_shift", pd.Series(0.0, table.index)).fillna(0.0)))


def share_in_service(setup: Setup, serves: linopy.Variable) -> linopy.LinearExpression:
    """By stage, branch and count: 1 if the branch has that count, 0 or 1. `serves` is by stage and candidate."""
    replaces = np.array([setup.circuits.index.isin(names) for names in setup.replaced.values()], float)
    is_gone = weighted_sums(1 * serves, "circuit", replaces, axis("branch", range(len(replaces))))
    count = axis("count", (0, 1))
    return is_gone * labelled([1.0, -1.0], count) + labelled([0.0, 1.0], count)


def take_out_replaced(m: linopy.Model, setup: Setup, axes: Axes, serves: linopy.Variable, angles: list[Angles]) -> None:
    """Put these limits in place of PyPSA's own."""
    if not setup.replaced:
        return
    n, branches = setup.network, replaced_branches(setup)
    branch, count = axis("branch", branches.index), axis("count", (0, 1))
    labels, ratings = np.full((len(n.snapshots), len(branch)), ABSENT), np.zeros((len(n.snapshots), len(branch)))
    for component, own in branches.groupby("component"):
        if own.s_nom_extendable.any():
            raise InputError(
                f"{component} '{own.name[own.s_nom_extendable.idxmax()]}' stays extendable, so it cannot be replaced"
            )
        labels[:, own.index] = dispatch_of(m, axes, f"{component}-s", axis("name", own.name)).labels
        ratings[:, own.index] = n.get_switchable_as_dense(component, "s_max_pu")[own.name] * own.s_nom.to_numpy()
        for side in ("lower", "upper"):
            name = f"{component}-fix-s-{side}"
            if name in m.constraints:
                drop_rows(m, name, m.constraints[name].labels.coords["name"].isin(own.name))
    flow = variable_of(m, "nwa_replaced", axes.by_snapshot(labels, branch))

    has_part = exists(flow) & (labelled(count, count) >= 0)
    no_limit = xr.full_like(has_part, np.inf, dtype=float)
    parts = m.add_variables(-no_limit, no_limit, name=REPLACED_FLOW, mask=has_part)
    m.add_constraints(parts.sum("count") == flow, name="nwa_replaced_parts", mask=exists(flow))

    most_angle = np.array([stage.bound[len(setup.circuits) :] for stage in angles]) + branches["shift"].abs().to_numpy()
    big_m = axes.in_each_snapshot(labelled(most_angle / branches.x_pu_eff.abs().to_numpy(), axes.stage, branch))
    limit = big_m.where(labelled(count == 0, count), np.fmin(big_m, axes.by_snapshot(ratings, branch)))
    room = axes.in_each_snapshot(share_in_service(setup, serves)) * limit
    m.add_constraints(parts <= room, name="nwa_replaced_upper", mask=has_part)
    m.add_constraints(-parts <= room, name="nwa_replaced_lower", mask=has_part)

    not_carried = 1 * parts.sel(count=0, drop=True)
    add_to_balances(m, not_carried, "branch", branches.bus0)
    add_to_balances(m, -not_carried, "branch", branches.bus1)
