"""How far the links that an outage leaves can change their flow, and the losses of those that it takes."""

from collections.abc import Iterator
from typing import NamedTuple

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_nwa.formulation.axes import Axes, axis, labelled
from pypsa_nwa.formulation.exclusivity import Switch, add_switch
from pypsa_nwa.formulation.hvdc import BACK, FORWARD
from pypsa_nwa.formulation.pypsa_model import exists, variable_of
from pypsa_nwa.formulation.security.flow_parts import FlowParts
from pypsa_nwa.formulation.sparse_sums import affine_sums
from pypsa_nwa.horizon.security.branches import CANDIDATE
from pypsa_nwa.horizon.security.responders import NEW_LINK, NEW_LINK_BACK
from pypsa_nwa.horizon.setup import Setup

MORE, LESS, LOSS, GAINED = "nwa_link_more", "nwa_link_less", "nwa_link_loss", "nwa_link_gained"


class Way(NamedTuple):
    """A link whose losses are in proportion to its flow. A new link with losses has a way for each direction.

    Attributes:
        component: With `name`, what its responses are called.
        efficiency: By snapshot.
        parts: Its parts that have circuits.
        is_one_way: Whether it never runs from `end` to `start`.
    """

    component: str
    name: str
    start: str
    end: str
    efficiency: np.ndarray
    parts: np.ndarray
    is_one_way: bool

    @property
    def can_gain(self) -> bool:
        """Whether its losses can be negative."""
        return not self.is_one_way or self.efficiency.max() > 1

    @property
    def loss_share(self) -> float:
        """The most that it loses for each MW that arrives."""
        return float(np.abs(1 / self.efficiency[self.efficiency != 0] - 1).max(initial=0))


class LinkRoom:
    """Hands out positions in the variables `MORE`, `LESS` and `LOSS`, and then writes those.

    Attributes:
        ways: For each link in the branch table.
        gaining: The positions in `LOSS` whose negative part is wanted, as `GAINED`.
    """

    def __init__(self, setup: Setup, parts: FlowParts) -> None:
        self._setup, self._parts = setup, parts
        self.ways = {label: list(self._ways_of(label)) for label in parts.branches.index[parts.branches.is_link]}
        self.gaining: set[int] = set()
        self._positions: dict[str, dict[tuple[str, int, int], int]] = {MORE: {}, LOSS: {}}

    def _ways_of(self, label: str) -> Iterator[Way]:
        setup, parts, row = self._setup, self._parts, self._parts.branches.loc[label]
        own = np.flatnonzero((parts.branch_of == parts.branches.index.get_loc(label)) & (parts.circuits > 0))
        if row.component != CANDIDATE:
            efficiency = setup.network.get_switchable_as_dense("Link", "efficiency")[row["name"]].to_numpy(float)
            yield Way(
                "Link", row["name"], row.bus0, row.bus1, efficiency, own, (parts.reverse_limit[:, own] <= 0).all()
            )
            return
        efficiency = np.full(len(setup.steps), setup.circuits.efficiency[row["name"]])
        yield Way(NEW_LINK, row["name"], row.bus0, row.bus1, efficiency, own, efficiency[0] < 1)
        if efficiency[0] < 1:
            yield Way(NEW_LINK_BACK, row["name"], row.bus1, row.bus0, efficiency, own, True)

    def position(self, name: str, label: str, way: int, lost: int) -> int:
        """That of a way in a variable, once its link has `lost` some circuits."""
        positions = self._positions[LOSS if name == LOSS else MORE]
        return positions.setdefault((label, way, lost), len(positions))

    def write(self, m: linopy.Model, axes: Axes, most: float) -> list[Switch]:
        """A link with no limit is taken to carry at most `most` MW."""
        if not any(self._positions.values()):
            return []
        parts, ways = self._parts, [way for own in self.ways.values() for way in own]
        used = np.concatenate([way.parts for way in ways])
        way_of, part = np.repeat(np.arange(len(ways)), [len(way.parts) for way in ways]), axis("part", range(len(used)))
        first_way = dict(zip(self.ways, np.cumsum([0, *map(len, self.ways.values())]), strict=False))
        flow = variable_of(m, "nwa_way_flow", axes.by_snapshot(self._flow_labels(m, axes, ways), part))
        share = axes.in_each_snapshot(parts.share.isel(part=used).assign_coords(part=part))
        limit = parts.limit[:, used].clip(max=most)
        reverse = parts.reverse_limit[:, used].clip(0, most) * np.array([not way.is_one_way for way in ways])[way_of]
        losses = 1 - np.column_stack([way.efficiency for way in ways])[:, way_of]
        for name, by_part in (
            (MORE, share * axes.by_snapshot(limit, part) - flow),
            (LESS, share * axes.by_snapshot(reverse, part) + flow),
            (LOSS, flow * axes.by_snapshot(losses, part)),
        ):
            if not (keys := list(self._positions[LOSS if name == LOSS else MORE])):
                continue
            is_own = np.array([way_of == first_way[label] + way for label, way, _ in keys])
            lost = np.minimum(parts.circuits[used], np.array([lost for *_, lost in keys])[:, None])
            counts = is_own * (lost if name == LOSS else parts.circuits[used] - lost)
            entry = axis("entry", range(len(keys)))
            serves = axes.by_snapshot((flow.labels.to_numpy() >= 0) @ is_own.T, entry)
            least = axes.by_snapshot(-np.inf if name == LOSS else 0.0, entry)
            excess = m.add_variables(least, name=name, mask=serves) - affine_sums(by_part, "part", counts, entry)
            m.add_constraints(excess == 0 if name == LOSS else excess <= 0, name=name, mask=serves)
        return [self._add_gains(m, axes, most)] if self.gaining else []

    def _add_gains(self, m: linopy.Model, axes: Axes, most: float) -> Switch:
        """A loss and a gain at once would let plants trade places for nothing."""
        entry, largest = axis("entry", range(len(self._positions[LOSS]))), []
        for label, way, lost in self._positions[LOSS]:
            share = np.abs(1 - self.ways[label][way].efficiency).max()
            largest.append(share * self._parts.most_lost(label, lost, most))
        is_split = exists(m[LOSS]) & labelled(entry.isin(self.gaining), entry)
        zero, limit = axes.by_snapshot(0.0, entry), axes.by_snapshot(largest, entry)
        lost, gained = (m.add_variables(zero, limit, name=name, mask=is_split) for name in ("nwa_link_lost", GAINED))
        m.add_constraints(lost - gained - m[LOSS] == 0, name="nwa_link_loss_parts", mask=is_split)
        return add_switch(m, "nwa_link_loss", lost, gained, limit, limit)

    def _flow_labels(self, m: linopy.Model, axes: Axes, ways: list[Way]) -> np.ndarray:
        """By snapshot and by part of each way. The parts of a new link with losses are split by direction."""
        parts, lossy = self._parts, [way for way in ways if way.component == NEW_LINK_BACK]
        labels = {way.component: parts.flow.labels.to_numpy().copy() for way in ways}
        if lossy:
            part, link = (
                axis("part", np.concatenate([way.parts for way in lossy])),
                axis("circuit", [way.name for way in lossy]),
            )
            of_link = np.repeat(np.arange(len(lossy)), [len(way.parts) for way in lossy])
            counts, directions = sparse.csr_array((parts.circuits[part], (of_link, np.arange(len(part))))), []
            for component, total in ((NEW_LINK, FORWARD), (NEW_LINK_BACK, BACK)):
                directions.append(own := m.add_variables(axes.by_snapshot(0.0, part), name=f"{total}_part"))
                excess = affine_sums(1 * own, "part", counts, link) - m[total].sel(circuit=pd.Index(link))
                m.add_constraints(excess == 0, name=f"{total}_parts")
                labels[component][:, part] = own.labels.to_numpy()
            m.add_constraints(directions[0] - directions[1] == parts.flow.sel(part=part), name="nwa_hvdc_parts")
        return np.hstack([labels[way.component][:, way.parts] for way in ways])
