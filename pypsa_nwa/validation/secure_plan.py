"""Checks a secure plan: each outage of the grid that it builds, in every snapshot, with the planned response."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_nwa.horizon.security.outage_names import NamedOutages
from pypsa_nwa.horizon.security.outages import study_outages
from pypsa_nwa.horizon.security.responders import MOST_LINKS_IN_A_ROW
from pypsa_nwa.libraries.networks import copy_without_model
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.built_outages import BuiltOutage, assets_in_service, built_outages
from pypsa_nwa.validation.bus_power import BusPower
from pypsa_nwa.validation.dark_parts import After, DarkParts
from pypsa_nwa.validation.dc_flow import LEAST_RATING_MW, TOLERANCE_MW, branch_limits, branch_values, snapshot_name
from pypsa_nwa.validation.link_changes import LINK_COMPONENTS, Links
from pypsa_nwa.validation.outage_flows import DamagedGrid
from pypsa_nwa.validation.response_limits import Rooms, planned_responses
from pypsa_nwa.validation.verdicts import COLUMNS, CUTS_OFF, FAILED, LEFT_OUT, SURVIVED

# One sentence for each failing outage could fill many screens.
_MOST_PROBLEMS = 10


def check_outages(result: Result, report: Callable[[str], None]) -> tuple[pd.DataFrame, list[str]]:
    """The table `Validation.outages`, and what fails."""
    study, security = result.study, result.study.security
    assert security is not None
    n = copy_without_model(result.network)
    n.calculate_dependent_values()
    planned, rooms = study_outages(n, study), Rooms(result)
    named = NamedOutages(n, planned.branches, security)
    responses, problems = planned_responses(result, rooms)
    rows: list[tuple] = []
    failures = []
    for stage, wanted in enumerate(planned.by_stage, 1):
        report(f"checking the outages of stage {stage}")
        check = _StageCheck(result, stage, responses[responses.stage == stage], rooms)
        names = {each.name for each in wanted}
        for outage in built_outages(check.branches, check.link_table, planned.branches, named):
            # Only the study's lists, or a part that is cut off, can excuse an outage.
            parts = check.parts(outage)
            is_excused = security.outages is not None or security.leave_out or (study.losses is None and parts)
            if outage.name not in names and is_excused:
                rows.append((stage, outage.name, "", np.nan, "", -1, True, LEFT_OUT, *check.cut_off(parts)))
                continue
            row, failure = check.outcome(outage, parts)
            rows.append((stage, outage.name, *row))
            if failure:
                failures.append(failure)
    if len(failures) > _MOST_PROBLEMS:
        failures[_MOST_PROBLEMS:] = [f"{len(failures) - _MOST_PROBLEMS} more outages fail, counted by stage"]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"passed": bool}), [*problems, *failures]


class _StageCheck:
    """One stage of a result, with its planned responses."""

    def __init__(self, result: Result, stage: int, responses: pd.DataFrame, rooms: Rooms) -> None:
        assert result.study.security is not None
        n, year, self._security = result.network, result.stages.year[stage], result.study.security
        self._positions = np.flatnonzero(result.steps.stage == stage)
        self._rooms, self._losses = rooms, result.study.losses
        self._days_and_steps = result.steps[["day", "step"]].to_numpy()[self._positions]
        self._snapshot_name = cache(partial(snapshot_name, result))
        self._grid, self._power = DamagedGrid(n, int(self._positions[0])), BusPower(result, self._positions)
        self.branches, self.link_table = assets_in_service(n, year, self._security.emergency_rating)
        self._links, self._names = Links(n, self.link_table, self._positions), self.branches.index.to_list()
        self._flows = branch_values(n, year, "p0").to_numpy()[self._positions]
        self._limits = branch_limits(n, year).to_numpy()[self._positions] * self.branches.factor.to_numpy(float)
        self._dark_parts = DarkParts(result.study, self._power, rooms, self._positions)
        self._whole = self._joined_by_links(self._grid.intact_islands, [])

        responses = responses.assign(step=np.searchsorted(self._positions, responses.snapshot))
        is_link = responses.component.isin(LINK_COMPONENTS)
        units, self._link_responses = responses[~is_link], responses[is_link]
        self._unit_rows, self._link_rows = (each.groupby("outage").indices for each in (units, self._link_responses))
        self._response_steps, self._response_mw = units.step.to_numpy(), units.mw.to_numpy(float)
        self._response_buses = n.buses.index.get_indexer(units.bus)
        self._is_plant = (units.component == "Generator").to_numpy()

    def _joined_by_links(self, island: np.ndarray, lost: list[int]) -> np.ndarray:
        ends = island[np.delete(self._links.ends, lost, axis=1)]
        graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (island.max() + 1,) * 2)
        return connected_components(graph, directed=False)[1][island]

    def parts(self, outage: BuiltOutage) -> list[list[np.ndarray]]:
        """For each grid that the outage splits, the buses of its parts, the main one first. Links join a grid too."""
        if not (outage.links or self._grid.may_split(outage.damage)):
            return []
        part_of = self._joined_by_links(self._grid.islands(outage.damage), outage.links)
        ends = np.append(self._grid.ends[outage.damage.branches], self._links.ends[:, outage.links])
        found = [np.unique(part_of[ends[self._whole[ends] == whole]]) for whole in np.unique(self._whole[ends])]
        return [
            self._power.main_first([np.flatnonzero(part_of == part) for part in own]) for own in found if len(own) > 1
        ]

    def cut_off(self, parts: list[list[np.ndarray]]) -> tuple[float, float]:
        """The most generation and load outside the main parts."""
        buses = np.concatenate([np.zeros(0, int), *(buses for own in parts for buses in own[1:])])
        generation, load = (table[:, buses].sum(axis=1).max() for table in (self._power.generation, self._power.load))
        return max(generation, 0.0), max(load, 0.0)

    def outcome(self, outage: BuiltOutage, parts: list[list[np.ndarray]]) -> tuple[tuple, str]:
        """Its row of the table from `branch` on, and any failure in words."""
        after, fault = self._after(outage)
        is_dark, lost, trouble = self._dark_parts.judged(after, parts)
        if self._losses and self._security.response != "corrective" and not is_dark.any():
            lost[0] = self._lost_infeed(outage, after)
        flows = np.abs(self._grid.flows_after(self._flows, outage.damage, after.buses, after.mw)[0])
        if is_dark.any():
            flows[is_dark[:, after.island[self._grid.ends[:, 0]]]] = 0.0
        row, overload = self._worst_loading(flows, outage.damage.applied_to(self._limits))
        step, text = (0, fault) if fault else trouble or overload or (0, "")
        verdict = FAILED if text else CUTS_OFF if lost.max() > TOLERANCE_MW else SURVIVED
        failure = text and f"{self._snapshot_name(self._positions[step])}: after the outage of '{outage.name}', {text}"
        return (*row, not text, verdict, *lost.max(axis=1)), failure

    def _after(self, outage: BuiltOutage) -> tuple[After, str]:
        """The grid with the planned changes; and a change that the study does not allow, if there is one."""
        grid, links, damage, count = self._grid, self._links, outage.damage, len(self._positions)
        island = grid.islands(damage) if grid.may_split(damage) else grid.intact_islands
        after = After(island, np.zeros(0, int), np.zeros((count, 0)), *np.zeros((2, count, island.max() + 1)))
        ends = np.hstack([grid.ends[damage.branches].T, links.ends[:, outage.links]])
        is_parted = (island[ends[0]] != island[ends[1]]).any()
        if is_parted:
            lost_mw = self._flows[:, damage.branches] * damage.lost
            np.add.at(after.left_over.T, island[grid.ends[damage.branches].T.ravel()], np.hstack([lost_mw, -lost_mw]).T)
            after.unanswered += after.left_over
        if outage.links:
            buses, mw = links.feeds(links.without(outage.links))
            np.add.at(after.unanswered.T, island[buses], mw.T)

        fault, rows = "", self._unit_rows.get(outage.name)
        if outage.links or outage.name in self._link_rows:
            planned = self._link_responses.iloc[self._link_rows.get(outage.name, [])]
            apart = island if is_parted else np.zeros_like(island)
            changes, fault = links.changes(outage.links, planned, apart, is_unplanned=planned.empty and rows is None)
            after.feed(*links.feeds(changes))
        if rows is not None:
            buses, column = np.unique(self._response_buses[rows], return_inverse=True)
            mw = np.zeros((count, len(buses)))
            np.add.at(mw, (self._response_steps[rows], column), self._response_mw[rows])
            after.feed(buses, mw)
            fault = fault or self._beyond_making_up(outage, rows[self._is_plant[rows]], is_parted)
        if outage.links and links.loss_share and (rows is None or not is_parted):
            self._make_up_losses(after, self._most_losses(outage))
        return after, fault

    def _lost_infeed(self, outage: BuiltOutage, after: After) -> np.ndarray:
        """By snapshot, what plants make up in one AC grid while those of another fall."""
        rows, by_island = self._unit_rows.get(outage.name, np.zeros(0, int)), np.zeros(after.left_over.shape)
        rows = rows[self._is_plant[rows]]
        np.add.at(
            by_island, (self._response_steps[rows], after.island[self._response_buses[rows]]), self._response_mw[rows]
        )
        return np.minimum(by_island.clip(min=0).sum(axis=1), -by_island.clip(max=0).sum(axis=1))

    def _most_losses(self, outage: BuiltOutage) -> float:
        """By how much the losses of the links can change."""
        ratings = np.append(self._limits[:, outage.damage.branches].max(axis=0), self._links.rating[outage.links])
        return (1 + MOST_LINKS_IN_A_ROW) * self._links.loss_share * ratings.sum() if self._links.loss_share else 0.0

    def _beyond_making_up(self, outage: BuiltOutage, rows: np.ndarray, is_parted: bool) -> str:
        """Unless the response is corrective, plants rise only to make up for what is cut off, or for losses."""
        if self._security.response == "corrective" or not len(rows):
            return ""
        accepted = self._losses.lost_generation_mw if self._losses and is_parted else 0.0
        most = accepted + self._most_losses(outage) if is_parted or outage.links else 0.0
        rise = np.bincount(self._response_steps[rows], self._response_mw[rows].clip(min=0)).max()
        return f"plants rise by {rise:.4g} MW, which the study does not allow" if rise > most + TOLERANCE_MW else ""

    def _make_up_losses(self, after: After, most: float) -> None:
        """Results before format 3 do not say which plants do. Those of the island then share it by their room."""
        for island in np.flatnonzero((np.abs(after.left_over) > TOLERANCE_MW).any(axis=0)):
            buses, wanted = np.flatnonzero(after.island == island), -after.left_over[:, [island]]
            up, down = (table[np.ix_(self._positions, buses)] for table in self._rooms.of_plants)
            room = np.where(wanted > 0, up, down).clip(0, np.abs(wanted)) * (np.abs(wanted) <= most)
            after.feed(
                buses, wanted * room / np.maximum(room.sum(axis=1, keepdims=True), np.abs(wanted) + LEAST_RATING_MW)
            )

    def _worst_loading(self, flows: np.ndarray, limits: np.ndarray) -> tuple[tuple, tuple[int, str] | None]:
        """The branch, its loading, its day and its step; and the step and the words of an overload."""
        names = self._names
        if not names:
            return ("", 0.0, *self._days_and_steps[0]), None
        is_over = flows > limits + TOLERANCE_MW
        fails = is_over.any()
        loading = flows / np.maximum(limits, LEAST_RATING_MW)
        loading[~is_over if fails else limits <= TOLERANCE_MW] = 0.0
        step, branch = divmod(int(loading.argmax()), len(names))
        text = (
            f"'{names[branch]}' carries {flows[step, branch]:.4g} MW in pandapower, above its emergency rating of "
            f"{limits[step, branch]:.4g} MW"
        )
        row = (names[branch], 100 * loading[step, branch], *self._days_and_steps[step])
        return row, (step, text) if fails else None
