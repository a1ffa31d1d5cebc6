"""The rows of a MATPOWER case's `ne_branch` as candidate circuits."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import refuse
from pypsa_nwa.io.networks.conversion import unique_names
from pypsa_nwa.libraries.networks import ANGLE_MAX, ANGLE_MIN, CANDIDATE_ANGLES, UNLIMITED_MW, note

# Flows that differ by less than this share differ only by rounding.
_ROUNDING = 1e-12


def candidates(
    n: pypsa.Network, new: pd.DataFrame, existing: pd.DataFrame, base: float, where: str
) -> list[dict[str, Any]]:
    """The study's circuits, with identical rows counted as one. The tables are as `add_branches` takes them."""
    new = new.set_axis(range(1, len(new) + 1))
    note(n, "These rows of ne_branch have a status of 0 and are no candidates", new.index[~new.active])
    new, scale = new[new.active], 100 / base
    refuse(f"{where}, row {row}: a candidate needs a br_x other than 0" for row in new.index[new.x == 0])

    # The flows at which the angle across a circuit reaches its two limits.
    mw_per_degree = np.radians(base / (new.x * new.ratio))
    at_min = ((new[ANGLE_MIN] - new["shift"]) * mw_per_degree).abs()
    at_max = ((new[ANGLE_MAX] - new["shift"]) * mw_per_degree).abs()
    # Angle limits do not hold after an outage, so they stand in only for a rating that is missing.
    rating = new.rating.where(np.isfinite(new.rating), np.maximum(at_min, at_max))
    note(n, "The angle limits of these rows of ne_branch set their rating", new.index[rating < new.rating])
    unrated = new.index[np.isinf(rating)]
    if len(unrated):
        rating[unrated] = most = _most_flow(n, pd.concat([existing[existing.active], new]), base)
        refuse(
            f"{where}, row {row}: nothing in this case bounds the flow on a candidate, so it needs a rate_a above 0"
            for row in unrated
            if np.isinf(most)
        )
        note(n, f"These rows of ne_branch have no limit, and are rated {most:,.0f} MW, which no flow exceeds", unrated)

    # A rating is the same in both directions. What it cannot express is kept in the network, for the model.
    centred = new["shift"].between(new[ANGLE_MIN], new[ANGLE_MAX])
    covered = centred & (np.minimum(at_min, at_max) >= rating * (1 - _ROUNDING))
    table = new[["bus0", "bus1", "cost"]].assign(
        x_pu=new.x * new.ratio * scale,
        r_pu=new.r * scale,
        b_pu=new.b / scale,
        phase_shift=new["shift"],
        rating_mw=rating,
        kind=new.transformer.map({True: "transformer", False: "line"}),
        emergency_rating=new.emergency_rating.fillna(0),
        replaces=_replaced(new, existing, where),
        low=new[ANGLE_MIN].mask(covered, -np.inf),
        high=new[ANGLE_MAX].mask(covered, np.inf),
    )
    circuits = list(table.groupby(list(table), sort=False).size().reset_index(name="max_new").to_dict("records"))
    for circuit in circuits:
        for key in ("emergency_rating", "replaces"):
            if not circuit[key]:
                del circuit[key]
    _move_angle_limits(n, circuits)
    return circuits


def _replaced(new: pd.DataFrame, existing: pd.DataFrame, where: str) -> pd.Series:
    """For each candidate with a `replace` of 1, the one branch in service between its buses."""
    names, problems = pd.Series("", new.index, object), []
    for row in new.index[new["replace"]]:
        ends = [new.bus0[row], new.bus1[row]]
        beside = existing.index[existing.active & existing.bus0.isin(ends) & existing.bus1.isin(ends)]
        if len(beside) == 1:
            names[row] = beside[0]
        else:
            problems.append(
                f"{where}, row {row}: replace needs one branch in service between the buses {' and '.join(ends)}, and "
                f"there are {len(beside)}; set it to 0, or name the branch under 'replaces' in a study's circuits"
            )
    refuse(problems)
    return names


def _move_angle_limits(n: pypsa.Network, circuits: list[dict[str, Any]]) -> None:
    """Name each circuit that has angle limits, and keep them under that name in the network's `meta`."""
    angle_limits = {}
    for circuit, name in zip(circuits, unique_names(f"{c['bus0']}-{c['bus1']}" for c in circuits), strict=True):
        low = _finite_or_none(circuit.pop("low"))
        high = _finite_or_none(circuit.pop("high"))
        if low is not None or high is not None:
            circuit["name"] = name
            angle_limits[name] = {"bus0": circuit["bus0"], "bus1": circuit["bus1"], "min": low, "max": high}
    if angle_limits:
        n.meta[CANDIDATE_ANGLES] = angle_limits
    note(n, "These candidates keep their angle limits as long as they keep their names and buses", angle_limits)


def _finite_or_none(limit: float) -> float | None:
    return limit if np.isfinite(limit) else None


def _most_flow(n: pypsa.Network, branches: pd.DataFrame, base: float) -> float:
    """A bound in MW on the flow in any branch, whatever is built.

    With positive reactances, flow runs downhill in angle, so no branch carries more than all that is fed
    in, or all that is drawn. A phase shift acts as a transfer of `shift / x` between its ends.
    """
    shifters = branches[branches["shift"] != 0]
    if (branches.x * branches.ratio < 0).any():
        return np.inf
    units, loads = n.generators[n.generators.active], n.loads.p_set[n.loads.active]
    fed = (units.p_nom * units.p_max_pu).clip(lower=0).sum() - loads.clip(upper=0).sum()
    drawn = loads.clip(lower=0).sum() - (units.p_nom * units.p_min_pu).clip(upper=0).sum()
    # Either total is a bound. The larger leaves more room for a study in which the load grows.
    total = max((mw for mw in (fed, drawn) if mw < UNLIMITED_MW), default=np.inf)
    shifted = (np.radians(shifters["shift"]) * base / (shifters.x * shifters.ratio)).abs().sum()
    return max(float(np.ceil(total + n.links.p_nom[n.links.active].sum() + 2 * shifted)), 1.0)
