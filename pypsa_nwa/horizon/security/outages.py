"""The outages that are planned for in each stage, and those that are left out."""

from collections import Counter, deque
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, hint, listing, one_or_many, refuse
from pypsa_nwa.horizon.assets.power_limits import opposed_links
from pypsa_nwa.horizon.candidates.relations import replacements, rivals
from pypsa_nwa.horizon.security.branches import CANDIDATE, branch_table, hvdc_links
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.security import Security
from pypsa_nwa.study.spelling import Names


@dataclass(frozen=True)
class Outage:
    """Circuits that fail at once.

    Attributes:
        lost: How many circuits each row of the branch table loses.
        has_backup: It is that of an HVDC link whose ends no AC path can join. The links beside it take over its
            flow, so that nothing else changes.
    """

    name: str
    lost: dict[str, int]
    has_backup: bool = False

    def among(self, labels: Container[str]) -> "Outage":
        """The outage of those of its branches that are in `labels`."""
        if all(label in labels for label in self.lost):
            return self
        return replace(self, lost={label: count for label, count in self.lost.items() if label in labels})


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

    def notes(self) -> list[str]:
        """A sentence that names every outage that is left out."""
        if not self.left_out:
            return []
        outage, it = one_or_many(self.left_out, "outage", "outages"), one_or_many(self.left_out, "it", "each")
        return [
            f"The {outage} of {listing(self.left_out)} {one_or_many(self.left_out, 'is', 'are')} left out: {it} cuts "
            "off a part of the grid, and no candidate can prevent that."
        ]


def in_service_in(branches: pd.DataFrame, year: int) -> pd.Series:
    """Whether each row of the branch table can have a circuit in the stage that starts in `year`."""
    return (branches.first_year <= year) & (year < branches.end_year)


def study_outages(n: pypsa.Network, study: Study) -> Outages:
    """The outages of a fitted study that has `security`. They depend on its candidates, and not on any plan."""
    assert study.security is not None
    branches = branch_table(n, study)
    wanted, listed = _wanted_outages(n, branches, study.security)
    excluded = _exclusions(n, study, branches)
    by_stage: list[list[Outage]] = []
    left_out: list[str] = []
    by_grid: dict[frozenset[str], list[Outage]] = {}
    for stage in study.stages:
        serving = branches[in_service_in(branches, stage.year)]
        labels = frozenset(serving.index)
        if labels not in by_grid:
            grid, kept = _FullestGrid(serving, excluded), by_grid.setdefault(labels, [])
            for outage in wanted:
                outage = outage.among(labels)
                if not outage.lost:
                    continue
                if grid.stays_joined(outage):
                    kept.append(outage)
                elif grid.has_backup(outage):
                    kept.append(replace(outage, has_backup=True))
                elif outage.name in listed:
                    kept.append(outage)
                else:
                    left_out.append(outage.name)
        by_stage.append(list(by_grid[labels]))
    return Outages(branches, by_stage, list(dict.fromkeys(left_out)))


def _exclusions(n: pypsa.Network, study: Study, branches: pd.DataFrame) -> dict[str, set[str]]:
    """For each row of the branch table, those that can never be in service with it."""
    label_of = dict(zip(zip(branches.component, branches.name, strict=True), branches.index, strict=True))
    sets = [[(CANDIDATE, name) for name in names] for names in rivals(n, study)]
    sets += [[(CANDIDATE, name), branch] for name, branch in replacements(n, study).items()]
    excluded: dict[str, set[str]] = {}
    for members in sets:
        labels = {label_of[key] for key in members if key in label_of}
        for label in labels:
            excluded.setdefault(label, set()).update(labels - {label})
    return excluded


def _wanted_outages(n: pypsa.Network, branches: pd.DataFrame, security: Security) -> tuple[list[Outage], set[str]]:
    """The outages that the study asks for, and the names of those that it lists one by one."""
    labels = _Labels(branches)
    refuse(_name_problems(labels, security))
    singles = {label: Outage(label, {label: 1}) for label in branches.index}
    # One link for each direction is how PyPSA gives an HVDC link its losses. They fail as one.
    links = hvdc_links(n)
    label_of = {row.name: row.Index for row in branches[branches.component == "Link"].itertuples()}
    for pair in opposed_links(links[links.index.isin(list(label_of))], links.p_min_pu).itertuples():
        first, second = label_of[pair.name_x], label_of[pair.name_y]
        if len(singles[first].lost) == len(singles[second].lost) == 1:
            singles[first] = singles[second] = Outage(first, {first: 1, second: 1})

    def named(names: tuple[str, ...]) -> list[Outage]:
        return [singles[labels.find(name)] for name in names]

    listed = {outage.name for outage in named(security.outages or ())}
    unwanted = {outage.name for outage in named(security.leave_out)}
    wanted = {}
    for outage in singles.values():
        if outage.name not in unwanted and (security.outages is None or outage.name in listed):
            wanted[outage.name] = outage
    for tower in map(named, security.together):
        lost = Counter(label for outage in tower for label in outage.lost)
        name = " + ".join(outage.name for outage in tower)
        wanted[name] = Outage(name, dict(lost))
    return list(wanted.values()), listed


class _Labels:
    """Finds the row of the branch table that a name in the study means."""

    def __init__(self, branches: pd.DataFrame) -> None:
        self._all, self._names = branches.index, Names(branches.index)
        self._existing: dict[str, list[str]] = {}
        for label, name in branches.name[branches.component != CANDIDATE].items():
            self._existing.setdefault(name, []).append(label)

    def find(self, name: str) -> str:
        """A candidate needs no "new" unless a branch has its name."""
        label = self._names.find(name)
        if label is None and name in self._existing:
            raise InputError(
                f"'{name}' is the name of more than one branch: write one of {listing(self._existing[name])}"
            )
        label = label or self._names.find(f"new {name}")
        if label is None:
            raise InputError(
                f"no line, transformer, HVDC link or candidate in use is named '{name}'{hint(name, self._all)}"
            )
        return label


def _name_problems(labels: _Labels, security: Security) -> Iterator[str]:
    in_towers = [name for tower in security.together for name in tower]
    for key, names in (("outages", security.outages or ()), ("leave_out", security.leave_out), ("together", in_towers)):
        for name in dict.fromkeys(names):
            try:
                labels.find(name)
            except InputError as error:
                yield f"security.{key}: {error}"


class _FullestGrid:
    """One stage's grid with every candidate built."""

    def __init__(self, branches: pd.DataFrame, excluded: dict[str, set[str]]) -> None:
        self._excluded = excluded
        self._branches = {row.Index: row for row in branches.itertuples()}
        # By bus and neighbour, the rows that join the two.
        self._ac: dict[str, dict[str, set[str]]] = {bus: {} for bus in [*branches.bus0, *branches.bus1]}
        self._links: dict[str, dict[str, set[str]]] = {bus: {} for bus in self._ac}
        for label, row in self._branches.items():
            graph = self._links if row.is_link else self._ac
            graph[row.bus0].setdefault(row.bus1, set()).add(label)
            graph[row.bus1].setdefault(row.bus0, set()).add(label)

    def _gone(self, outage: Outage) -> set[str]:
        """The rows of which no circuit is left, or could have been there at all."""
        gone = {label for label, count in outage.lost.items() if count >= self._branches[label].circuits}
        return gone.union(*(self._excluded.get(label, ()) for label in outage.lost))

    def stays_joined(self, outage: Outage) -> bool:
        """Whether an AC path still joins the ends of each branch that is lost."""
        gone = self._gone(outage)
        lost = [self._branches[label] for label in outage.lost]
        return all(self._has_path(row.bus0, row.bus1, gone) for row in lost)

    def _has_path(self, start: str, end: str, gone: set[str]) -> bool:
        """Searches from the end that has reached fewer buses, so that a small island is soon exhausted."""
        near, far = ({start}, deque([start])), ({end}, deque([end]))
        while near[1]:
            reached, waiting = near
            for bus, labels in self._ac[waiting.popleft()].items():
                if bus not in reached and not labels <= gone:
                    if bus in far[0]:
                        return True
                    reached.add(bus)
                    waiting.append(bus)
            if waiting and len(reached) > len(far[0]):
                near, far = far, near
        return start == end

    def has_backup(self, outage: Outage) -> bool:
        """Whether only HVDC links between two buses are lost, and another joins those buses."""
        lost = [self._branches[label] for label in outage.lost]
        if not all(row.is_link for row in lost) or len({frozenset((row.bus0, row.bus1)) for row in lost}) > 1:
            return False
        return bool(self._links[lost[0].bus0][lost[0].bus1] - self._gone(outage))
