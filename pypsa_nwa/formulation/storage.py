"""Storage that is sited and sized in MW and MWh, and pools over the stages.

`nwa_storage_level` is the energy above the bottom of the state-of-charge window, at the end of a
step. It ends each day where it began, and is otherwise free.
"""

import numpy as np

from pypsa_nwa.formulation.algebra import Algebra, across_stages
from pypsa_nwa.formulation.exclusivity import Switch, add_switch
from pypsa_nwa.horizon.candidates.build_stages import deadlines, open_stages
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.given_plan import in_service, new_storage
from pypsa_nwa.study.economics import storage_costs

BUILD = "nwa_storage_build"
NEW = ("nwa_storage_new_mw", "nwa_storage_new_mwh")
TOTAL = ("nwa_storage_mw", "nwa_storage_mwh")
CHARGE, DISCHARGE, LEVEL = "nwa_storage_charge", "nwa_storage_discharge", "nwa_storage_level"
_DIMS = ("stage", "site")


def add_storage(a: Algebra) -> list[Switch]:
    """Decide, operate and pay for the candidate storage."""
    if a.setup.sites.empty:
        return []
    power, energy = _add_decisions(a)
    return [_add_operation(a, power, energy)]


def _add_decisions(a: Algebra) -> list[np.ndarray]:
    setup, sites = a.setup, a.setup.sites
    upper = np.array([sites.max_mw, sites.max_mwh], float)[:, None] * open_stages(setup, sites)
    lower = np.zeros_like(upper)
    if setup.fixed is not None:
        lower = upper = new_storage(setup.fixed, sites, len(setup.study.stages))
    technologies = {technology.name: storage_costs(setup.study, technology) for technology in setup.study.storage}
    prices = np.array([technologies[name] for name in sites.technology])
    new, total = [], []
    for i in range(2):
        new.append(a.variable(NEW[i], _DIMS, lower[i], upper[i]))
        least, most = (in_service(setup.study, sites, b[i]) for b in (lower, upper))
        total.append(a.variable(TOTAL[i], _DIMS, least, most))
        pooled = across_stages(service_by_row(setup.study, sites), new[i])
        a.constrain(f"{TOTAL[i]}_pooled", _DIMS, [pooled, (-1, total[i])], "=")
        a.charge(prices[:, i].T, new[i])
    build = a.variable(BUILD, _DIMS, lower.any(axis=0), upper.any(axis=0), integer=True)
    if setup.fixed is None:
        _add_limits(a, build, *new)
    return total


def _add_limits(a: Algebra, build: np.ndarray, mw: np.ndarray, mwh: np.ndarray) -> None:
    sites, most = a.setup.sites, a.setup.study.max_storage_builds
    for unit, size, per in (("mw", mw, build), ("mwh", mwh, build), ("hours", mwh, mw)):
        low, high = (sites[f"{end}_{unit}"].to_numpy(float) for end in ("min", "max"))
        a.constrain(f"nwa_storage_min_{unit}", _DIMS, [(1, size), (-low, per)], ">=", where=low > 0)
        a.constrain(f"nwa_storage_max_{unit}", _DIMS, [(1, size), (-high, per)], "<=")
    a.constrain("nwa_storage_builds", ["stage"], [(1, build)], "<=", most, where=most is not None)
    due = deadlines(a.setup, sites)
    a.constrain("nwa_storage_forced", ["site"], [(due.T, build.T)], ">=", 1, where=due.any(axis=0))


def _add_operation(a: Algebra, mw: np.ndarray, mwh: np.ndarray) -> Switch:
    sites, dims = a.setup.sites, ("snapshot", "site")
    charge, discharge, level = (a.variable(name, dims) for name in (CHARGE, DISCHARGE, LEVEL))
    store, dispatch, loss, bottom, top = (
        sites[key].to_numpy(float)
        for key in ("efficiency_store", "efficiency_dispatch", "standing_loss", "soc_min", "soc_max")
    )
    hours = a.setup.network.snapshot_weightings.stores.to_numpy()[:, None]
    kept, before = (1 - loss) ** hours, level[a.setup.bounds_of_days()[1]]
    power, energy = mw[a.stage_of], mwh[a.stage_of]

    a.constrain("nwa_storage_power", dims, [(1, charge), (1, discharge), (-1, power)], "<=")
    a.constrain("nwa_storage_window", dims, [(1, level), (bottom - top, energy)], "<=")
    gain = [(store * hours, charge), (-hours / dispatch, discharge), (bottom * (kept - 1), energy)]
    a.constrain("nwa_storage_balance", dims, [(kept, before), *gain, (-1, level)], "=")
    a.inject(np.hstack([discharge, charge]), [*sites.bus] * 2, np.repeat([1, -1], len(sites)))
    most = a.m[TOTAL[0]].upper.to_numpy()[a.stage_of]
    return add_switch(a, "nwa_storage", "site", charge, discharge, most, most)
