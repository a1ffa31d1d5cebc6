"""What storage and flexible demand do to the wires."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from pypsa_nwa.planning.result import Result

_CIRCUIT_COLUMNS = ["candidate", "effect", "year_without", "year_with", "years_deferred", "saving"]


@dataclass(frozen=True, eq=False)
class NonWires:
    """The difference between the plan with storage and the plan without. Values are present values.

    Attributes:
        circuits: Each circuit that differs: its `candidate`; the `effect` of storage, which is
            "avoided", "deferred", "advanced" or "added"; its year without and with storage;
            `years_deferred`; and the `saving`.
        wires: The sum of those savings.
        curtailment: The penalty saved.
        other: The generation and unserved-load cost saved.
        storage: What the storage costs.
        flexibility: What flexible demand costs, in contracts and use. The plan without storage has none either.
    """

    circuits: pd.DataFrame
    wires: float
    curtailment: float
    other: float
    storage: float
    flexibility: float = 0.0

    @property
    def net(self) -> float:
        """What they save in all, after their own cost."""
        return self.wires + self.curtailment + self.other - self.storage - self.flexibility


def non_wires(coordinated: Result, lines_only: Result) -> NonWires:
    """Set each candidate's first circuit beside its first in the other plan, its second beside its second."""
    rows = []
    for name in dict.fromkeys([*lines_only.lines.candidate, *coordinated.lines.candidate]):
        pairs = zip_longest(
            _years_and_costs(lines_only, name), _years_and_costs(coordinated, name), fillvalue=(np.nan, 0.0)
        )
        for (year_without, cost_without), (year_with, cost_with) in pairs:
            if year_with != year_without:
                effect = _effect_of_storage(year_without, year_with)
                rows.append((name, effect, year_without, year_with, year_with - year_without, cost_without - cost_with))
    types = {"year_without": "Int64", "year_with": "Int64", "years_deferred": "Int64", "saving": float}
    circuits = pd.DataFrame(rows, columns=_CIRCUIT_COLUMNS).astype(types)
    saved = {kind: lines_only.costs[kind] - cost for kind, cost in coordinated.costs.items()}
    circuits = circuits.sort_values("saving", ascending=False, kind="stable", ignore_index=True)
    return NonWires(
        circuits,
        wires=saved["lines"],
        curtailment=saved["curtailment"],
        other=saved["generation"] + saved["unserved"],
        storage=-saved["storage"],
        flexibility=0.0 - saved.get("flexibility", 0.0) - saved.get("flexibility_use", 0.0),
    )


def _effect_of_storage(year_without: float, year_with: float) -> str:
    """What storage does to one circuit. The year is NaN in a plan that does not build it."""
    if np.isnan(year_with):
        return "avoided"
    if np.isnan(year_without):
        return "added"
    return "deferred" if year_with > year_without else "advanced"


def _years_and_costs(result: Result, candidate: str) -> list[tuple[float, float]]:
    """The year and the cost of each single circuit that is built of a candidate."""
    circuits = []
    for row in result.lines[result.lines.candidate == candidate].itertuples():
        for _ in range(row.circuits):
            circuits.append((row.year, row.cost / row.circuits))
    return circuits
