"""Refuses a study that is too large, before any memory is spent on it."""

import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.study.schema import Study

MAX_CELLS = 200_000_000
# Besides those that `days.count` asks for.
_EXTREME_DAYS = 3


def check_size(n: pypsa.Network, study: Study, whole_year: bool) -> None:
    """Hold snapshots times buses and candidates to the limit. The study's stages must be explicit."""
    days, own = study.days, len(n.snapshots) // max(len(n.investment_periods), 1)
    steps = len(days.typical.day) if days.typical else own
    if whole_year:
        steps = len(days.year.day) if days.year else own
    elif days.count:
        dates = len(set(days.year.day)) if days.year else _count_of_dates(n)
        per_day = (len(days.year.day) if days.year else own) / dates
        if days.step_hours:
            per_day = min(per_day, 24 / days.step_hours)
        steps = round(per_day * min(days.count + _EXTREME_DAYS * days.extremes, dates))
    sites = len(n.buses) if study.storage_sites is None else len(study.storage_sites)
    if not study.storage_sites or not all(site.technology for site in study.storage_sites):
        sites *= len(study.storage)
    cells = steps * len(study.stages) * (len(n.buses) + len(study.circuits) + sites)
    if cells > MAX_CELLS:
        raise InputError(
            f"snapshots times buses and candidates is {cells:,}, above the limit of {MAX_CELLS:,}: use fewer stages, "
            "or fewer typical days with days.count"
        )


def _count_of_dates(n: pypsa.Network) -> int:
    dates = getattr(n.timesteps, "date", None)
    return len(n.timesteps) if dates is None else len(set(dates))
