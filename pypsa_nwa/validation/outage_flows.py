"""The flows after an outage, from the DC matrices that pandapower makes of a stage's grid."""

import numpy as np
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_nwa.libraries import pandapower_import, pandapower_internals
from pypsa_nwa.validation.pandapower_net import to_pandapower


class DamagedGrid:
    """The grid of the snapshot at `position`. Its branches are those of `branch_values`, and its buses the network's.

    Attributes:
        ends: By branch, the positions of its two buses.
    """

    def __init__(self, n: pypsa.Network, position: int) -> None:
        net = to_pandapower(n, [position])
        self._bus_count = len(n.buses)
        self.ends = np.vstack([net.line[["from_bus", "to_bus"]], net.trafo[["hv_bus", "lv_bus"]]]).astype(int)
        self._angles_to_flows = sparse.csr_array((0, self._bus_count))
        if len(self.ends):
            pandapower_import.pandapower().rundcpp(net, numba=False)
            bus_rows = pandapower_internals.bus_rows(net)[: self._bus_count]
            self._angles_to_flows = sparse.csr_array(pandapower_internals.dc_matrices(net).angles_to_flows[:, bus_rows])
        branches = np.tile(np.arange(len(self.ends)), 2)
        signs = np.repeat([1.0, -1.0], len(self.ends))
        self._leaves = sparse.csr_array((signs, (self.ends.T.ravel(), branches)), (self._bus_count, len(self.ends)))

    def islands(self, remaining: np.ndarray) -> np.ndarray:
        """The number of each bus's island, if each branch keeps the share `remaining` of its circuits."""
        start, end = self.ends[remaining > 0].T
        graph = sparse.coo_array((np.ones(len(start)), (start, end)), (self._bus_count, self._bus_count))
        return connected_components(graph, directed=False)[1]

    def flows_after(
        self, flows: np.ndarray, remaining: np.ndarray, buses: np.ndarray, added_mw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flows by snapshot and branch, and what each island has left over, if `added_mw` are fed into `buses`.

        What the lost circuits carried stays at their ends, and must find its way through the others.
        """
        hit = np.flatnonzero(remaining < 1)
        lost_mw = flows[:, hit] * (1 - remaining[hit])
        buses, added_mw = np.concatenate([buses, *self.ends[hit].T]), np.hstack([added_mw, lost_mw, -lost_mw])
        island = self.islands(remaining)
        _, own_island = np.unique(island[buses], return_inverse=True)
        left_over = added_mw @ np.eye(own_island.max() + 1)[own_island]

        others = np.delete(np.arange(self._bus_count), np.unique(island, return_index=True)[1])
        if not len(others):
            return flows * remaining, left_over
        angles_to_flows = (sparse.diags_array(remaining) @ self._angles_to_flows)[:, others]
        susceptance = sparse.csc_array(self._leaves[others] @ angles_to_flows)
        flows_per_mw = angles_to_flows @ splu(susceptance).solve(1.0 * (others[:, None] == buses))
        return flows * remaining + added_mw @ flows_per_mw.T, left_over
