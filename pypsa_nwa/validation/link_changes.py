"""What the HVDC links of a planned network change after an outage, and whether they can."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.security.responders import NEW_LINK, NEW_LINK_BACK
from pypsa_nwa.libraries.networks import series
from pypsa_nwa.validation.dc_flow import TOLERANCE_MW

LINK_COMPONENTS = ("Link", NEW_LINK, NEW_LINK_BACK)


class Links:
    """Those in `table`, in the snapshots at `positions`. Each table of MW is by snapshot and link, as it is sent.

    Attributes:
        ends: The positions of their first buses, and of their second.
        rating: The most MW that each may carry after an outage.
        loss_share: The most that any of them loses for each MW that arrives.
    """

    def __init__(self, n: pypsa.Network, table: pd.DataFrame, positions: np.ndarray) -> None:
        self._sent, self._efficiency, most, least = (
            series(n, "Link", key)[table.index].to_numpy(float)[positions]
            for key in ("p0", "efficiency", "p_max_pu", "p_min_pu")
        )
        size = (table.p_nom_opt * table.factor).to_numpy(float)
        self._most, self._least = np.nan_to_num(most * size), np.nan_to_num(least * size).clip(max=0)
        self.rating = np.maximum(self._most, -self._least).max(axis=0)
        self.ends = np.array([n.buses.index.get_indexer(table[end]) for end in ("bus0", "bus1")])
        self.loss_share = float(np.abs(1 / self._efficiency[self._efficiency != 0] - 1).max(initial=0))
        component = np.select([table.candidate == "", table.is_way_back], ["Link", NEW_LINK_BACK], NEW_LINK)
        self._keys = list(zip(component, np.where(table.candidate != "", table.candidate, table.index), strict=True))

    def without(self, lost: list[int]) -> np.ndarray:
        """The changes if some are lost, and the others keep their flow."""
        return -self._sent * np.isin(np.arange(len(self._keys)), lost)

    def feeds(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Buses, and by snapshot the MW that these changes feed into each."""
        used = np.flatnonzero(changes.any(axis=0))
        return self.ends[:, used].ravel(), np.hstack([-changes[:, used], (changes * self._efficiency)[:, used]])

    def changes(
        self, lost: list[int], planned: pd.DataFrame, island: np.ndarray, is_unplanned: bool
    ) -> tuple[np.ndarray, str]:
        """Those that are `planned`, whose `step` counts within the stage; and what is wrong with them, if anything.

        An outage `is_unplanned` if the result lists no change at all for it.
        """
        changes, is_left = self.without(lost), ~np.isin(np.arange(len(self._keys)), lost)
        for key, rows in planned.groupby(["component", "name"]) if len(planned) else ():
            own = np.flatnonzero(is_left & [each == key for each in self._keys])
            if not len(own) or island[self.ends[0, own[0]]] == island[self.ends[1, own[0]]]:
                return changes, f"'{key[1]}' may not change its flow"
            changes[:, own] = np.bincount(rows.step, rows.mw, len(changes))[:, None] / len(own)
        if lost and is_unplanned and island[self.ends[0, lost[0]]] != island[self.ends[1, lost[0]]]:
            changes += self._taken_over_in_parallel(lost, is_left)
        excess = np.maximum(self._sent + changes - self._most, self._least - self._sent - changes) * (changes != 0)
        if excess.max(initial=0) > TOLERANCE_MW:
            name = self._keys[excess.max(axis=0).argmax()][1]
            return changes, f"'{name}' is to carry {excess.max():.4g} MW more than its emergency rating"
        return changes, ""

    def _taken_over_in_parallel(self, lost: list[int], is_left: np.ndarray) -> np.ndarray:
        """Results before format 3 list no links. Those between the same two buses then share the flow by their room."""
        ends = self.ends[:, lost[0], None]
        direction = 1 * (self.ends == ends).all(axis=0) - (self.ends == ends[::-1]).all(axis=0)
        wanted = self._sent[:, lost] @ direction[lost]
        signs = np.sign(wanted)[:, None] * direction * is_left
        room = np.select([signs > 0, signs < 0], [self._most - self._sent, self._sent - self._least], 0.0)
        room = room.clip(0, np.abs(wanted)[:, None])
        return signs * room * (np.abs(wanted) / np.maximum(room.sum(axis=1), np.abs(wanted) + 1e-12))[:, None]
