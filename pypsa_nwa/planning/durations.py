"""Rough seconds, on one laptop core, of the steps that a time limit cannot interrupt."""

from typing import NamedTuple

from pypsa_nwa.horizon.layout import Horizon


class _Seconds(NamedTuple):
    fixed: float
    per_snapshot: float
    per_component_and_snapshot: float


_READING = _Seconds(fixed=0.5, per_snapshot=2e-4, per_component_and_snapshot=2e-6)
_SAVING = _Seconds(fixed=1.5, per_snapshot=1.5e-3, per_component_and_snapshot=6e-6)
_SAVING_A_YEAR = _Seconds(fixed=3.0, per_snapshot=2e-4, per_component_and_snapshot=3e-6)
# For each possible number of each candidate's circuits, in each snapshot.
_BUILDING_CANDIDATES = 2e-5
_OUTAGES_PER_BUS, _RESPONSES_PER_BUS_AND_SNAPSHOT = 1.8e-2, 4e-4


def _seconds(step: _Seconds, horizon: Horizon) -> float:
    grid = horizon.grid
    components = sum(len(c.static) for c in grid.components if c.name not in grid.standard_type_components)
    return step.fixed + (step.per_snapshot + step.per_component_and_snapshot * components) * horizon.snapshot_count


def seconds_to_finish(horizon: Horizon, saving: bool) -> float:
    """To read a solution into a result and, if `saving`, to check it and write its folder."""
    return _seconds(_READING, horizon) + (_seconds(_SAVING, horizon) if saving else 0.0) + _seconds_for_outages(horizon)


def _seconds_for_outages(horizon: Horizon) -> float:
    """To find each project's cause and each response, and to check every outage."""
    security, buses = horizon.study.security, len(horizon.grid.buses)
    if security is None:
        return 0.0
    responses = (security.response != "preventive") * _RESPONSES_PER_BUS_AND_SNAPSHOT * horizon.snapshot_count
    return (_OUTAGES_PER_BUS + responses) * buses


def seconds_to_save(year: Horizon) -> float:
    """To check the result of a whole year and write its folder. Its report draws only a few days."""
    return _seconds(_SAVING_A_YEAR, year)


def seconds_to_add_candidates(horizon: Horizon) -> float:
    """What the candidate circuits add to the building of the model."""
    counts = sum(circuit.max_new + 1 for circuit in horizon.study.circuits)
    return _BUILDING_CANDIDATES * horizon.snapshot_count * counts
