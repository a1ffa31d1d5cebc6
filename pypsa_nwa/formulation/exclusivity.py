"""No unit charges and discharges in one step.

Under a curtailment penalty, doing both burns energy at a profit, so each unit and step has a binary
`*_charging` that lets through one direction only.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_nwa.formulation.algebra import Algebra
from pypsa_nwa.horizon.assets.power_limits import opposed_links
from pypsa_nwa.horizon.candidates.angle_bounds import largest_limit


@dataclass(frozen=True)
class Switch:
    """The labels of the binaries, and of the charge and discharge that each chooses between."""

    charging: np.ndarray
    charge: np.ndarray
    discharge: np.ndarray


def add_switch(
    a: Algebra,
    name: str,
    dim: str,
    charge: np.ndarray,
    discharge: np.ndarray,
    most_in: np.ndarray,
    most_out: np.ndarray,
) -> Switch:
    """Make two sets of variables exclusive, given their labels and upper limits by snapshot and `dim`."""
    dims = ("snapshot", dim)
    both = (charge >= 0) & (discharge >= 0) & (most_in > 0) & (most_out > 0)
    charging = a.variable(f"{name}_charging", dims, upper=1, where=both, integer=True)
    a.constrain(f"{name}_charges", dims, [(1, charge), (-most_in, charging)], "<=", where=both)
    a.constrain(f"{name}_discharges", dims, [(1, discharge), (most_out, charging)], "<=", most_out, where=both)
    return Switch(charging[both], charge[both], discharge[both])


def add_existing_switches(a: Algebra) -> list[Switch]:
    """The same rule for the network's storage units, and for pairs of links that run against each other."""
    n = a.setup.network
    if not a.setup.strict:
        return []
    switches = []
    if len(units := n.storage_units.index[n.storage_units.active]):
        limits = (
            -largest_limit(n, "StorageUnit", "p_min_pu", "p_nom")[units],
            largest_limit(n, "StorageUnit", "p_max_pu", "p_nom")[units],
        )
        labels = a.labels("StorageUnit-p_store", units), a.labels("StorageUnit-p_dispatch", units)
        switches.append(_add_existing(a, "unit", "StorageUnit", labels, limits))
    if len(pairs := opposed_links(n.links, n.get_switchable_as_dense("Link", "p_min_pu").min())):
        most = largest_limit(n, "Link", "p_max_pu", "p_nom")
        labels = a.labels("Link-p", pairs.name_x), a.labels("Link-p", pairs.name_y)
        switches.append(_add_existing(a, "link", "Link", labels, (most[pairs.name_x], most[pairs.name_y])))
    return switches


def _add_existing(
    a: Algebra,
    dim: str,
    component: str,
    labels: tuple[np.ndarray, np.ndarray],
    limits: tuple[pd.DataFrame, pd.DataFrame],
) -> Switch:
    assumed = a.setup.horizon.most_power
    a.axes[dim] = np.arange(labels[0].shape[1])
    most = np.stack([limit.to_numpy(float) for limit in limits], axis=-1)
    caps = np.array([[assumed.get((component, name), np.inf) for name in limit] for limit in limits]).T
    most = np.minimum(most, caps)
    # Implied by the binaries. It is all that remains of them while the fast method leaves them out.
    shares = np.divide(most.max(axis=-1, keepdims=True), most, out=np.zeros_like(most), where=most > 0)
    both = (np.minimum(*labels) >= 0) & (most > 0).all(axis=-1) & np.isinf(caps).all(axis=-1)
    a.constrain(
        f"nwa_{dim}_power",
        ("snapshot", dim),
        [(shares, np.stack(labels, axis=-1))],
        "<=",
        most.max(axis=-1),
        both,
    )
    return add_switch(a, f"nwa_{dim}", dim, *labels, most[..., 0], most[..., 1])
