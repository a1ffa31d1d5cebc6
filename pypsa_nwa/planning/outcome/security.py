"""Reads from a secure dispatch what responds to each outage, and which outage each project is needed for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY
from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.secured_steps import SecuredStage
from pypsa_nwa.solve.outages.check import Headroom, in_short_runs
from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.outages.responses import ResponseProblem
from pypsa_nwa.solve.outages.screening import BuiltGrid
from pypsa_nwa.study.plan import Plan

RESPONSE_TYPES = {"stage": int, "day": str, "step": int, "outage": str, "component": str, "name": str, "mw": float}
CAUSE_TYPES = {
    "stage": int,
    "project": str,
    "outage": str,
    "branch": str,
    "overload_mw": float,
    "day": str,
    "step": int,
}
# Less than this share of a typical load is the solver's rounding.
_LEAST_RESPONSE, _LEAST_OVERLOAD = 1e-8, 1e-4
_DECIMALS_OF_MW = 6
# A project's cause is sought in the steps in which it does the most in each direction, and there among the outages
# that its loss makes worst.
_BUSIEST_STEPS, _WORST_PAIRS = 60, 150


@dataclass(frozen=True, eq=False)
class SecurityResult:
    """How a plan survives its outages.

    Attributes:
        responses: By `stage`, `day`, `step` and `outage`: the least change in `mw` of each unit that must respond,
            which has a `component` and a `name`. An outage that needs no response has no row.
        causes: For each `project` that is new in a `stage`: without it, and with the dispatch left as planned, the
            worst `outage` leaves `overload_mw` on `branch` on a `day` and in a `step`. `branch` is empty where the
            outage cuts off a part of the grid. A project without which every outage is harmless has no row.
        cost_without_outages: The cost of the best plan found for the same study with no outages, or that of a given
            plan if it need not survive any. None if it was not sought.
        bound_without_outages: With no outages, nothing costs less.
    """

    responses: pd.DataFrame
    causes: pd.DataFrame
    cost_without_outages: float | None = None
    bound_without_outages: float | None = None


def typed_table(rows: list | dict, types: dict[str, type]) -> pd.DataFrame:
    """A table with these columns and types, even if it is empty."""
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def joined_security(parts: list[SecurityResult]) -> SecurityResult:
    """That of all days, from those of some batches."""
    responses = pd.concat([part.responses for part in parts]).sort_values(["stage", "day", "step"], kind="stable")
    causes = pd.concat([part.causes for part in parts]).sort_values("overload_mw", ascending=False, kind="stable")
    causes = causes.drop_duplicates(["stage", "project"]).sort_values("stage", kind="stable")
    return SecurityResult(responses.reset_index(drop=True), causes.reset_index(drop=True))


def read_security(matrices: Matrices, values: np.ndarray, plan: Plan) -> SecurityResult | None:
    """None if the study has no outages."""
    if matrices.setup.study.security is None:
        return None
    responses = [typed_table([], RESPONSE_TYPES)]
    causes: list[tuple] = []
    for stage in matrices.secured_stages:
        reader = _StageReader(matrices, stage, values)
        responses += reader.responses(plan)
        causes += reader.causes(plan)
    return SecurityResult(pd.concat(responses, ignore_index=True), typed_table(causes, CAUSE_TYPES))


class _StageReader:
    """One stage's dispatch, in units in which the tolerances of the solvers hold."""

    def __init__(self, matrices: Matrices, stage: SecuredStage, values: np.ndarray) -> None:
        problem = matrices.problem
        self._matrices, self._stage, self._power = matrices, stage, problem.typical_load
        self._units = np.where(problem.integer, 1.0, self._power)
        self._steps = stage.steps.scaled(self._units, self._power)
        values = np.where(problem.integer, values.round(), values)
        filled = Headroom(problem.matrix, problem.row_upper, stage.steps.reserves).filled(values)
        self._x = filled / np.append(self._units, 1.0)
        self._responders = matrices.setup.responders()
        self._number = int(matrices.setup.steps.stage.iloc[stage.steps.snapshots[0]])
        self._changes = np.zeros(self._steps.reserves.shape[1:])

    def _responders_in(self, plan: Plan) -> np.ndarray:
        """Which responders exist. The solver's rounding may leave a trace of a site or contract that the plan lacks."""
        component, name = self._responders.component, self._responders.name
        sites = site_names(plan.storage[plan.storage.stage <= self._number])
        contracts = plan.flexibility.name[plan.flexibility.stage == self._number]
        is_absent = ((component == SITE) & ~name.isin(sites)) | ((component == FLEXIBILITY) & ~name.isin(contracts))
        return ~is_absent.to_numpy()

    def responses(self, plan: Plan) -> Iterator[pd.DataFrame]:
        """Tables of `SecurityResult.responses`."""
        if not len(self._responders):
            return
        exists = self._responders_in(plan)
        for steps in in_short_runs(self._steps):
            built = BuiltGrid(steps, self._x)
            monitors = built.monitors(self._x)
            overloads = built.overloads(monitors)
            if not len(overloads):
                continue
            step, outage = np.unique([overloads.step, overloads.outage], axis=1)
            changes = ResponseProblem(built, step, outage, self._x[steps.reserves]).solve(monitors).changes
            changes = changes * exists
            np.maximum.at(self._changes, np.searchsorted(self._steps.snapshots, steps.snapshots[step]), np.abs(changes))
            pair, unit = np.nonzero(np.abs(changes) > _LEAST_RESPONSE)
            table = self._matrices.setup.steps[["stage", "day", "step"]].iloc[steps.snapshots[step[pair]]]
            yield table.assign(
                outage=np.array(self._stage.outages)[outage[pair]],
                component=self._responders.component.to_numpy()[unit],
                name=self._responders.name.to_numpy()[unit],
                mw=(self._power * changes[pair, unit]).round(_DECIMALS_OF_MW),
            ).astype(RESPONSE_TYPES)

    def causes(self, plan: Plan) -> Iterator[tuple]:
        """Rows of `SecurityResult.causes`. Call `responses` first."""
        grid, names = self._steps.grid, self._stage.candidates
        for row in plan.lines[plan.lines.stage == self._number].itertuples():
            investments = self._matrices.start(replace(plan, lines=plan.lines.drop(row.Index))) / self._units
            x = np.append(np.where(np.isnan(investments), self._x[:-1], investments), 0.0)
            own_parts = (names == row.candidate)[grid.branch_of]
            yield from self._cause(row.candidate, x, self._x[self._steps.flows[:, own_parts]].sum(axis=1))
        units = [(SITE, name) for name in site_names(plan.storage[plan.storage.stage == self._number])]
        units += [(FLEXIBILITY, name) for name in plan.flexibility.name[plan.flexibility.stage == self._number]]
        for component, name in units:
            is_own = ((self._responders.component == component) & (self._responders.name == name)).to_numpy()
            if self._changes[:, is_own].any():
                x = self._x.copy()
                x[self._steps.reserves[:, :, is_own]] = 0.0
                yield from self._cause(name, x, self._changes[:, is_own].sum(axis=1))

    def _cause(self, project: str, x: np.ndarray, use: np.ndarray) -> Iterator[tuple]:
        """The worst outage at `x`, which lacks the project. `use` is how much it does in each step."""
        order = np.argsort(use, kind="stable")
        steps: SecuredSteps = self._steps.only(np.union1d(order[:_BUSIEST_STEPS], order[-_BUSIEST_STEPS:]))
        built = BuiltGrid(steps, x)
        monitors, branch_count = built.monitors(x), len(self._stage.branches)
        overloads = built.overloads(monitors)
        # A project that joins two islands is needed before any outage.
        if not len(overloads) or np.abs(monitors[:, branch_count:]).max() > _LEAST_OVERLOAD:
            return
        pairs = overloads.largest_of_each(overloads.step, overloads.outage)
        whole = BuiltGrid(steps, self._x)
        planned = whole.overloads(whole.monitors(self._x))
        relieved = np.zeros((len(steps.flows), len(self._stage.outages)))
        np.maximum.at(relieved, (planned.step, planned.outage), planned.excess)
        added = pairs.excess - relieved[pairs.step, pairs.outage]
        pairs = pairs.only(np.argsort(-added.round(_DECIMALS_OF_MW), kind="stable")[:_WORST_PAIRS])
        excess = ResponseProblem(built, pairs.step, pairs.outage, x[steps.reserves]).solve(monitors).excess
        if excess.max() <= _LEAST_OVERLOAD:
            return
        pair, monitor = np.unravel_index(excess.argmax(), excess.shape)
        # With a response, what remains may be shown as an island that is out of balance.
        monitor = monitor if monitor < branch_count else pairs.monitor[pair]
        is_rated = built.topology.limit_factors[pairs.outage[pair], monitor] == 1
        when = self._matrices.setup.steps.iloc[steps.snapshots[pairs.step[pair]]]
        outage, branch = self._stage.outages[pairs.outage[pair]], self._stage.branches[monitor] if is_rated else ""
        yield self._number, project, outage, branch, self._power * excess.max(), when.day, when.step
