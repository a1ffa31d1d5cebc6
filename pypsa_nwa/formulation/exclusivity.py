"""No unit charges and discharges in one step.

Under a curtailment penalty, doing both burns energy at a profit, so each unit and step has a binary
`*_charging` that lets through one direction only.
"""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import dispatch_of, exists
from pypsa_nwa.horizon.assets.power_limits import has_strict_storage, opposed_links
from pypsa_nwa.horizon.candidates.flow_bounds import largest_limit
from pypsa_nwa.horizon.setup import Setup


@dataclass(frozen=True)
class Switch:
    """linopy's labels of the binaries, and of the charge and discharge that each chooses between."""

    charging: np.ndarray
    charge: np.ndarray
    discharge: np.ndarray


def add_switch(
    m: linopy.Model,
    name: str,
    charge: linopy.Variable,
    discharge: linopy.Variable,
    most_charge: xr.DataArray,
    most_discharge: xr.DataArray,
) -> Switch:
    """Let only one of two variables be above zero, given the most that each can be."""
    can_do_both = exists(charge) & exists(discharge) & (most_charge > 0) & (most_discharge > 0)
    zero = xr.zeros_like(can_do_both, dtype=float)
    charging = m.add_variables(zero, zero + 1, name=f"{name}_charging", mask=can_do_both, integer=True)

    m.add_constraints(charge <= most_charge * charging, name=f"{name}_charges", mask=can_do_both)
    m.add_constraints(discharge <= most_discharge * (1 - charging), name=f"{name}_discharges", mask=can_do_both)

    chosen = can_do_both.to_numpy()
    return Switch(*(variable.labels.to_numpy()[chosen] for variable in (charging, charge, discharge)))


@dataclass(frozen=True)
class _Direction:
    """One direction of some existing units: its variable, its limit, and whether that limit is only assumed."""

    power: linopy.Variable
    most: xr.DataArray
    is_assumed: xr.DataArray


def add_existing_switches(m: linopy.Model, setup: Setup, axes: Axes) -> list[Switch]:
    """The same rule for the network's storage units, and for pairs of links that run against each other."""
    if not has_strict_storage(setup.study):
        return []
    n, switches = setup.network, []

    def direction(dim: str, variable: str, limits: pd.DataFrame) -> _Direction:
        numbers, component = axis(dim, range(limits.shape[1])), variable.split("-")[0]
        power = dispatch_of(m, axes, variable, axis(dim, limits.columns)).assign_coords({dim: numbers})
        assumed = labelled(
            [setup.horizon.assumed_power_limits.get((component, name), np.inf) for name in limits], numbers
        )
        return _Direction(power, np.minimum(axes.by_snapshot(limits, numbers), assumed), np.isfinite(assumed))

    units = n.storage_units.index[n.storage_units.active]
    if len(units):
        most_charge = -largest_limit(n, "StorageUnit", "p_min_pu", "p_nom")
        most_discharge = largest_limit(n, "StorageUnit", "p_max_pu", "p_nom")
        charge = direction("unit", "StorageUnit-p_store", most_charge[units])
        discharge = direction("unit", "StorageUnit-p_dispatch", most_discharge[units])
        switches.append(_add_existing_switch(m, "nwa_unit", charge, discharge))

    pairs = opposed_links(n.links, n.get_switchable_as_dense("Link", "p_min_pu").min())
    if len(pairs):
        limits = largest_limit(n, "Link", "p_max_pu", "p_nom")
        forward = direction("link", "Link-p", limits[pairs.name_x])
        backward = direction("link", "Link-p", limits[pairs.name_y])
        switches.append(_add_existing_switch(m, "nwa_link", forward, backward))
    return switches


def _add_existing_switch(m: linopy.Model, name: str, charge: _Direction, discharge: _Direction) -> Switch:
    # The binaries imply this row. It is all that remains of them while the decomposed method leaves them out,
    # so it is not written for an assumed limit, on which a bound must not rest.
    has_row = exists(charge.power) & exists(discharge.power) & (charge.most > 0) & (discharge.most > 0)
    has_row = has_row & ~charge.is_assumed & ~discharge.is_assumed
    if has_row.any():
        most_charge, most_discharge = charge.most.where(has_row, 1.0), discharge.most.where(has_row, 1.0)
        larger = np.maximum(most_charge, most_discharge)
        use = larger / most_charge * charge.power + larger / most_discharge * discharge.power
        m.add_constraints(use <= larger, name=f"{name}_power", mask=has_row)
    return add_switch(m, name, charge.power, discharge.power, charge.most, discharge.most)
