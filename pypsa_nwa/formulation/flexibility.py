"""Flexible demand: MW that are contracted for a stage, and are then reduced or moved for some hours a day."""

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.pypsa_model import add_to_balances, dispatch_of
from pypsa_nwa.formulation.sparse_sums import sums_by_group, weighted_sums
from pypsa_nwa.horizon.candidates.flexibility import contract_days, demand_at
from pypsa_nwa.horizon.candidates.given_plan import contracted_mw
from pypsa_nwa.horizon.operating_prices import present_weights
from pypsa_nwa.horizon.setup import Setup, unserved_units

CONTRACTED = "nwa_flexibility_mw"
REDUCED, MADE_UP = "nwa_flexibility_reduced", "nwa_flexibility_made_up"
# The MWh that are reduced on a day, held in the day's first snapshot.
USED = "nwa_flexibility_used"


def add_flexibility(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """Decide, pay for and operate the contracts. For a plan that is given, both bounds are that plan."""
    contracts = setup.contracts
    if contracts.empty:
        return
    contract = axis("contract", contracts.index)
    if setup.given_plan is None:
        is_open = axes.stage.to_numpy()[:, None] >= contracts.earliest_stage.to_numpy()
        least, most = np.zeros(is_open.shape), is_open * contracts.max_mw.to_numpy(float)
        if (first := setup.first_stages) and first.plan:
            least, most = first.held_at(least, most, contracted_mw(first.plan, contracts, len(axes.stage)))
    else:
        least = most = contracted_mw(setup.given_plan, contracts, len(axes.stage))
    mw = m.add_variables(labelled(least, axes.stage, contract), labelled(most, axes.stage, contract), name=CONTRACTED)

    zero, shifts = axes.by_snapshot(0.0, contract), axes.by_snapshot(contracts.kind == "shift", contract)
    reduced, made_up = m.add_variables(zero, name=REDUCED), m.add_variables(zero, name=MADE_UP, mask=shifts)
    m.add_constraints(reduced + made_up <= axes.in_each_snapshot(mw), name="nwa_flexibility_power")
    m.add_constraints(load_left(m, setup, axes) >= 0, name="nwa_flexibility_load")
    add_to_balances(m, reduced - made_up, "contract", contracts.bus)

    day_of, _ = contract_days(setup.network, setup.steps, setup.study.days.separate)
    starts_day = axes.by_snapshot(np.diff(day_of, prepend=-1)[:, None] != 0, contract)
    used = m.add_variables(zero, name=USED, mask=starts_day)
    m.add_constraints(
        _by_day(used, day_of, 1.0) == _by_day(reduced, day_of, _hours(setup)), name="nwa_flexibility_energy"
    )
    m.add_constraints(energy_left(m, setup, axes) >= 0, name="nwa_flexibility_hours", mask=starts_day)
    if shifts.any():
        moved = _by_day(made_up, day_of, _hours(setup)) - _by_day(used, day_of, 1.0)
        has_row = labelled(contracts.kind == "shift", moved.indexes["day"], contract)
        m.add_constraints(moved == 0, name="nwa_flexibility_shift", mask=has_row)

    yearly = np.outer(setup.horizon.weights, contracts.cost_per_mw_year.to_numpy(float))
    per_mwh = np.outer(present_weights(setup.network), contracts.cost_per_mwh.to_numpy(float))
    m.objective += (mw * labelled(yearly, axes.stage, contract)).sum() + (
        reduced * axes.by_snapshot(per_mwh, contract)
    ).sum()


def load_left(m: linopy.Model, setup: Setup, axes: Axes) -> linopy.LinearExpression:
    """By snapshot and bus with a contract: its load, less what is reduced or is not served."""
    n, bus = setup.network, axis("bus", pd.unique(setup.contracts.bus))
    taken = sums_by_group(1 * m[REDUCED], "contract", setup.contracts.bus, bus)
    unserved = n.generators.bus[unserved_units(n)]
    if unserved.isin(bus).any():
        shed = dispatch_of(m, axes, "Generator-p", axis("name", unserved.index))
        taken += sums_by_group(1 * shed, "name", unserved, bus)
    return -taken + axes.by_snapshot(demand_at(n, bus), bus)


def energy_left(m: linopy.Model, setup: Setup, axes: Axes) -> linopy.LinearExpression:
    """By snapshot and contract: the MWh that its day allows, less those that the whole day uses."""
    day_of, days = contract_days(setup.network, setup.steps, setup.study.days.separate)
    contract = axis("contract", setup.contracts.index)
    hours = axes.by_snapshot(np.outer(days[day_of], setup.contracts.hours.to_numpy(float)), contract)
    first_of_day = np.unique(day_of, return_index=True)[1][day_of]
    return axes.in_each_snapshot(m[CONTRACTED]) * hours - axes.in_snapshots(m[USED], first_of_day)


def _hours(setup: Setup) -> np.ndarray:
    return setup.network.snapshot_weightings.stores.to_numpy(float)


def _by_day(variable: linopy.Variable, day_of: np.ndarray, weights: np.ndarray | float) -> linopy.LinearExpression:
    """The weighted sum over each day's snapshots."""
    entries = np.broadcast_to(weights, len(day_of)), (day_of, np.arange(len(day_of)))
    return weighted_sums(1 * variable, "snapshot", sparse.csr_array(entries), axis("day", range(day_of.max() + 1)))
