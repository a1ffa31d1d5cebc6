"""Storage that is sited and sized in MW and MWh, and pools over the stages.

`nwa_storage_level` is the energy above the bottom of the state-of-charge window, at the end of a
step. It ends each day where it began, unless `year_levels.py` carries it on, and is otherwise free.
"""

import linopy
import numpy as np

from pypsa_nwa.formulation.axes import Axes, labelled
from pypsa_nwa.formulation.exclusivity import Switch, add_switch
from pypsa_nwa.formulation.pypsa_model import add_to_balances
from pypsa_nwa.horizon.candidates.build_stages import deadlines, open_stages
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_storage
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.study.economics import storage_costs

BUILD = "nwa_storage_build"
# The names of the variables for MW and for MWh: what is new in a stage, and all that serves in it.
NEW = ("nwa_storage_new_mw", "nwa_storage_new_mwh")
TOTAL = ("nwa_storage_mw", "nwa_storage_mwh")
CHARGE, DISCHARGE, LEVEL = "nwa_storage_charge", "nwa_storage_discharge", "nwa_storage_level"
BALANCE = "nwa_storage_balance"


def add_storage(m: linopy.Model, setup: Setup, axes: Axes) -> list[Switch]:
    """Decide, pay for and operate the candidate storage."""
    if setup.sites.empty:
        return []
    _add_sizes(m, setup, axes)
    if setup.given_plan is None:
        _add_size_limits(m, setup, axes)
    return [_add_operation(m, setup, axes)]


def _add_sizes(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """What is built, what serves, and what it costs. For a plan that is given, both bounds are that plan."""
    study, sites, dims = setup.study, setup.sites, (axes.stage, axes.site)
    # These arrays are by MW or MWh, then by stage and site.
    if setup.given_plan is None:
        upper = np.array([sites.max_mw, sites.max_mwh], float)[:, None] * open_stages(setup, sites)
        lower = np.zeros_like(upper)
        if (first := setup.first_stages) and first.plan:
            lower, upper = first.held_at(lower, upper, new_storage(first.plan, sites, len(axes.stage)))
    else:
        lower = upper = new_storage(setup.given_plan, sites, len(axes.stage))
    by_technology = {technology.name: storage_costs(study, technology) for technology in study.storage}
    prices = np.array([by_technology[name] for name in sites.technology]).transpose(1, 2, 0)

    for new_name, total_name, least, most, price in zip(NEW, TOTAL, lower, upper, prices, strict=True):
        new = m.add_variables(labelled(least, *dims), labelled(most, *dims), name=new_name)
        total = m.add_variables(
            labelled(in_service(study, sites, least), *dims),
            labelled(in_service(study, sites, most), *dims),
            name=total_name,
        )
        still_alive = axes.combine_stages(service_by_row(study, sites), new, axes.site)
        m.add_constraints(still_alive == total, name=f"{total_name}_pooled")
        m.objective += (new * labelled(price, *dims)).sum()

    must_build, may_build = labelled(1.0 * lower.any(axis=0), *dims), labelled(1.0 * upper.any(axis=0), *dims)
    m.add_variables(must_build, may_build, name=BUILD, integer=True)


def _add_size_limits(m: linopy.Model, setup: Setup, axes: Axes) -> None:
    """The smallest and largest size of each build, the number of builds, and the sites that are forced in."""
    build, mw, mwh = m[BUILD], m[NEW[0]], m[NEW[1]]
    for unit, size, per in (("mw", mw, build), ("mwh", mwh, build), ("hours", mwh, mw)):
        least, most = axes.by_site(setup.sites[f"min_{unit}"]), axes.by_site(setup.sites[f"max_{unit}"])
        if least.any():
            m.add_constraints(size >= least * per, name=f"nwa_storage_min_{unit}", mask=least > 0)
        m.add_constraints(size <= most * per, name=f"nwa_storage_max_{unit}")

    if setup.study.max_storage_builds is not None:
        m.add_constraints(build.sum("site") <= setup.study.max_storage_builds, name="nwa_storage_builds")

    is_due = labelled(deadlines(setup, setup.sites), axes.stage, axes.site)
    if is_due.any():
        m.add_constraints((build * is_due).sum("stage") >= 1, name="nwa_storage_forced", mask=is_due.any("stage"))


def _add_operation(m: linopy.Model, setup: Setup, axes: Axes) -> Switch:
    sites, zero = setup.sites, axes.by_snapshot(0.0, axes.site)
    charge = m.add_variables(zero, name=CHARGE)
    discharge = m.add_variables(zero, name=DISCHARGE)
    level = m.add_variables(zero, name=LEVEL)
    power, energy = axes.in_each_snapshot(m[TOTAL[0]]), axes.in_each_snapshot(m[TOTAL[1]])

    soc_min, soc_max = axes.by_site(sites.soc_min), axes.by_site(sites.soc_max)
    efficiency_store = axes.by_site(sites.efficiency_store)
    efficiency_dispatch = axes.by_site(sites.efficiency_dispatch)
    hours = axes.by_snapshot(setup.network.snapshot_weightings.stores)
    kept = (1 - axes.by_site(sites.standing_loss)) ** hours

    m.add_constraints(charge + discharge <= power, name="nwa_storage_power")
    m.add_constraints(level <= (soc_max - soc_min) * energy, name="nwa_storage_window")

    # The standing loss also acts on the energy below the window.
    carried_over = kept * axes.step_before(level) - (1 - kept) * soc_min * energy
    stored = hours * efficiency_store * charge - hours / efficiency_dispatch * discharge
    m.add_constraints(carried_over + stored == level, name=BALANCE)

    add_to_balances(m, discharge - charge, "site", sites.bus)
    most_power = axes.in_each_snapshot(m[TOTAL[0]].upper)
    return add_switch(m, "nwa_storage", charge, discharge, most_power, most_power)
