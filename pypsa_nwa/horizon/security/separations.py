"""What an outage can part: buses that it cuts off, and AC grids that are left to their links.

Whether it does so depends on the plan. So the buses that are joined in every plan are taken together as one piece, and
the branches that a plan may or may not have are ties between those pieces. docs/security.md states the rules.
"""

from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_nwa.horizon.security.branches import CANDIDATE
from pypsa_nwa.horizon.security.bus_sizes import BusSizes
from pypsa_nwa.horizon.security.outage_names import Outage
from pypsa_nwa.horizon.security.paths import Paths
from pypsa_nwa.study.security import AcceptedLosses

# Stands for all the pieces at which a path has arrived.
FAR_SIDE = -1


class Tie(NamedTuple):
    """A row of the branch table that joins two pieces if a circuit of it is left."""

    label: str
    start: int
    end: int


@dataclass(frozen=True)
class Gap:
    """What can join the piece `start` to the `FAR_SIDE`. Each tie between two other pieces is there both ways.

    For a gap between the ends of a branch, `sides` has the pieces at those ends.
    """

    start: int
    ties: list[Tie]
    sides: frozenset[int] = frozenset()

    @property
    def pieces(self) -> list[int]:
        """Those on the near side."""
        return sorted({self.start, *(tie.start for tie in self.ties)})

    @property
    def can_close(self) -> bool:
        """Whether any plan joins the two sides."""
        return any(tie.end == FAR_SIDE for tie in self.ties)


class DarkEnd(NamedTuple):
    """An end of the lost branch `label`, behind which the grid goes dark unless a plan closes the `gap`.

    The `detour` also has the branch's other end on its far side. Where that is closed, the branch has cut nothing off.
    """

    label: str
    bus: int
    gap: Gap
    detour: Gap


@dataclass(frozen=True)
class Separation:
    """That of one outage.

    Attributes:
        dark_buses: For each piece that can go dark with it, the positions of its buses.
        openings: For each lost branch whose ends it can leave in two AC grids, what can still join them.
        links: The same for each link that may then take over.
        infeeds: The openings that are a link, or only the way to a link's converter.
    """

    dark_ends: list[DarkEnd] = field(default_factory=list)
    dark_buses: dict[int, np.ndarray] = field(default_factory=dict)
    openings: dict[str, Gap] = field(default_factory=dict)
    links: dict[str, Gap] = field(default_factory=dict)
    infeeds: list[str] = field(default_factory=list)


class _Pieces:
    """Those that the rows `branches` leave after an outage. `is_fixed` says which rows every plan has."""

    def __init__(self, branches: pd.DataFrame, is_fixed: pd.Series, buses: pd.Index) -> None:
        self.paths = Paths(branches[is_fixed], buses)
        self._labels = branches.index
        self._ends = np.array([buses.get_indexer(branches[end]) for end in ("bus0", "bus1")])

    def after(self, gone: set[str], unsure: set[str]) -> tuple[np.ndarray, dict[int, list[Tie]]]:
        """Each bus's piece, and the ties from each piece. The rows `unsure` are ties even if they are fixed."""
        piece_of = self.paths.pieces(gone | unsure)
        starts, ends = piece_of[self._ends]
        ties: dict[int, list[Tie]] = {}
        for row in np.flatnonzero(starts != ends):
            label = self._labels[row]
            if label not in gone:
                ties.setdefault(starts[row], []).append(Tie(label, starts[row], ends[row]))
                ties.setdefault(ends[row], []).append(Tie(label, ends[row], starts[row]))
        return piece_of, ties


def _gap(start: int, is_far: np.ndarray, ties: dict[int, list[Tie]]) -> Gap:
    reached, found = [start], []
    for piece in reached:
        for tie in ties.get(piece, ()):
            found.append(tie._replace(end=FAR_SIDE) if is_far[tie.end] else tie)
            if not is_far[tie.end] and tie.end not in reached:
                reached.append(tie.end)
    return Gap(start, found)


class Separations:
    """Finds those of one stage, whose rows of the branch table are `branches`.

    `losses` is what an outage may cut off; None if nothing may go dark. `responds` says whether any unit can respond.
    """

    def __init__(
        self, branches: pd.DataFrame, buses: pd.Index, sizes: BusSizes, losses: AcceptedLosses | None, responds: bool
    ) -> None:
        self._rows = {row.Index: row for row in branches.itertuples()}
        self._bus, self._sizes = {bus: position for position, bus in enumerate(buses)}, sizes
        self._losses, self._responds = losses, responds
        self._links = list(branches.index[branches.is_link])
        # Where all that can replace a branch joins the same buses, one or the other is always there.
        is_existing = branches.component != CANDIDATE
        is_fixed = is_existing.copy()
        self._replaceable = set(branches.replaces) & set(branches.index)
        for row in branches[branches.replaces.isin(self._replaceable)].itertuples():
            old = self._rows[row.replaces]
            is_fixed[old.Index] &= {row.bus0, row.bus1} == {old.bus0, old.bus1} and not row.is_link
        self._ac = _Pieces(branches[~branches.is_link], is_fixed[~branches.is_link], buses)
        self._all = _Pieces(branches, is_fixed, buses)
        self._existing = Paths(branches[is_existing], buses)
        self._grid_of = self._existing.pieces()
        self._whole_of = Paths(branches, buses).pieces()
        self._is_supplied = self._supplied_grids(self._whole_of)

    def of(self, outage: Outage) -> Separation:
        """It is empty if the outage parts nothing that matters."""
        rows = [self._rows[label] for label in outage.lost]
        gone = {row.Index for row in rows if outage.lost[row.Index] >= row.circuits}
        unsure = {label for row in rows for label in (row.Index, row.replaces) if label in self._replaceable}
        parted = [row.Index for row in rows if not self._ac.paths.join(row.bus0, row.bus1, gone | unsure)]
        parted = [label for label in parted if label in gone or self._rows[label].component == CANDIDATE]
        if not parted:
            return Separation()
        dark_ends, dark_buses = self._dark(parted, gone, unsure) if self._losses else ([], {})
        wholes = {self._whole_of[self._ends(label)[0]] for label in parted}
        links = [label for label in self._links if self._whole_of[self._ends(label)[0]] in wholes]
        if not links:
            return Separation(dark_ends, dark_buses)

        piece_of, ties = self._ac.after(gone, unsure)

        def gaps(labels: list[str]) -> dict[str, Gap]:
            ends, pieces = {label: piece_of[self._ends(label)] for label in labels}, np.arange(piece_of.max() + 1)
            return {
                label: replace(_gap(start, pieces == end, ties), sides=frozenset((start, end)))
                for label, (start, end) in ends.items()
                if start != end
            }

        openings = gaps(parted)
        # Links alone cannot help a side that none of them can reach.
        with_links = set(piece_of[[bus for label in links for bus in self._ends(label)]])
        is_reached = any(
            all(side in with_links or any(tie.end not in gap.sides for tie in ties.get(side, ())) for side in gap.sides)
            for gap in openings.values()
        )
        sizes = self._sizes
        is_empty = np.bincount(piece_of, sizes.load + sizes.plants + sizes.storage + sizes.stores + sizes.others) == 0
        infeeds = [
            label
            for label, gap in openings.items()
            if self._rows[label].is_link or any(is_empty[side] and side in with_links for side in gap.sides)
        ]
        is_of_use = is_reached or dark_ends or infeeds or self._responds
        moving = gaps([label for label in links if is_of_use and label not in gone])
        return Separation(dark_ends, dark_buses, openings, moving, infeeds)

    def cut_off_today(self, outage: Outage) -> np.ndarray:
        """By bus, whether the outage parts it from the main part of its existing grid."""
        rows = [self._rows[label] for label in outage.lost]
        gone = {row.Index for row in rows if row.component != CANDIDATE and outage.lost[row.Index] >= row.circuits}
        if all(self._existing.join(row.bus0, row.bus1, gone) for row in rows if row.Index in gone):
            return np.zeros(len(self._bus), bool)
        return ~self._are_main(self._existing.pieces(gone), self._grid_of)

    def _ends(self, label: str) -> list[int]:
        return [self._bus[self._rows[label].bus0], self._bus[self._rows[label].bus1]]

    def _dark(self, parted: list[str], gone: set[str], unsure: set[str]) -> tuple[list[DarkEnd], dict[int, np.ndarray]]:
        may_go_dark = self._may_go_dark(gone | {self._rows[label].replaces for label in parted})
        if not any(may_go_dark[self._ends(label)].any() for label in parted):
            return [], {}
        piece_of, ties = self._all.after(gone, unsure)
        is_live = np.bincount(piece_of, ~may_go_dark) > 0
        dark_ends, pieces = [], np.arange(len(is_live))
        for label in parted:
            for bus, other_bus in permutations(self._ends(label)):
                piece, other = piece_of[bus], piece_of[other_bus]
                if not is_live[piece] and piece != other:
                    gaps = _gap(piece, is_live, ties), _gap(piece, is_live | (pieces == other), ties)
                    dark_ends.append(DarkEnd(label, bus, *gaps))
        return dark_ends, {piece: np.flatnonzero(piece_of == piece) for end in dark_ends for piece in end.gap.pieces}

    def _may_go_dark(self, gone: set[str]) -> np.ndarray:
        """By bus. It is judged on the existing grid, so that no candidate changes it."""
        assert self._losses is not None
        part_of, most = self._existing.pieces(gone), self._losses.lost_load_mw
        is_main = self._are_main(part_of, self._grid_of) & self._is_supplied
        load, plants = (np.bincount(part_of, mw)[part_of] for mw in (self._sizes.load, self._sizes.plants))
        # A part with plants and with more load than may be lost has to carry on as an island.
        return ~is_main & ((load <= most) | ((plants == 0) & (most > 0)))

    def _supplied_grids(self, whole_of: np.ndarray) -> np.ndarray:
        """By bus, whether its existing grid stands on its own. `whole_of` numbers those that candidates can join."""
        sizes, grid_of = self._sizes, self._grid_of
        has_source = np.bincount(grid_of, sizes.plants + sizes.stores + sizes.others) > 0
        # A new bus, such as a wind farm's, may have a little load of its own.
        least = np.where(np.bincount(grid_of) == 1, self._losses.lost_load_mw if self._losses else 0.0, 0.0)
        is_supplied = (has_source & (np.bincount(grid_of, sizes.load) > least))[grid_of]
        return is_supplied | (self._are_main(grid_of, whole_of) & (np.bincount(whole_of, is_supplied) == 0)[whole_of])

    def _are_main(self, part_of: np.ndarray, whole_of: np.ndarray) -> np.ndarray:
        """By bus, whether its part is the one of its whole that can serve the most load, or else has the most."""
        load, first_bus = np.bincount(part_of, self._sizes.load), np.unique(part_of, return_index=True)[1]
        whole = whole_of[first_bus]
        served = np.minimum(np.bincount(part_of, self._sizes.firm), np.bincount(whole_of, self._sizes.load)[whole])
        order = np.lexsort((first_bus, -np.bincount(part_of), -load, -served, whole))
        return np.isin(part_of, order[np.diff(whole[order], prepend=-1) > 0])
