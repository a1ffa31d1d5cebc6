"""What storage does to the wires, and what each project is worth."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from pypsa_nwa.planning.result import Result

_CHANGES = ["candidate", "effect", "year_without", "year_with", "years_deferred", "saving"]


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
    """

    circuits: pd.DataFrame
    wires: float
    curtailment: float
    other: float
    storage: float

    @property
    def net(self) -> float:
        """What storage saves in all, after its own cost."""
        return self.wires + self.curtailment + self.other - self.storage


def non_wires(coordinated: Result, lines_only: Result) -> NonWires:
    """Set each candidate's first circuit beside its first in the other plan, its second beside its second."""
    rows = []
    for name in dict.fromkeys([*lines_only.lines.candidate, *coordinated.lines.candidate]):
        for without, with_ in zip_longest(
            _each_circuit(lines_only, name), _each_circuit(coordinated, name), fillvalue=(np.nan, 0.0)
        ):
            if (delay := with_[0] - without[0]) != 0:
                effect = (
                    "avoided"
                    if np.isnan(with_[0])
                    else "added"
                    if np.isnan(delay)
                    else "deferred"
                    if delay > 0
                    else "advanced"
                )
                rows.append((name, effect, without[0], with_[0], delay, without[1] - with_[1]))
    circuits = pd.DataFrame(rows, columns=_CHANGES).astype({**dict.fromkeys(_CHANGES[2:5], "Int64"), "saving": float})
    saved = {kind: lines_only.costs[kind] - cost for kind, cost in coordinated.costs.items()}
    circuits = circuits.sort_values("saving", ascending=False, kind="stable", ignore_index=True)
    return NonWires(
        circuits,
        saved["lines"],
        saved["curtailment"],
        saved["generation"] + saved["unserved"],
        -saved["storage"],
    )


def _each_circuit(result: Result, name: str) -> list[tuple[float, float]]:
    rows = result.lines[result.lines.candidate == name]
    return [(row.year, row.cost / row.circuits) for row in rows.itertuples() for _ in range(row.circuits)]
