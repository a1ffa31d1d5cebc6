"""The three modes side by side."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.analysis.non_wires import NonWires, non_wires
from pypsa_nwa.analysis.plan_sharing import cheaper_of, try_to_plan
from pypsa_nwa.errors import NoPlanError
from pypsa_nwa.horizon.static_design import as_static_start
from pypsa_nwa.planning.options import Mode, Options
from pypsa_nwa.planning.result import Result
from pypsa_nwa.study.schema import Study


class Range(NamedTuple):
    """A share as the plans found give it, and the least and most that the best plans could give."""

    value: float
    low: float
    high: float


def saving(cheaper: Result, dearer: Result, dearer_is_exact: bool = False) -> Range | None:
    """(dearer - cheaper) / dearer. None unless `dearer` costs more than nothing."""
    if dearer.total_cost <= 0:
        return None
    cheaper_bound = -np.inf if cheaper.lower_bound is None else cheaper.lower_bound
    dearer_bound = dearer.total_cost if dearer_is_exact else (dearer.lower_bound or 0.0)
    least = 1 - cheaper.total_cost / dearer_bound if dearer_bound > 0 else -np.inf
    # With no storage forced in, every plan of lines alone is also a coordinated plan.
    storage_is_forced = any(site.force == "in" for site in cheaper.study.storage_sites or ())
    if not dearer_is_exact and not storage_is_forced:
        least = max(least, 0.0)
    most = 1 - cheaper_bound / dearer.total_cost
    return Range(1 - cheaper.total_cost / dearer.total_cost, least, most)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        results: By mode, for each mode that has a plan.
        failures: By mode, why it has none. Lines alone may be unable to serve the load, say.
    """

    results: dict[str, Result]
    failures: dict[str, str]

    @property
    def table(self) -> pd.DataFrame:
        """Each kind of cost, the total, its bound and its gap, by mode. A static total has no bound."""
        rows = {}
        for mode, result in self.results.items():
            row: dict[str, float | None] = {**result.costs, "total": result.total_cost}
            if mode != "static":
                row.update(lower_bound=result.lower_bound, gap=result.gap)
            rows[mode] = row
        return pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis("mode")

    @property
    def synergy(self) -> Range | None:
        """(lines-only - coordinated) / lines-only."""
        if "lines-only" not in self.results:
            return None
        return saving(self.results["coordinated"], self.results["lines-only"])

    @property
    def saving_over_static(self) -> Range | None:
        """(static - coordinated) / static."""
        if "static" not in self.results:
            return None
        return saving(self.results["coordinated"], self.results["static"], dearer_is_exact=True)

    @property
    def non_wires(self) -> NonWires | None:
        """The circuits that storage avoids or defers, and what else it saves."""
        if "lines-only" not in self.results:
            return None
        return non_wires(self.results["coordinated"], self.results["lines-only"])

    def _repr_html_(self) -> str:
        return str(self.table.to_html(float_format="{:,.2f}".format))


def plan_modes(n: pypsa.Network, study: Study, modes: list[Mode], options: Options) -> Comparison:
    """Plan in each mode in turn, starting from the plans before it."""
    results: dict[str, Result] = {}
    failures: dict[str, str] = {}
    for mode in modes:
        starts = [*options.starts, *(result.plan for result in results.values())]
        if mode == "static":
            starts = [as_static_start(start) for start in starts]
        outcome = try_to_plan(n, study, mode, replace(options, start=starts))
        if isinstance(outcome, str):
            failures[mode] = outcome
            continue
        if mode == "coordinated":
            for other in results.values():
                outcome = cheaper_of(outcome, other, options)
        results[mode] = outcome
    return Comparison(dict(sorted(results.items())), failures)


def compare(n: pypsa.Network, study: Study, options: Options) -> Comparison:
    """All three modes. The coordinated one must have a plan."""
    comparison = plan_modes(n, study, ["lines-only", "static", "coordinated"], options)
    if "coordinated" in comparison.failures:
        raise NoPlanError(comparison.failures["coordinated"])
    return comparison
