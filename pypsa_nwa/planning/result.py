"""A plan with its cost, its proof and its dispatch."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from html import escape
from importlib.metadata import version
from typing import Any

import pandas as pd
import pypsa

from pypsa_nwa.planning.caveats import caveats
from pypsa_nwa.planning.outcome.extendable_assets import CAPITAL, OPERATING, asset_table
from pypsa_nwa.planning.outcome.security import SecurityResult
from pypsa_nwa.solve.problem import relative_gap
from pypsa_nwa.study.plan import FLEXIBILITY_COLUMNS, LINE_COLUMNS, STORAGE_COLUMNS, Plan, no_flexibility
from pypsa_nwa.study.schema import Study

_COST_KINDS = ["lines", "storage", "flexibility", "flexibility_use", "curtailment", "generation", "unserved"]
_DAYS_OF_A_YEAR = 365


def cost_kinds(table: pd.DataFrame) -> list[str]:
    """The kinds of cost in a table. Only a study with flexible demand has the two for that."""
    return [kind for kind in _COST_KINDS if kind in table]


class Status(StrEnum):
    """What is known of a plan."""

    OPTIMAL = "optimal"
    """It is proven to be within the gap asked for."""
    FEASIBLE = "feasible"
    """It works; `gap` says how much cheaper the best plan could be."""
    EVALUATED = "evaluated"
    """It was given, and works. Nothing is claimed about other plans."""


@dataclass(frozen=True, eq=False)
class Replay:
    """A plan operated on every day of a year, in every stage.

    Attributes:
        days: By `stage` and `day`: `curtailed_mwh`, `unserved_mwh`, `surplus_mwh`, the present `cost`
            of operation, and the `step`, `bus` and `mw` of the largest imbalance, positive if short.
        stages: By stage: curtailment a year and present operating cost, each beside its `estimated`
            value from the typical days; `unserved_mwh`, `surplus_mwh` and `failing_days` a year.
        total_cost: The plan's investments with the year's operation. Imbalance that the study does
            not price is not in it.
        relaxed_cost: The same if storage could charge and discharge at once. The best dispatch costs
            between the two, unless a note says that the year was cut into windows.
        notes: What was assumed in reading the year and fitting it to the network.
    """

    days: pd.DataFrame
    stages: pd.DataFrame
    total_cost: float
    relaxed_cost: float
    notes: tuple[str, ...] = ()

    @property
    def failures(self) -> pd.DataFrame:
        """The days with unserved load or a surplus that nothing can take, worst first."""
        return self.days[self.days.mw != 0].sort_values("mw", key=lambda mw: -mw.abs(), kind="stable")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `plan` and `evaluate` return. Costs are present values; stages count from 1.

    Attributes:
        lines: New circuits: `stage`, `candidate`, `bus0`, `bus1`, `circuits`, `year`, `cost`.
        storage: New storage: `stage`, `bus`, `technology`, `p_mw`, `e_mwh`, `year`, `cost`.
        stages: By stage, its `year`, `years`, each kind of cost, `total`, `unserved_mwh` a year, and
            the two parts of `generation`: `generation_capital` and `generation_operating`.
        curtailment: By `stage` and `carrier`: `available_mwh` and `curtailed_mwh` a year, and `cost`.
        steps: The `stage`, `day` and `step` of each snapshot of `network`.
        progress: The solver's `cost` and `bound` over `seconds`.
        network: The planned network with its dispatch.
        source: The network that was given.
        study: The study that was given, with every default made explicit.
        lower_bound: No plan costs less. None for a given plan. In static mode it bounds `design_cost`.
        design_cost: In static mode, the cost of the design problem.
        dispatch_bound: For a given plan, no dispatch of it costs less.
        stopped: Why the search ended: "gap", "effort", "time_limit", "interrupted", "trouble" or "exhausted".
        custom_constraints: Whether the user's `extra_functionality` was part of the model.
        notes: What was assumed, approximated or left out.
        replay: The plan over the whole year, if it was hardened or replayed.
        days: For a whole-year result, by `stage` and `day`: the present `cost` of operation, and what the day adds to
            a year's `curtailed_mwh` and `unserved_mwh`.
        security: For a study with outages: the planned `responses`, the `causes` of the projects, and the
            `cost_without_outages`.
        flexibility: Contracted demand: `stage`, `name`, `bus`, `p_mw`, `year`, and the `cost` of the contract.
        cost_of_nothing: The total if nothing is built. None if the grid cannot then operate, or it was not costed.
        is_last_resort: Whether the plan is one that needs no search, such as building nothing, as time ran out.
    """

    status: Status
    mode: str
    method: str
    stopped: str
    lower_bound: float | None
    lines: pd.DataFrame
    storage: pd.DataFrame
    stages: pd.DataFrame
    curtailment: pd.DataFrame
    steps: pd.DataFrame
    progress: pd.DataFrame
    network: pypsa.Network
    source: pypsa.Network
    study: Study
    seconds: float
    design_cost: float | None = None
    dispatch_bound: float | None = None
    custom_constraints: bool = False
    notes: tuple[str, ...] = ()
    replay: Replay | None = None
    days: pd.DataFrame | None = None
    security: SecurityResult | None = None
    flexibility: pd.DataFrame = field(default_factory=no_flexibility)
    cost_of_nothing: float | None = None
    is_last_resort: bool = False

    @property
    def costs(self) -> dict[str, float]:
        """The cost of `lines`, `storage`, `curtailment`, `generation` and `unserved` load.

        A study with flexible demand also has `flexibility`, for the contracts, and `flexibility_use`.
        """
        return {kind: float(self.stages[kind].sum()) for kind in cost_kinds(self.stages)}

    @property
    def total_cost(self) -> float:
        """The sum of `costs`."""
        return sum(self.costs.values())

    @property
    def gap_of_saving(self) -> float | None:
        """The cost less the bound, as a share of what the plan saves over building nothing."""
        if self.cost_of_nothing is None or self.lower_bound is None or self.cost_of_nothing <= self.total_cost:
            return None
        return (self.total_cost - self.lower_bound) / (self.cost_of_nothing - self.total_cost)

    @property
    def gap(self) -> float | None:
        """1 - bound / cost; in static mode, that of the design problem."""
        cost = self.total_cost if self.design_cost is None else self.design_cost
        return None if self.lower_bound is None else relative_gap(cost, self.lower_bound)

    @property
    def estimated_from_days(self) -> int | None:
        """The most typical days in any stage, if the costs are an estimate from those."""
        most = int(self.steps.groupby("stage").day.nunique().max())
        days = self.study.days
        is_estimate = days.separate and not days.whole_year and most < _DAYS_OF_A_YEAR
        return most if is_estimate else None

    @property
    def plan(self) -> Plan:
        """What is built, for `evaluate` or as a `start`."""
        return Plan(self.lines[LINE_COLUMNS], self.storage[STORAGE_COLUMNS], self.flexibility[FLEXIBILITY_COLUMNS])

    @cached_property
    def assets(self) -> pd.DataFrame:
        """The network's own extendable assets, each under the first `stage` in which it serves.

        Columns: `component`, `name`, `carrier`, `bus`; the `existing`, `added` and `total` size in `unit`;
        `year`; the present capital `cost` of the total size, and the `cost_of_existing` within that;
        and `peak_use`, the most of its size that is used in any snapshot.
        """
        return asset_table(self.network)

    @property
    def prices(self) -> pd.DataFrame:
        """Nodal prices per MWh, undiscounted, by stage, day and step."""
        prices = self.network.buses_t.marginal_price.reindex(columns=self.network.buses.index, fill_value=0.0)
        return prices.set_axis(pd.MultiIndex.from_frame(self.steps))

    def __repr__(self) -> str:
        gap = "" if self.gap is None else f", gap {self.gap:.2%}"
        resized = (self.assets.added != 0).sum()
        assets = f", {resized} extendable assets resized" if resized else ""
        days = f" (an estimate from typical days: {self.estimated_from_days})" if self.estimated_from_days else ""
        return (
            f"<Result of {self.study.name}, {self.mode}: {self.status}, cost {self.total_cost:,.0f}{days}{gap}, "
            f"{self.lines.circuits.sum()} circuits, {self.storage.p_mw.sum():.1f} MW of storage{assets}>"
        )

    def _repr_html_(self) -> str:
        by_carrier = self.assets.groupby(["stage", "component", "carrier", "unit"], as_index=False)
        tables = {
            "New circuits": self.lines,
            "New storage": self.storage,
            "Flexible demand": self.flexibility,
            "Extendable assets": by_carrier[["existing", "added", "total", "cost"]].sum(),
            "Present cost": self.stages.reset_index(),
        }
        html = f"<p><b>{escape(repr(self)[1:-1])}</b></p>"
        for title, table in tables.items():
            if len(table):
                html += f"<h4>{title}</h4>{table.to_html(index=False, float_format='{:,.1f}'.format)}"
        return html


SUMMARY_FIELDS = (
    "mode",
    "method",
    "stopped",
    "lower_bound",
    "design_cost",
    "dispatch_bound",
    "custom_constraints",
    "seconds",
)


def summary_of(result: Result) -> dict[str, Any]:
    """The headline figures, as `summary.json` holds them."""
    gap = result.gap
    return {
        "study": result.study.name,
        "currency": result.study.currency,
        "status": str(result.status),
        "total_cost": result.total_cost,
        "gap": gap if gap is not None and math.isfinite(gap) else None,
        **{key: getattr(result, key) for key in SUMMARY_FIELDS},
        "cost_of_nothing": result.cost_of_nothing,
        "is_last_resort": result.is_last_resort,
        "gap_of_saving": result.gap_of_saving,
        "whole_year": result.study.days.whole_year,
        "estimated_from_days": result.estimated_from_days,
        **_security_summary(result),
        "costs": result.costs,
        "caveats": caveats(result),
        "notes": list(result.notes),
        "written_by": f"pypsa-nwa {version('pypsa-nwa')}",
        "generation_costs": {
            "capital": float(result.stages[CAPITAL].sum()),
            "operating": float(result.stages[OPERATING].sum()),
        },
    }


def _security_summary(result: Result) -> dict[str, Any]:
    if result.study.security is None or result.security is None:
        return {}
    return {"n_minus_1": result.study.security.response, "cost_without_outages": result.security.cost_without_outages}
