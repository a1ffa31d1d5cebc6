"""Limits on the voltage angle across branches and built candidates, as a MATPOWER case gives them.

The angle from bus0 to bus1 is `x * flow + shift`, so each limit is a bound on one flow. PyPSA's own `v_ang_max` counts
only where PyPSA enforces it, as 1.4 does on transformers and on lines of the carrier AC, and 1.2 does not. It then ends
with a branch that is replaced, and holds for the new circuits of an extendable line. An HVDC link has no angle.
"""

import linopy
import numpy as np
import pandas as pd
from pypsa.optimization import constraints

from pypsa_nwa.errors import refuse
from pypsa_nwa.formulation.axes import Axes, axis
from pypsa_nwa.formulation.circuits import FLOW, IN_SERVICE, has_exactly
from pypsa_nwa.formulation.pypsa_model import dispatch_of, drop_rows, exists
from pypsa_nwa.formulation.replacements import REPLACED_FLOW, replaced_branches, share_in_service
from pypsa_nwa.horizon.candidates.extendable_lines import candidate_name
from pypsa_nwa.horizon.candidates.flow_bounds import largest_limit
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import ANGLE_MAX, ANGLE_MIN, BRANCHES, CANDIDATE_ANGLES

_PYPSA_LIMITS_ANGLES = hasattr(constraints, "define_voltage_angle_constraints")


def add_angle_limits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Keep each angle within its limits. The candidate circuits must be in the model already."""
    for component in BRANCHES:
        _limit_branches(m, setup, axes, component)
    _limit_replaced(m, setup, axes)
    _limit_candidates(m, setup, axes)


def _own_limits(branches: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The least and the most angle that an import has given, in degrees."""
    limits = branches.reindex(columns=[ANGLE_MIN, ANGLE_MAX]).astype(float)
    return limits[ANGLE_MIN].fillna(-np.inf), limits[ANGLE_MAX].fillna(np.inf)


def _all_limits(branches: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The same, within PyPSA's. Each branch has its `component`."""
    low, high = _own_limits(branches)
    is_enforced = _PYPSA_LIMITS_ANGLES & ((branches.component == "Transformer") | (branches.get("carrier") == "AC"))
    most = branches.v_ang_max.astype(float).where(is_enforced).fillna(np.inf)
    return low.clip(lower=-most), high.clip(upper=most)


def _flow_range(low: pd.Series, high: pd.Series, x: pd.Series, shift: pd.Series) -> np.ndarray:
    """The least and the most MW between two angles in degrees. `shift` is in radians."""
    return np.sort([((np.radians(angle) - shift) / x).to_numpy(float) for angle in (low, high)], axis=0)


def _limit_branches(m: linopy.Model, setup: Setup, axes: Axes, component: str) -> None:
    static = setup.network.c[component].static
    if ANGLE_MIN not in static and ANGLE_MAX not in static:
        return
    static = static[static.active]
    low, high = _own_limits(static)
    shift = static.get("phase_shift", pd.Series(0.0, static.index))
    has_no_reactance = static.x_pu_eff == 0
    refuse(
        f"{component} '{name}': no flow keeps the angle across it between {low[name]:g} and {high[name]:g} degrees"
        for name in static.index[(low > high) | (has_no_reactance & ~shift.between(low, high))]
    )
    is_replaceable = static.index.isin([name for kind, name in setup.replaced if kind == component])
    names, kind = static.index[~has_no_reactance & ~is_replaceable], component.lower()
    if names.empty:
        return
    branches = axis(kind, names)
    flow_range = _flow_range(low[names], high[names], static.x_pu_eff[names], np.radians(shift[names]))
    least, most = axes.by_snapshot(flow_range[0], branches), axes.by_snapshot(flow_range[1], branches)
    rating = axes.by_snapshot(largest_limit(setup.network, component, "s_max_pu", "s_nom")[names], branches)
    flow = dispatch_of(m, axes, f"{component}-s", branches)
    if (binds := exists(flow) & (least > -rating)).any():
        m.add_constraints(flow >= least.where(binds, 0), name=f"nwa_{kind}_angle_lower", mask=binds)
    if (binds := exists(flow) & (most < rating)).any():
        m.add_constraints(flow <= most.where(binds, 0), name=f"nwa_{kind}_angle_upper", mask=binds)


def _limit_replaced(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """A branch that a candidate can replace has its limits only while it serves."""
    if not setup.replaced:
        return
    branches = replaced_branches(setup)
    for component, names in branches.groupby("component")["name"]:
        for name in (f"{component}-v_ang-lower", f"{component}-v_ang-upper"):
            if name in m.constraints:
                drop_rows(m, name, m.constraints[name].labels.coords["name"].isin(names))
    flow_range = _flow_range(*_all_limits(branches), branches.x_pu_eff, branches["shift"])
    flow = m[REPLACED_FLOW].sel(count=1, drop=True)
    for side, sense, limits in zip(("lower", "upper"), (">=", "<="), flow_range, strict=True):
        limit = axes.by_snapshot(limits, axis("branch", branches.index))
        if (binds := exists(flow) & np.isfinite(limit)).any():
            serves = share_in_service(setup, m[IN_SERVICE].sel(number=1, drop=True)).sel(count=1, drop=True)
            excess = flow - axes.in_each_snapshot(serves) * limit.where(binds, 0)
            m.add_constraints(excess, sense, 0, name=f"nwa_replaced_angle_{side}", mask=binds)


def _limit_candidates(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    circuits = setup.circuits
    beside = setup.network.lines.loc[setup.horizon.held_lines].rename(candidate_name).reindex(circuits.index)
    beside["component"] = np.where(circuits.kind == "transformer", "Transformer", "Line")
    beside["carrier"] = circuits.carrier.where(circuits.carrier.notna(), "AC")
    low, high = _all_limits(beside)
    is_reversed = beside.bus0 != circuits.bus0
    low, high = low.mask(is_reversed, -high), high.mask(is_reversed, -low)
    for name, limits in setup.network.meta.get(CANDIDATE_ANGLES, {}).items():
        if name in circuits.index and (circuits.bus0[name], circuits.bus1[name]) == (limits["bus0"], limits["bus1"]):
            low[name] = -np.inf if limits["min"] is None else limits["min"]
            high[name] = np.inf if limits["max"] is None else limits["max"]
    low, high = low.mask(circuits.kind == "hvdc", -np.inf), high.mask(circuits.kind == "hvdc", np.inf)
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
