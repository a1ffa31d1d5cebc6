"""What can change after some outages only: dark parts, links, and the plants that make up for them.

A lever feeds fixed multiples of its MW into some buses, and can be anywhere from 0 to the value of one variable. A
forced lever is always used in full. Levers that are shared by many outages draw on an allowance, which an outage's own
levers grant: one for plants to rise, one for plants to fall, and one for links to move.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.formulation.axes import Axes, axis
from pypsa_nwa.formulation.exclusivity import Switch
from pypsa_nwa.formulation.pypsa_model import dispatch_of, exists
from pypsa_nwa.formulation.security.dark_parts import DarkParts, accepted_losses
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.security.gap_rows import GapRows
from pypsa_nwa.formulation.security.link_room import GAINED, LESS, LOSS, MORE, LinkRoom
from pypsa_nwa.formulation.security.reserves import limit_generators
from pypsa_nwa.horizon.security.branches import in_service_in
from pypsa_nwa.horizon.security.bus_sizes import BusSizes
from pypsa_nwa.horizon.security.outage_names import Outage
from pypsa_nwa.horizon.security.responders import MOST_LINKS_IN_A_ROW
from pypsa_nwa.horizon.security.separations import Separation, Separations
from pypsa_nwa.horizon.setup import Setup
from pypsa_nwa.libraries.networks import UNLIMITED_MW

RISE, FALL, LINKS = ALLOWANCES = range(3)
_OWN, _MAKE_UP = "nwa_lever", {RISE: "nwa_make_up_rise", FALL: "nwa_make_up_fall"}
# A unit with no real limit is taken to stay below this many times the peak load.
_TIMES_PEAK_LOAD = 20.0


@dataclass(frozen=True)
class _Lever:
    """Its range is at `position` in a `variable`. `unit` is the component, the name and the sign of what it moves."""

    variable: str
    position: int
    feeds: tuple[tuple[str, float], ...] = ()
    draws: tuple[float, ...] = (0.0, 0.0, 0.0)
    unit: tuple[str, str, float] = ("", "", 0.0)


@dataclass(frozen=True)
class LeverTable:
    """The levers of a model.

    Attributes:
        labels: By snapshot and lever, linopy's label of its range.
        feeds: By lever and bus of the network.
        draws: By lever and allowance; negative where it grants one.
        units: By lever, the `component`, `name` and `sign` of what it moves. The name is empty if it moves no unit.
        serves: For each stage, by outage and lever: 1 where it can be used.
    """

    labels: np.ndarray
    feeds: sparse.csr_array
    draws: np.ndarray
    is_forced: np.ndarray
    units: pd.DataFrame
    serves: list[sparse.csr_array]


def add_levers(m: linopy.Model, setup: Setup, axes: Axes, parts: FlowParts) -> tuple[LeverTable, list[Switch]]:
    """Add the ranges of all levers, and the limits on what an outage may cut off."""
    assert setup.outages is not None
    finder, losses, branches = _Finder(m, setup, parts), accepted_losses(setup), parts.branches
    by_stage: list[list[list[_Lever]]] = []
    for number, (stage, outages) in enumerate(zip(setup.study.stages, setup.outages.by_stage, strict=True), 1):
        if not (losses or branches.is_link.any()):
            by_stage.append([[] for _ in outages])
            continue
        serving, sizes = branches[in_service_in(branches, stage.year)], setup.horizon.bus_sizes[number - 1]
        separations = Separations(serving, setup.network.buses.index, sizes, losses, finder.responds)
        by_stage.append([list(finder.levers(number, outage, separations.of(outage))) for outage in outages])
    switches = finder.write(axes)
    own = list(dict.fromkeys(lever for outages in by_stage for levers in outages for lever in levers))
    wanted = [each for each in finder.make_up if any(lever.draws[each] < 0 for lever in own)]
    return _table(m, setup, own, list(_add_make_up(m, setup, axes, parts, wanted)), by_stage), switches


def _most_power(sizes: BusSizes) -> float:
    """More MW than any branch can carry. A unit that has no real limit does not count."""
    units = np.append(sizes.plants, sizes.storage)
    return _TIMES_PEAK_LOAD * sizes.load.sum() + units[units < UNLIMITED_MW].sum()


class _Finder:
    """Lists the levers of each outage, but for the plants, and then writes their ranges.

    Attributes:
        make_up: The allowances of plants that the study's response does not give anyway.
    """

    def __init__(self, m: linopy.Model, setup: Setup, parts: FlowParts) -> None:
        assert setup.study.security is not None
        self._m, self._setup, self._parts, self.responds = m, setup, parts, len(setup.responders()) > 0
        self.make_up = (
            [] if setup.study.security.response == "corrective" else [RISE] if self.responds else [RISE, FALL]
        )
        self._most = max(1.0, *map(_most_power, setup.horizon.bus_sizes))
        self._rows, self._links, losses = GapRows(_OWN, parts), LinkRoom(setup, parts), accepted_losses(setup)
        self._dark = DarkParts(m, setup, parts, self._rows, losses, self._most) if losses else None
        self._varying = setup.network.links_t.efficiency.columns

    def levers(self, stage: int, outage: Outage, separation: Separation) -> Iterator[_Lever]:
        moving = [
            (label, number, way)
            for label in separation.links
            for number, way in enumerate(self._links.ways[label])
            if not (way.component == "Link" and way.name in self._varying)
        ]
        # The ranges of the levers for generation that is lost, in whatever way.
        generation: list[int] = []
        if self._dark and separation.dark_ends:
            # A link that feeds less load may need a little of the allowance to rise: see `_link_levers`.
            losses = max((way.loss_share for *_, way in moving if way.component == "Link"), default=0.0)
            for bus, sign, entry in self._dark.levers(stage, outage, separation):
                feeds = ((self._setup.network.buses.index[bus], sign),)
                generation += [entry] * (sign < 0)
                yield _Lever(_OWN, entry, feeds, self._draws(-1.0, 0.0) if sign < 0 else self._draws(-losses, -1.0))
        if (accepted := self._setup.study.losses) and accepted.lost_generation_mw and self.make_up:
            for label in separation.infeeds:
                mw = min(accepted.lost_generation_mw, self._parts.most_lost(label, outage.lost[label], self._most))
                generation.append(self._rows.while_open(stage, outage, separation.openings[label], mw, label))
                yield _Lever(_OWN, generation[-1], (), self._draws(-1.0, -1.0))
            if separation.infeeds and len(generation) > 1:
                self._rows.row(stage, [(_OWN, entry, 1.0) for entry in generation], accepted.lost_generation_mw)
        for label, number, _ in moving:
            yield from self._link_levers(stage, outage, separation, label, number)
        for label, gap in separation.openings.items() if moving else ():
            mw = MOST_LINKS_IN_A_ROW * self._parts.most_lost(label, outage.lost[label], self._most)
            entry = self._rows.while_open(stage, outage, gap, mw if self.make_up else self._most, label)
            yield _Lever(_OWN, entry, (), self._draws(0.0, 0.0, -1.0))
        for label, lost in outage.lost.items():
            yield from self._lost_losses(label, lost)

    def _draws(self, rise: float, fall: float, links: float = 0.0) -> tuple[float, ...]:
        return rise * (RISE in self.make_up), fall * (FALL in self.make_up), links

    def _link_levers(
        self, stage: int, outage: Outage, separation: Separation, label: str, number: int
    ) -> Iterator[_Lever]:
        """A link keeps its flow where the plan joins its ends by an AC path.

        Plants may rise by what it loses beyond a lost link beside it. Sending less takes that allowance back, or
        sending more and less at once would grant it for nothing.
        """
        way, gap = self._links.ways[label][number], separation.links[label]
        beside = [lost for lost, opening in separation.openings.items() if opening.sides == gap.sides]
        before = max(
            (min(each.efficiency.max(), 1.0) for lost in beside for each in self._links.ways.get(lost, ())), default=1.0
        )
        efficiency = way.efficiency[0]
        extra_losses = max(1 - efficiency / before, 0.0) if before > 0 else 0.0
        for variable, sign, saved in ((MORE, 1.0, efficiency - 1), (LESS, -1.0, 1 - efficiency)):
            position = self._links.position(variable, label, number, outage.lost.get(label, 0))
            if gap.can_close:
                entry = self._rows.while_open(stage, outage, gap, self._most)
                self._rows.row(stage, [(_OWN, entry, 1.0), (variable, position, -1.0)], 0.0)
                variable, position = _OWN, entry
            feeds = ((way.start, -sign), (way.end, sign * efficiency))
            draws = self._draws(-sign * extra_losses, -max(saved, 0.0), 1.0)
            yield _Lever(variable, position, feeds, draws, (way.component, way.name, sign))

    def _lost_losses(self, label: str, lost: int) -> Iterator[_Lever]:
        """Plants fall by what a lost link was losing. In PyPSA, one that runs backwards gains instead."""
        for number, way in enumerate(self._links.ways.get(label, ())):
            if way.loss_share:
                position = self._links.position(LOSS, label, number, lost)
                yield _Lever(LOSS, position, ((way.end, 1.0),), self._draws(0.0, -1.0))
                if way.can_gain and self.make_up:
                    self._links.gaining.add(position)
                    yield _Lever(GAINED, position, (), self._draws(-1.0, -1.0))

    def write(self, axes: Axes) -> list[Switch]:
        switches = self._links.write(self._m, axes, self._most)
        self._rows.write(self._m, axes)
        if self._dark:
            self._dark.limits.write(self._m, axes)
        return switches


def _add_make_up(m: linopy.Model, setup: Setup, axes: Axes, parts: FlowParts, wanted: list[int]) -> Iterator[_Lever]:
    """The spare capacity of each plant."""
    plants = setup.plants()
    plants = plants[plants.bus.isin([*parts.branches.bus0, *parts.branches.bus1])]
    if plants.empty or not wanted:
        return
    names = axis("name", plants.index)
    serves = exists(dispatch_of(m, axes, "Generator-p", names))
    zero = axes.by_snapshot(0.0, names)
    ranges = {each: m.add_variables(zero, name=_MAKE_UP[each], mask=serves) for each in wanted}
    limit_generators(m, setup, axes, names, ranges.get(RISE), ranges.get(FALL), "make_up")
    for allowance in wanted:
        sign, draws = (1.0, (1.0, 0.0, 0.0)) if allowance == RISE else (-1.0, (0.0, 1.0, 0.0))
        for position, (name, bus) in enumerate(plants.bus.items()):
            yield _Lever(_MAKE_UP[allowance], position, ((bus, sign),), draws, ("Generator", name, sign))


def _table(
    m: linopy.Model, setup: Setup, own: list[_Lever], plants: list[_Lever], by_stage: list[list[list[_Lever]]]
) -> LeverTable:
    levers, buses = [*own, *plants], setup.network.buses.index
    labels_of = {
        name: m[name].labels.transpose("snapshot", ...).to_numpy() for name in {each.variable for each in levers}
    }
    labels = np.array([labels_of[lever.variable][:, lever.position] for lever in levers], int)
    feeds, draws = sparse.lil_array((len(levers), len(buses))), np.zeros((len(levers), len(ALLOWANCES)))
    for number, lever in enumerate(levers):
        draws[number] = lever.draws
        for bus, mw in lever.feeds:
            feeds[number, buses.get_loc(bus)] += mw

    number_of, serves = {lever: number for number, lever in enumerate(own)}, []
    for outages in by_stage:
        numbers = np.array([number_of[lever] for listed in outages for lever in listed], int)
        starts = np.cumsum([0, *map(len, outages)])
        listed = sparse.csr_array((np.ones(len(numbers)), numbers, starts), (len(outages), len(own)))
        # The plants serve each outage that grants their allowance.
        grants = sparse.csr_array(1.0 * (listed @ (draws[: len(own)] < 0) > 0))
        serves.append(sparse.hstack([listed, grants @ sparse.csr_array(draws[len(own) :].T)], "csr"))
    units = pd.DataFrame([lever.unit for lever in levers], columns=["component", "name", "sign"])
    is_forced = np.array([lever.variable in (LOSS, GAINED) for lever in levers], bool)
    return LeverTable(labels.reshape(len(levers), len(setup.steps)).T, feeds.tocsr(), draws, is_forced, units, serves)
