"""Limits on the voltage angle across branches and built candidates, as a MATPOWER case gives them.

The angle from bus0 to bus1 is `x * flow + shift`, so each limit is a bound on one flow. PyPSA's own
`v_ang_min` and `v_ang_max` are left to PyPSA, whose versions differ in what they make of them.
"""

import numpy as np
import pandas as pd

from pypsa_nwa.errors import refuse
from pypsa_nwa.formulation.algebra import Algebra
from pypsa_nwa.formulation.circuits import FLOW, IN_SERVICE
from pypsa_nwa.horizon.candidates.angle_bounds import largest_limit
from pypsa_nwa.libraries.networks import ANGLE_MAX, ANGLE_MIN, BRANCHES, CANDIDATE_ANGLES


def add_angle_limits(a: Algebra) -> None:
    """Keep each angle within its limits. The candidate circuits must be in the model already."""
    for component in BRANCHES:
        _limit_branches(a, component)
    _limit_candidates(a)


def _flow_range(low: pd.Series, high: pd.Series, x: pd.Series, shift: pd.Series) -> np.ndarray:
    """The least and the most MW between two angles in degrees. `shift` is in radians."""
    return np.sort([((np.radians(angle) - shift) / x).to_numpy(float) for angle in (low, high)], axis=0)


def _limit_branches(a: Algebra, component: str) -> None:
    n = a.setup.network
    static = n.c[component].static
    if ANGLE_MIN not in static and ANGLE_MAX not in static:
        return
    static = static[static.active]
    given = static.reindex(columns=[ANGLE_MIN, ANGLE_MAX]).astype(float)
    low, high = given[ANGLE_MIN].fillna(-np.inf), given[ANGLE_MAX].fillna(np.inf)
    shift = static.get("phase_shift", pd.Series(0.0, static.index))
    stiff = static.x_pu_eff == 0
    refuse(
        f"{component} '{name}': no flow keeps the angle across it between {low[name]:g} and {high[name]:g} degrees"
        for name in static.index[(low > high) | (stiff & ~shift.between(low, high))]
    )
    names = static.index[~stiff]
    if names.empty:
        return
    least, most = _flow_range(low[names], high[names], static.x_pu_eff[names], np.radians(shift[names]))
    rating = largest_limit(n, component, "s_max_pu", "s_nom")[names].to_numpy()
    flow = a.labels(f"{component}-s", names)
    kind = component.lower()
    a.axes[kind] = names.to_numpy(object)
    for side, sign, bound in (("lower", -1, -least), ("upper", 1, most)):
        binds = (flow >= 0) & (bound < rating)
        a.constrain(
            f"nwa_{kind}_angle_{side}", ("snapshot", kind), [(sign, flow)], "<=", np.where(binds, bound, 0), binds
        )


def _limit_candidates(a: Algebra) -> None:
    circuits = a.setup.circuits
    low, high = pd.Series(-np.inf, circuits.index), pd.Series(np.inf, circuits.index)
    for name, kept in a.setup.network.meta.get(CANDIDATE_ANGLES, {}).items():
        if name in circuits.index and (circuits.bus0[name], circuits.bus1[name]) == (kept["bus0"], kept["bus1"]):
            low[name] = -np.inf if kept["min"] is None else kept["min"]
            high[name] = np.inf if kept["max"] is None else kept["max"]
    if np.isinf(low).all() and np.isinf(high).all():
        return
    least, most = _flow_range(low, high, circuits.x.astype(float), circuits["shift"])
    dims = ("snapshot", "circuit", "count")
    flow = a.m[FLOW].labels.transpose(*dims).to_numpy()
    serving = a.m[IN_SERVICE].labels.transpose("stage", "circuit", "number").to_numpy()
    # As in circuits.py, the part for j circuits is used if at least j serve, and not at least j + 1.
    at_least = np.pad(serving, ((0, 0), (0, 0), (1, 1)), constant_values=-1)[a.stage_of]
    for side, sign, bound in (("lower", -1, -least[:, None]), ("upper", 1, most[:, None])):
        binds = (flow >= 0) & (a.axes["count"] > 0) & np.isfinite(bound)
        limit = np.where(np.isfinite(bound), bound, 0.0)
        terms = [(sign, flow), (-limit, at_least[..., :-1]), (limit, at_least[..., 1:])]
        a.constrain(f"nwa_circuit_angle_{side}", dims, terms, "<=", where=binds)
