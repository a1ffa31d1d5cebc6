"""Checks a secure plan: each outage of its study, in every snapshot, with the planned response."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.security.branches import CANDIDATE, own_emergency_ratings
from pypsa_nwa.horizon.security.outages import Outage, study_outages
from pypsa_nwa.libraries.networks import BRANCHES, candidate_of, copy_without_model, series
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW, branch_limits, branch_values, snapshot_name
from pypsa_nwa.validation.outage_flows import DamagedGrid
from pypsa_nwa.validation.response_limits import planned_responses

_COLUMNS = ["stage", "outage", "branch", "loading_percent", "day", "step", "passed"]
# One outage is too quick to be worth a line of progress.
_OUTAGES_PER_REPORT = 50
# One sentence for each failing outage could fill many screens.
_MOST_PROBLEMS = 10
# Stands in for a rating of zero, so that a loading can be computed.
_LEAST_RATING_MW = 1e-9


def check_outages(result: Result, report: Callable[[str], None]) -> tuple[pd.DataFrame, list[str]]:
    """For each stage and outage the highest loading, in percent of the emergency rating; and what fails."""
    n = copy_without_model(result.network)
    n.calculate_dependent_values()
    outages = study_outages(n, result.study)
    responses, problems = planned_responses(result)
    rows, failures = [], []
    for stage, wanted in enumerate(outages.by_stage, 1):
        check = _StageCheck(result, stage, outages.branches)
        by_outage = dict(list(responses[responses.stage == stage].groupby("outage")))
        for number, outage in enumerate(wanted):
            if number % _OUTAGES_PER_REPORT == 0:
                report(f"checking outage {number + 1} of {len(wanted)} in stage {stage}")
            for row, failure in check.outcome(outage, by_outage.get(outage.name, responses.iloc[:0])):
                rows.append((stage, outage.name, *row, not failure))
                if failure:
                    failures.append(failure)
    if len(failures) > _MOST_PROBLEMS:
        failures[_MOST_PROBLEMS:] = [f"{len(failures) - _MOST_PROBLEMS} more outages fail, counted by stage"]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"passed": bool}), [*problems, *failures]


def _in_service(n: pypsa.Network, component: str, year: int) -> pd.DataFrame:
    static = n.c[component].static[n.c[component].get_active_assets(year).astype(bool)]
    return static.assign(component=component, candidate=candidate_of(static), factor=own_emergency_ratings(static))


class _StageCheck:
    """One stage of a result. `table` is the branch table of its study."""

    def __init__(self, result: Result, stage: int, table: pd.DataFrame) -> None:
        assert result.study.security is not None
        n, year, factor = result.network, result.stages.year[stage], result.study.security.emergency_rating
        self._result, self._table = result, table
        self._positions = np.flatnonzero(result.steps.stage == stage)
        self._grid = DamagedGrid(n, int(self._positions[0]))
        self._branches = pd.concat([_in_service(n, component, year) for component in BRANCHES]).fillna(
            {"factor": factor}
        )
        self._links = _in_service(n, "Link", year).fillna({"factor": factor})
        self._flows = branch_values(n, year, "p0").to_numpy()[self._positions]
        self._limits = branch_limits(n, year).to_numpy()[self._positions] * self._branches.factor.to_numpy(float)
        self._link_series = {
            key: series(n, "Link", key).iloc[self._positions] for key in ("p0", "p_max_pu", "p_min_pu")
        }

    def outcome(self, outage: Outage, response: pd.DataFrame) -> Iterator[tuple[tuple, str]]:
        """The worst branch, its loading, its day and step, and any failure in words; nothing if nothing is lost."""
        remaining, links = (
            1 - self._lost_shares(self._branches, outage),
            self._links[self._lost_shares(self._links, outage) > 0],
        )
        if (remaining == 1).all() and links.empty:
            return
        if outage.has_backup:
            yield self._judged(outage, *self._flow_and_limit_of_backup(links))
            return
        buses, added_mw = self._changes(links, response)
        flows, left_over = self._grid.flows_after(self._flows, remaining, buses, added_mw)
        limits = np.where(remaining > 0, self._limits, 0.0) * remaining
        row, failure = self._judged(outage, np.abs(flows), limits, self._branches.index)
        if np.abs(left_over).max() > TOLERANCE_MW:
            when = snapshot_name(self._result, self._positions[np.abs(left_over).max(axis=1).argmax()])
            failure = (
                f"{when}: after the outage of '{outage.name}', supply and demand differ by "
                f"{np.abs(left_over).max():.4g} MW in a part of the grid"
            )
        yield row, failure

    def _lost_shares(self, assets: pd.DataFrame, outage: Outage) -> np.ndarray:
        """The share of each asset's circuits that an outage takes. Each new circuit is an asset of its own."""
        lost = np.zeros(len(assets))
        for label, count in outage.lost.items():
            row = self._table.loc[label]
            if row.component == CANDIDATE:
                # A new link with losses has one asset for each direction.
                for bus in (row.bus0, row.bus1):
                    lost[np.flatnonzero((assets.candidate == row["name"]) & (assets.bus0 == bus))[:count]] = 1.0
            else:
                lost[(assets.index == row["name"]) & (assets.component == row.component)] = min(count / row.circuits, 1)
        return lost

    def _changes(self, lost_links: pd.DataFrame, response: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Buses, and the MW that each feeds in beyond the plan, by snapshot."""
        responding, column = np.unique(response.bus.to_numpy(str), return_inverse=True)
        responses = np.zeros((len(self._positions), len(responding)))
        np.add.at(responses, (np.searchsorted(self._positions, response.snapshot), column), response.mw.to_numpy(float))
        sent = self._link_series["p0"][lost_links.index].to_numpy()
        buses = self._result.network.buses.index.get_indexer([*responding, *lost_links.bus0, *lost_links.bus1])
        return buses, np.hstack([responses, sent, -sent])

    def _flow_and_limit_of_backup(self, lost: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, pd.Index]:
        """What the links beside those that are lost must carry in each direction, and what they can."""
        ends = [lost.bus0.iloc[0], lost.bus1.iloc[0]]
        links = self._links[self._links.bus0.isin(ends) & self._links.bus1.isin(ends)]
        runs_forward = (links.bus0 == ends[0]).to_numpy()
        transfer = self._link_series["p0"][links.index].to_numpy() @ np.where(runs_forward, 1, -1)
        mw = (links.p_nom_opt * links.factor).where(~links.index.isin(lost.index), 0.0)
        along = (self._link_series["p_max_pu"][links.index] * mw).to_numpy()
        against = -(self._link_series["p_min_pu"][links.index] * mw).to_numpy()
        limits = [np.nansum(np.where(is_along, along, against), axis=1) for is_along in (runs_forward, ~runs_forward)]
        name = f"the other links between {ends[0]} and {ends[1]}"
        return np.column_stack([transfer, -transfer]), np.column_stack(limits), pd.Index([name, name])

    def _judged(self, outage: Outage, flows: np.ndarray, limits: np.ndarray, names: pd.Index) -> tuple[tuple, str]:
        if not len(names):
            return ("", 0.0, *self._result.steps.iloc[self._positions[0], 1:]), ""
        is_over = flows > limits + TOLERANCE_MW
        loading = np.where(is_over | (limits > TOLERANCE_MW), flows, 0.0) / np.maximum(limits, _LEAST_RATING_MW)
        step, branch = np.unravel_index(np.where(is_over | ~is_over.any(), loading, -np.inf).argmax(), loading.shape)
        position, failure = int(self._positions[step]), ""
        if is_over.any():
            failure = (
                f"{snapshot_name(self._result, position)}: after the outage of '{outage.name}', '{names[branch]}' "
                f"carries {flows[step, branch]:.4g} MW in pandapower, above its emergency rating of "
                f"{limits[step, branch]:.4g} MW"
            )
        return (names[branch], 100 * loading[step, branch], *self._result.steps.iloc[position, 1:]), failure
