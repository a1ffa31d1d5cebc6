"""The outages that are planned for in each stage, and those that are left out."""

from dataclasses import dataclass

import pandas as pd
import pypsa

from pypsa_nwa.errors import listing, one_or_many
from pypsa_nwa.horizon.candidates.relations import rivals
from pypsa_nwa.horizon.security.branches import CANDIDATE, branch_table, in_service_in
from pypsa_nwa.horizon.security.bus_sizes import BusSizes
from pypsa_nwa.horizon.security.outage_names import NamedOutages, Outage
from pypsa_nwa.horizon.security.paths import Paths
from pypsa_nwa.horizon.security.separations import Separations
from pypsa_nwa.study.schema import Study


@dataclass(frozen=True)
class Outages:
    """The `branch_table`, each stage's outages, and the names of those that no candidate could make harmless."""

    branches: pd.DataFrame
    by_stage: list[list[Outage]]
    left_out: list[str]

    def with_candidates(self, names: pd.Index) -> "Outages":
        """The same outages in a model that has only these candidates."""
        branches = self.branches[(self.branches.component != CANDIDATE) | self.branches.name.isin(names)]
        labels, by_stage = set(branches.index), []
        for outages in self.by_stage:
            remaining = [outage.among(labels) for outage in outages]
            by_stage.append([outage for outage in remaining if outage.lost])
        return Outages(branches, by_stage, self.left_out)


def study_outages(n: pypsa.Network, study: Study) -> Outages:
    """The outages of a fitted study that has `security`. They do not depend on any plan."""
    assert study.security is not None
    branches = branch_table(n, study)
    named = NamedOutages(n, branches, study.security)
    by_stage: list[list[Outage]] = []
    left_out: list[str] = []
    by_grid: dict[frozenset[str], list[Outage]] = {}
    for stage in study.stages:
        is_serving = in_service_in(branches, stage.year)
        labels = frozenset(branches.index[is_serving])
        if labels not in by_grid:
            outages = [outage for outage in (each.among(labels) for each in named.wanted) if outage.lost]
            if study.losses is None:
                grid = _FullestGrid(n, study, branches, is_serving)
                hopeless = [each.name for each in outages if each.name not in named.listed and grid.is_split_by(each)]
                left_out, unwanted = left_out + hopeless, set(hopeless)
                outages = [outage for outage in outages if outage.name not in unwanted]
            by_grid[labels] = outages
        by_stage.append(list(by_grid[labels]))
    return Outages(branches, by_stage, list(dict.fromkeys(left_out)))


def outage_notes(n: pypsa.Network, study: Study, sizes: BusSizes) -> list[str]:
    """What no candidate can prevent. `sizes` are those of the last stage."""
    outages = study_outages(n, study)
    if study.losses is None:
        names, consequence = outages.left_out, "left out: {it} cuts off a part of the grid"
        advice = "With lost_generation_mw or lost_load_mw under [security], every outage counts."
    else:
        is_serving = in_service_in(outages.branches, study.stages[-1].year)
        grid = _FullestGrid(n, study, outages.branches, is_serving)
        parts = Separations(outages.branches[is_serving], n.buses.index, sizes, None, responds=False)
        splitting = filter(grid.is_split_by, outages.by_stage[-1])
        names = [
            each.name for each in splitting if sizes.load[parts.cut_off_today(each)].sum() > study.losses.lost_load_mw
        ]
        consequence = "hard to survive: {it} cuts off more load than lost_load_mw"
        advice = "That load must be carried on the spot, or be shed beforehand. To accept its loss, use leave_out."
    if not names:
        return []
    subject = f"The {one_or_many(names, 'outage', 'outages')} of {listing(names)} {one_or_many(names, 'is', 'are')}"
    consequence = consequence.format(it=one_or_many(names, "it", "each"))
    return [f"{subject} {consequence}, and no candidate can prevent that. {advice}"]


class _FullestGrid:
    """One stage's grid with every candidate built."""

    def __init__(self, n: pypsa.Network, study: Study, branches: pd.DataFrame, is_serving: pd.Series) -> None:
        self._branches = {row.Index: row for row in branches.itertuples()}
        self._paths, self._excluded = Paths(branches[is_serving], n.buses.index), _exclusions(n, study, branches)
        self._used_buses = {
            bus
            for component in (*n.one_port_components, *n.controllable_branch_components)
            if component != "ShuntImpedance"
            for bus in n.c[component].static.filter(regex=r"^bus\d*$").to_numpy().ravel()
        }

    def is_split_by(self, outage: Outage) -> bool:
        """Whether no plan keeps it joined. A replacement's outage counts wherever that of the old branch does."""
        rows = [self._branches[label] for label in outage.lost]
        as_before = Outage("", {row.replaces or row.Index: outage.lost[row.Index] for row in rows})
        return self._splits(outage) and (as_before.lost == outage.lost or self._splits(as_before))

    def _splits(self, outage: Outage) -> bool:
        # A row is gone if no circuit is left of it, or none could have been there at all.
        gone = {label for label, count in outage.lost.items() if count >= self._branches[label].circuits}
        gone |= set().union(*(self._excluded.get(label, ()) for label in outage.lost)) - outage.lost.keys()
        ends: dict[str, list[str]] = {}
        for row in (self._branches[label] for label in outage.lost):
            # Nothing is lost with the star point of a transformer, or with a winding that feeds nothing.
            buses = [bus for bus in (row.bus0, row.bus1) if not (row.part_of and self._is_idle(bus, gone))]
            ends.setdefault(row.part_of or row.Index, []).extend(buses)
        return not all(self._paths.join(buses[0], bus, gone) for buses in ends.values() for bus in buses[1:])

    def _is_idle(self, bus: str, gone: set[str]) -> bool:
        existing = {label for label in self._paths.rows_at(bus) if self._branches[label].component != CANDIDATE}
        return bus not in self._used_buses and existing <= gone


def _exclusions(n: pypsa.Network, study: Study, branches: pd.DataFrame) -> dict[str, set[str]]:
    """For each row of the branch table, those that can never be in service with it."""
    candidates = branches[branches.component == CANDIDATE]
    label_of = dict(zip(candidates.name, candidates.index, strict=True))
    sets = [{label_of[name] for name in names if name in label_of} for names in rivals(n, study)]
    sets += [{label, replaced} for label, replaced in candidates.replaces.items() if replaced]
    excluded: dict[str, set[str]] = {}
    for labels in sets:
        for label in labels:
            excluded.setdefault(label, set()).update(labels - {label})
    return excluded
