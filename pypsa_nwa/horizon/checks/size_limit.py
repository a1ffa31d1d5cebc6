"""Refuses a study that is too large, before any memory is spent on it."""

import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.study.schema import Study

# Snapshots times buses and candidates. A larger model would not fit in memory.
MAX_CELLS = 200_000_000
# Besides those that `days.count` asks for.
_EXTREME_DAYS = 3


def check_size(n: pypsa.Network, study: Study) -> None:
    """Hold snapshots times buses and candidates to the limit. The study's stages must be explicit."""
    steps = _steps_per_stage(n, study)
    sites = len(n.buses) if study.storage_sites is None else len(study.storage_sites)
    if not study.storage_sites or not all(site.technology for site in study.storage_sites):
        sites *= len(study.storage)
    cells = steps * len(study.stages) * (len(n.buses) + len(study.circuits) + sites)
    if cells > MAX_CELLS:
        raise InputError(
            f"snapshots times buses and candidates is {cells:,}, above the limit of {MAX_CELLS:,}: use fewer stages, "
            "or fewer typical days with days.count"
        )


def _steps_per_stage(n: pypsa.Network, study: Study) -> int:
    days = study.days
    snapshots_per_period = len(n.snapshots) // max(len(n.investment_periods), 1)
    steps_of_year = len(days.year.day) if days.year else snapshots_per_period
    if days.whole_year:
        return steps_of_year
    if days.count:
        dates = len(set(days.year.day)) if days.year else _count_of_dates(n)
        steps_per_day = steps_of_year / dates
        if days.step_hours:
            steps_per_day = min(steps_per_day, 24 / days.step_hours)
        typical_days = days.count + _EXTREME_DAYS if days.extremes else days.count
        return round(steps_per_day * min(typical_days, dates))
    return len(days.typical.day) if days.typical else snapshots_per_period


def _count_of_dates(n: pypsa.Network) -> int:
    dates = getattr(n.timesteps, "date", None)
    hours = n.snapshot_weightings.stores.sum() / max(len(n.investment_periods), 1)
    return max(round(hours / 24), 1) if dates is None else len(set(dates))
