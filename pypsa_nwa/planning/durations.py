"""Rough seconds, on one laptop core, of the steps that a time limit cannot interrupt."""

from pypsa_nwa.horizon.layout import Horizon

# A fixed part, a part for each snapshot, and a part for each component in each snapshot.
_READING = (0.5, 2e-4, 2e-6)
_SAVING = (1.5, 1.5e-3, 6e-6)
# For each possible number of each candidate's circuits, in each snapshot.
_BUILDING_CANDIDATES = 2e-5


def _snapshots(horizon: Horizon) -> int:
    return sum(len(timeline.steps) for timeline in horizon.timelines)


def seconds_to_finish(horizon: Horizon, saving: bool) -> float:
    """To read a solution into a result and, if `saving`, to check it and write its folder."""
    grid = horizon.grid
    components = sum(len(c.static) for c in grid.components if c.name not in grid.standard_type_components)
    steps = [_READING, _SAVING] if saving else [_READING]
    return sum(fixed + (whole + each * components) * _snapshots(horizon) for fixed, whole, each in steps)


def seconds_to_add_candidates(horizon: Horizon) -> float:
    """What the candidate circuits add to the building of the model."""
    return _BUILDING_CANDIDATES * _snapshots(horizon) * sum(circuit.max_new + 1 for circuit in horizon.study.circuits)
