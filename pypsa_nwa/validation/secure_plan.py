"""Checks a secure plan: each outage of its study, in every snapshot, with the planned response."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.security.branches import CANDIDATE, own_emergency_ratings
from pypsa_nwa.horizon.security.outages import Outage, study_outages
from pypsa_nwa.libraries.networks import BRANCHES, candidate_of, copy_without_model, series
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW, branch_limits, branch_values, snapshot_name
from pypsa_nwa.validation.outage_flows import Damage, DamagedGrid
from pypsa_nwa.validation.response_limits import planned_responses

_COLUMNS = ["stage", "outage", "branch", "loading_percent", "day", "step", "passed"]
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
        report(f"checking the outages of stage {stage}")
        check = _StageCheck(result, stage, outages.branches, responses[responses.stage == stage])
        for outage in wanted:
            for row, failure in check.outcome(outage):
                rows.append((stage, outage.name, *row, not failure))
                if failure:
                    failures.append(failure)
    if len(failures) > _MOST_PROBLEMS:
        failures[_MOST_PROBLEMS:] = [f"{len(failures) - _MOST_PROBLEMS} more outages fail, counted by stage"]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"passed": bool}), [*problems, *failures]


def _in_service(n: pypsa.Network, component: str, year: int) -> pd.DataFrame:
    static = n.c[component].static[n.c[component].get_active_assets(year).astype(bool)]
    return static.assign(component=component, candidate=candidate_of(static), factor=own_emergency_ratings(static))


class _Assets:
    """Finds what an outage takes from some assets of a planned network. `table` is the branch table of its study."""

    def __init__(self, assets: pd.DataFrame, table: pd.DataFrame) -> None:
        position_of = {key: position for position, key in enumerate(zip(assets.component, assets.index, strict=True))}
        built: dict[tuple[str, str], list[int]] = {}
        for position, key in enumerate(zip(assets.candidate, assets.bus0, strict=True)):
            built.setdefault(key, []).append(position)
        self._existing: dict[str, tuple[int, float]] = {}
        self._new: dict[str, list[list[int]]] = {}
        for row in table.itertuples():
            if row.component == CANDIDATE:
                # A new link with losses has one asset for each direction.
                self._new[row.Index] = [built.get((row.name, bus), []) for bus in (row.bus0, row.bus1)]
            elif (row.component, row.name) in position_of:
                self._existing[row.Index] = position_of[row.component, row.name], row.circuits

    def lost_shares(self, outage: Outage) -> dict[int, float]:
        """By position, the share of its circuits that each asset loses. Each new circuit is an asset of its own."""
        lost = {}
        for label, count in outage.lost.items():
            if label in self._existing:
                position, circuits = self._existing[label]
                lost[position] = min(count / circuits, 1.0)
            for positions in self._new.get(label, ()):
                lost.update(dict.fromkeys(positions[:count], 1.0))
        return lost


class _StageCheck:
    """One stage of a result, with its planned responses. `table` is the branch table of its study."""

    def __init__(self, result: Result, stage: int, table: pd.DataFrame, responses: pd.DataFrame) -> None:
        assert result.study.security is not None
        n, year, factor = result.network, result.stages.year[stage], result.study.security.emergency_rating
        self._positions = np.flatnonzero(result.steps.stage == stage)
        self._days_and_steps = result.steps[["day", "step"]].to_numpy()[self._positions]
        self._snapshot_name = cache(partial(snapshot_name, result))
        self._grid = DamagedGrid(n, int(self._positions[0]))
        branches = pd.concat([_in_service(n, component, year) for component in BRANCHES]).fillna({"factor": factor})
        self._links = _in_service(n, "Link", year).fillna({"factor": factor})
        self._names = branches.index.to_list()
        self._among_branches, self._among_links = _Assets(branches, table), _Assets(self._links, table)
        self._flows = branch_values(n, year, "p0").to_numpy()[self._positions]
        self._limits = branch_limits(n, year).to_numpy()[self._positions] * branches.factor.to_numpy(float)
        self._link_series = {
            key: series(n, "Link", key).iloc[self._positions] for key in ("p0", "p_max_pu", "p_min_pu")
        }
        self._link_ends = np.array([n.buses.index.get_indexer(self._links[end]) for end in ("bus0", "bus1")])
        self._link_flows = self._link_series["p0"][self._links.index].to_numpy()
        self._response_rows = responses.groupby("outage").indices
        self._response_steps = np.searchsorted(self._positions, responses.snapshot)
        self._response_buses = n.buses.index.get_indexer(responses.bus)
        self._response_mw = responses.mw.to_numpy(float)

    def outcome(self, outage: Outage) -> Iterator[tuple[tuple, str]]:
        """The worst branch, its loading, its day and step, and any failure in words; nothing if nothing is lost."""
        lost, links = self._among_branches.lost_shares(outage), sorted(self._among_links.lost_shares(outage))
        if not lost and not links:
            return
        if outage.has_backup:
            yield self._judged(outage, *self._flow_and_limit_of_backup(self._links.iloc[links]))
            return
        damage = Damage(np.array(list(lost), int), np.array(list(lost.values())))
        flows, left_over = self._grid.flows_after(self._flows, damage, *self._changes(outage, links))
        row, failure = self._judged(outage, np.abs(flows), damage.applied_to(self._limits), self._names)
        if left_over.size and np.abs(left_over).max() > TOLERANCE_MW:
            when = self._snapshot_name(self._positions[np.abs(left_over).max(axis=1).argmax()])
            failure = (
                f"{when}: after the outage of '{outage.name}', supply and demand differ by "
                f"{np.abs(left_over).max():.4g} MW in a part of the grid"
            )
        yield row, failure

    def _changes(self, outage: Outage, lost_links: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Buses, and the MW that each feeds in beyond the plan, by snapshot."""
        buses, added_mw = np.zeros(0, int), np.zeros((len(self._positions), 0))
        rows = self._response_rows.get(outage.name)
        if rows is not None:
            buses, column = np.unique(self._response_buses[rows], return_inverse=True)
            added_mw = np.zeros((len(self._positions), len(buses)))
            np.add.at(added_mw, (self._response_steps[rows], column), self._response_mw[rows])
        if not lost_links:
            return buses, added_mw
        sent = self._link_flows[:, lost_links]
        return np.concatenate([buses, *self._link_ends[:, lost_links]]), np.hstack([added_mw, sent, -sent])

    def _flow_and_limit_of_backup(self, lost: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, list[str]]:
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
        return np.column_stack([transfer, -transfer]), np.column_stack(limits), [name, name]

    def _judged(self, outage: Outage, flows: np.ndarray, limits: np.ndarray, names: list[str]) -> tuple[tuple, str]:
        if not names:
            return ("", 0.0, *self._days_and_steps[0]), ""
        is_over = flows > limits + TOLERANCE_MW
        fails = is_over.any()
        loading = flows / np.maximum(limits, _LEAST_RATING_MW)
        loading[~is_over if fails else limits <= TOLERANCE_MW] = 0.0
        step, branch = divmod(int(loading.argmax()), len(names))
        position, failure = self._positions[step], ""
        if fails:
            failure = (
                f"{self._snapshot_name(position)}: after the outage of '{outage.name}', '{names[branch]}' "
                f"carries {flows[step, branch]:.4g} MW in pandapower, above its emergency rating of "
                f"{limits[step, branch]:.4g} MW"
            )
        return (names[branch], 100 * loading[step, branch], *self._days_and_steps[step]), failure
