"""The size of a study's model, and the memory that planning it takes."""

import os

import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.layout import Horizon

# Fitted to grids of 24 to 1,354 buses, whose true figures lie between half and twice these.
_LEAST_GB, _GB_PER_VARIABLE = 0.4, 3.5e-6
# A study is refused only if even this share of the estimate is more than the machine has.
_LEAST_SHARE = 0.5
# The variables of a storage unit in each step: charge, discharge, level and switch.
_PER_STORAGE = 4


def network_variables(n: pypsa.Network) -> int:
    """Roughly, those of a network's own assets in one step."""
    assets = sum(int(n.c[kind].static.active.sum()) for kind in ("Generator", "Line", "Transformer", "Link"))
    return assets + _PER_STORAGE * (len(n.storage_units) + len(n.stores))


def variable_count(horizon: Horizon) -> int:
    """Roughly, those of the network and the candidates in the steps of all stages."""
    grid, study = horizon.grid, horizon.study
    unserved = grid.loads.bus.nunique() * (study.economics.unserved_cost is not None)
    candidates = _PER_STORAGE * len(study.storage_sites or ()) + sum(each.max_new + 1 for each in study.circuits)
    return (network_variables(grid) + unserved + candidates) * sum(len(days.steps) for days in horizon.timelines)


def gigabytes(horizon: Horizon) -> float:
    """Roughly, to plan all of its steps in one model."""
    return _LEAST_GB + _GB_PER_VARIABLE * variable_count(horizon)


def machine_gigabytes() -> float:
    """Infinite where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    except (AttributeError, OSError, ValueError):
        return float("inf")


def check_memory(horizon: Horizon) -> None:
    """Refuse a model that cannot fit, before any memory is spent on it."""
    needed, available = gigabytes(horizon), machine_gigabytes()
    if _LEAST_SHARE * needed > available:
        raise InputError(
            f"the model would have about {variable_count(horizon):,} variables and need about {needed:,.0f} GB, but "
            f"this machine has {available:,.0f}: shrink it with days.count or days.step_hours, or with fewer stages, "
            "circuits or storage_sites"
        )
