"""Limits on the voltage angle across branches and built candidates, as a MATPOWER case gives them.

The angle from bus0 to bus1 is `x * flow + shift`, so each limit is a bound on one flow. PyPSA's own
`v_ang_min` and `v_ang_max` are left to PyPSA, whose versions differ in what they make of them.
"""

import linopy
import numpy as np
import pandas as pd

from pypsa_nwa.errors import refuse
from pypsa_nwa.formulation.axes import Axes, axis
from pypsa_nwa.formulation.circuits import FLOW, has_exactly
from pypsa_nwa.formulation.pypsa_model import exists
from pypsa_nwa.formulation.replacements import carried_flow
from pypsa_nwa.horizon.candidates.flow_bounds import largest_limit
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import ANGLE_MAX, ANGLE_MIN, BRANCHES, CANDIDATE_ANGLES


def add_angle_limits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Keep each angle within its limits. The candidate circuits must be in the model already."""
    for component in BRANCHES:
        _limit_branches(m, setup, axes, component)
    _limit_candidates(m, setup, axes)


def _flow_range(low: pd.Series, high: pd.Series, x: pd.Series, shift: pd.Series) -> np.ndarray:
    """The least and the most MW between two angles in degrees. `shift` is in radians."""
    return np.sort([((np.radians(angle) - shift) / x).to_numpy(float) for angle in (low, high)], axis=0)


def _limit_branches(m: linopy.Model, setup: Setup, axes: Axes, component: str) -> None:
    static = setup.network.c[component].static
    if ANGLE_MIN not in static and ANGLE_MAX not in static:
        return
    static = static[static.active]
    limits = static.reindex(columns=[ANGLE_MIN, ANGLE_MAX]).astype(float)
    low, high = limits[ANGLE_MIN].fillna(-np.inf), limits[ANGLE_MAX].fillna(np.inf)
    shift = static.get("phase_shift", pd.Series(0.0, static.index))
    has_no_reactance = static.x_pu_eff == 0
    refuse(
        f"{component} '{name}': no flow keeps the angle across it between {low[name]:g} and {high[name]:g} degrees"
        for name in static.index[(low > high) | (has_no_reactance & ~shift.between(low, high))]
    )
    names, kind = static.index[~has_no_reactance], component.lower()
    if names.empty:
        return
    branches = axis(kind, names)
    flow_range = _flow_range(low[names], high[names], static.x_pu_eff[names], np.radians(shift[names]))
    least, most = axes.by_snapshot(flow_range[0], branches), axes.by_snapshot(flow_range[1], branches)
    rating = axes.by_snapshot(largest_limit(setup.network, component, "s_max_pu", "s_nom")[names], branches)
    flow = carried_flow(m, setup, axes, component, branches)
    if (binds := exists(flow) & (least > -rating)).any():
        m.add_constraints(flow >= least.where(binds, 0), name=f"nwa_{kind}_angle_lower", mask=binds)
    if (binds := exists(flow) & (most < rating)).any():
        m.add_constraints(flow <= most.where(binds, 0), name=f"nwa_{kind}_angle_upper", mask=binds)


def _limit_candidates(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    circuits = setup.circuits
    low, high = pd.Series(-np.inf, circuits.index), pd.Series(np.inf, circuits.index)
    for name, limits in setup.network.meta.get(CANDIDATE_ANGLES, {}).items():
        if name in circuits.index and (circuits.bus0[name], circuits.bus1[name]) == (limits["bus0"], limits["bus1"]):
            low[name] = -np.inf if limits["min"] is None else limits["min"]
            high[name] = np.inf if limits["max"] is None else limits["max"]
    if np.isinf(low).all() and np.isinf(high).all():
        return
    flow_range = _flow_range(low, high, circuits.x.fillna(1.0), circuits["shift"])
    least, most = axes.by_circuit(flow_range[0]), axes.by_circuit(flow_range[1])
    flow, is_used = m[FLOW], has_exactly(m, axes)
    is_built = exists(flow) & (flow.coords["count"] > 0)
    if (binds := is_built & np.isfinite(least)).any():
        m.add_constraints(
            flow >= is_used * least.where(np.isfinite(least), 0), name="nwa_circuit_angle_lower", mask=binds
        )
    if (binds := is_built & np.isfinite(most)).any():
        m.add_constraints(
            flow <= is_used * most.where(np.isfinite(most), 0), name="nwa_circuit_angle_upper", mask=binds
        )
