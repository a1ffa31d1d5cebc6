"""Reads from a secure dispatch what responds to each outage, and which outage each project is needed for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.assets.power_limits import SITE
from pypsa_nwa.horizon.candidates.fitting import service_by_row
from pypsa_nwa.horizon.candidates.flexibility import FLEXIBILITY
from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.planning.matrices import Matrices
from pypsa_nwa.planning.secured_steps import SecuredStage
from pypsa_nwa.solve.outages.causes import Cause, Causes
from pypsa_nwa.solve.outages.check import in_short_runs
from pypsa_nwa.solve.outages.overloads import BuiltGrid
from pypsa_nwa.solve.outages.planned_responses import planned_responses
from pypsa_nwa.solve.outages.reserves import Headroom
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
_LEAST_RESPONSE = 1e-8
_DECIMALS_OF_MW = 6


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
    return SecurityResult(
        pd.concat(responses, ignore_index=True).astype(RESPONSE_TYPES), typed_table(causes, CAUSE_TYPES)
    )


class _StageReader:
    """One stage's dispatch, in units in which the tolerances of the solvers hold."""

    def __init__(self, matrices: Matrices, stage: SecuredStage, values: np.ndarray) -> None:
        problem = matrices.problem
        self._matrices, self._stage, self._power = matrices, stage, problem.typical_load
        self._units = np.where(problem.integer, 1.0, self._power)
        self._steps = stage.steps.scaled(self._units, self._power)
        self._headroom = Headroom(problem.matrix, problem, stage.steps.ranges)
        self._x = self._filled(np.where(problem.integer, values.round(), values))
        self._responders = matrices.setup.responders()
        # What each column of a planned response moves.
        self._moved = pd.concat([self._responders.assign(sign=1.0), stage.lever_units], ignore_index=True)
        self._number = int(matrices.setup.steps.stage.iloc[stage.steps.snapshots[0]])
        self._changes = np.zeros((len(self._steps.flows), len(self._moved)))

    def _filled(self, values: np.ndarray) -> np.ndarray:
        return self._headroom.filled(values) / np.append(self._units, 1.0)

    def _responders_in(self, plan: Plan) -> np.ndarray:
        """Which responders exist. The solver's rounding may leave a trace of a site or contract that the plan lacks."""
        component, name = self._moved.component, self._moved.name
        sites = site_names(plan.storage[plan.storage.stage <= self._number])
        contracts = plan.flexibility.name[plan.flexibility.stage == self._number]
        is_absent = ((component == SITE) & ~name.isin(sites)) | ((component == FLEXIBILITY) & ~name.isin(contracts))
        return (~is_absent & (name != "")).to_numpy(bool)

    def responses(self, plan: Plan) -> Iterator[pd.DataFrame]:
        """Tables of `SecurityResult.responses`."""
        if not len(self._moved):
            return
        exists = self._responders_in(plan)
        for steps in in_short_runs(self._steps):
            for planned in planned_responses(BuiltGrid(steps, self._x), self._x):
                changes = planned.changes
                counts = exists[changes.col] & (np.abs(changes.data) > _LEAST_RESPONSE)
                pair, unit, change = changes.row[counts], changes.col[counts], changes.data[counts]
                snapshots = steps.snapshots[planned.step[pair]]
                np.maximum.at(self._changes, (np.searchsorted(self._steps.snapshots, snapshots), unit), np.abs(change))
                table = self._matrices.setup.steps[["stage", "day", "step"]].reset_index(drop=True).iloc[snapshots]
                table = table.assign(
                    outage=np.array(self._stage.outages, object)[planned.outage[pair]],
                    component=self._moved.component.to_numpy()[unit],
                    name=self._moved.name.to_numpy()[unit],
                    mw=(self._power * change * self._moved.sign.to_numpy(float)[unit]).round(_DECIMALS_OF_MW),
                )
                # A unit may have a lever for each direction.
                keys = list(RESPONSE_TYPES)[:-1]
                has_levers = (unit >= len(self._responders)).any()
                yield table.groupby(keys, sort=False, as_index=False).mw.sum() if has_levers else table

    def causes(self, plan: Plan) -> Iterator[tuple]:
        """Rows of `SecurityResult.causes`. Call `responses` first."""
        setup, causes = self._matrices.setup, Causes(self._steps, self._x)
        ladders, service = self._matrices.problem.ladders, service_by_row(setup.study, setup.circuits)
        branch_of = {name: branch for branch, name in enumerate(self._stage.candidates)}
        for row in plan.lines[plan.lines.stage == self._number].itertuples():
            position, x = setup.circuits.index.get_loc(row.candidate), self._x.copy()
            counts = x[ladders[:, position]].sum(axis=1) - row.circuits * service[position, :, self._number - 1]
            x[ladders[:, position]] = counts[:, None] > np.arange(ladders.shape[2])
            if self._steps.grid.levers:
                x = self._filled(x[:-1] * self._units)
            if row.candidate in branch_of:
                yield from self._row(row.candidate, causes.without_circuits(branch_of[row.candidate], x))
        units = [(SITE, name) for name in site_names(plan.storage[plan.storage.stage == self._number])]
        units += [(FLEXIBILITY, name) for name in plan.flexibility.name[plan.flexibility.stage == self._number]]
        for component, name in units:
            is_own = ((self._responders.component == component) & (self._responders.name == name)).to_numpy()
            if (use := self._changes[:, np.flatnonzero(is_own)].sum(axis=1)).any():
                yield from self._row(name, causes.without_reserves(is_own, use))

    def _row(self, project: str, cause: Cause | None) -> Iterator[tuple]:
        if cause is not None:
            when = self._matrices.setup.steps.iloc[self._steps.snapshots[cause.step]]
            branch = "" if cause.branch is None else self._stage.branches[cause.branch]
            outage = self._stage.outages[cause.outage]
            yield self._number, project, outage, branch, self._power * cause.excess, when.day, when.step
