"""Whether each island balances after an outage, or else goes dark with no more than the study accepts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypsa_nwa.study.schema import Study
from pypsa_nwa.validation.bus_power import BusPower
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW
from pypsa_nwa.validation.response_limits import Rooms


@dataclass
class After:
    """A stage's grid after one outage.

    Attributes:
        island: By bus, that of the AC grid.
        buses: With `mw`, which is by snapshot: what is fed in beyond the plan.
        unanswered: By snapshot and island, what is left over before any unit or link responds.
        left_over: The same after that.
    """

    island: np.ndarray
    buses: np.ndarray
    mw: np.ndarray
    unanswered: np.ndarray
    left_over: np.ndarray

    def feed(self, buses: np.ndarray, mw: np.ndarray) -> None:
        """Add a change, by snapshot and bus."""
        self.buses, self.mw = np.append(self.buses, buses), np.hstack([self.mw, mw])
        np.add.at(self.left_over.T, self.island[buses], mw.T)


class Judgement(NamedTuple):
    """By snapshot, whether each island `is_dark`; the generation and the load `lost`; and a step with a `trouble`."""

    is_dark: np.ndarray
    lost: np.ndarray
    trouble: tuple[int, str] | None


class DarkParts:
    """For the snapshots at `positions`."""

    def __init__(self, study: Study, power: BusPower, rooms: Rooms, positions: np.ndarray) -> None:
        assert study.security is not None
        self._losses, self._is_corrective = study.losses, study.security.response == "corrective"
        self._power, self._rooms, self._positions = power, rooms, positions

    def judged(self, after: After, parts: list[list[np.ndarray]]) -> Judgement:
        """`parts` has the buses of each part of each grid that is split, the main one first.

        The plan judged that on the existing grid, so another part may stand in as the main one, or else none.
        """
        first = self._with_main(after, parts, 0)
        others = (self._with_main(after, parts, main) for main in (*range(1, max(map(len, parts), default=0)), None))
        return next((each for each in others if not each.trouble), first) if first.trouble else first

    def _with_main(self, after: After, parts: list[list[np.ndarray]], main: int | None) -> Judgement:
        is_off = np.abs(after.left_over) > TOLERANCE_MW
        is_dark, lost = np.zeros(is_off.shape, bool), np.zeros((2, len(is_off)))
        for own in parts:
            for buses in own if main is None else own[: main % len(own)] + own[main % len(own) + 1 :]:
                islands = np.unique(after.island[buses])
                goes_dark = is_off[:, islands].any(axis=1) | (not self._power.demand[:, buses].any())
                is_dark[:, islands] = goes_dark[:, None]
                lost += self._lost_with(after, buses, islands) * goes_dark

        if self._losses:
            most = np.array([[self._losses.lost_generation_mw], [self._losses.lost_load_mw]])
        else:
            # A plant that the response has taken down to nothing is cut off at no loss.
            may_trip = ~(is_off & is_dark).any(axis=1) | self._is_corrective
            most = np.array([np.where(may_trip, np.inf, 0.0), np.zeros(len(may_trip))])
        excess, imbalance, trouble = lost - most, np.abs(after.left_over * ~is_dark).max(axis=1), None
        if excess.max() > TOLERANCE_MW:
            kind, step = map(int, np.unravel_index(excess.argmax(), excess.shape))
            what = ("generation", "load")[kind]
            trouble = step, f"{lost[kind, step]:.4g} MW of {what} are cut off, which the study does not allow"
        elif imbalance.max() > TOLERANCE_MW:
            trouble = (
                int(imbalance.argmax()),
                f"supply and demand differ by {imbalance.max():.4g} MW in a part of the grid",
            )
        return Judgement(is_dark, lost, trouble)

    def _lost_with(self, after: After, buses: np.ndarray, islands: np.ndarray) -> np.ndarray:
        """Its plants trip. Whatever else feeds the part, and what its storage can add, still serves its load."""
        power = self._power
        generation, load, charging = (
            each[:, buses].sum(axis=1) for each in (power.generation, power.load, power.charging)
        )
        before, left = (table[:, islands].sum(axis=1) for table in (after.unanswered, after.left_over))
        room = self._rooms.of_storage[np.ix_(self._positions, buses)].sum(axis=1)
        served = (before - generation + load + room).clip(min=0)
        lost = [np.maximum(generation, left), np.maximum(load - served, -np.maximum(before, left) - charging)]
        return np.clip(lost, 0, None)
