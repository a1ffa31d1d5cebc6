"""What is settled about the first stages before the later ones are planned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InfeasibleError
from pypsa_nwa.study.plan import Plan

NOT_ALLOWED = "the study's limits do not allow what is settled for the first stages"
# A size that a solver has put at its limit may be this share above it.
_ROUNDING = 1e-9


class CountLimit(NamedTuple):
    """How many circuits of a candidate may serve in a stage."""

    stage: int
    candidate: str
    least: int
    most: int


@dataclass(frozen=True, eq=False)
class FirstStages:
    """The stages up to `count` build exactly `plan`, if there is one, and keep the `limits`."""

    count: int
    plan: Plan | None = None
    limits: tuple[CountLimit, ...] = ()

    def held_at(self, least: np.ndarray, most: np.ndarray, planned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds whose last two axes are stage and candidate, narrowed to what `plan` has there."""
        if (planned > most * (1 + _ROUNDING)).any():
            raise InfeasibleError(NOT_ALLOWED)
        is_first = np.arange(planned.shape[-2])[:, None] < self.count
        return np.maximum(least, planned), np.where(is_first, planned, most)

    def within_limits(self, least: np.ndarray, most: np.ndarray, names: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the circuits in service, by stage and candidate, narrowed to the `limits`."""
        least, most = least.copy(), most.copy()
        for limit in self.limits:
            if limit.candidate in names:
                place = limit.stage - 1, names.get_loc(limit.candidate)
                least[place], most[place] = max(least[place], limit.least), min(most[place], limit.most)
        if (least > most).any():
            raise InfeasibleError(NOT_ALLOWED)
        return least, most
