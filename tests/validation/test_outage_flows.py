"""The flows after an outage, against a dense power flow of the grid that is left."""

from itertools import combinations

import numpy as np
import pypsa
import pytest

from pypsa_nwa.validation.outage_flows import Damage, DamagedGrid

# Two loops joined by a double circuit, a spur, and an island.
ENDS = np.array([(0, 1), (1, 2), (2, 0), (2, 3), (3, 2), (3, 4), (4, 5), (5, 3), (5, 6), (7, 8)])


def dense_flows(susceptance: np.ndarray, injections: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flows if the first bus of each island is its slack, and the most that any slack takes."""
    incidence = np.eye(9)[ENDS[:, 0]] - np.eye(9)[ENDS[:, 1]]
    touches = np.abs(incidence[susceptance > 0])
    reaches = np.linalg.matrix_power(touches.T @ touches + np.eye(9), 9) > 0
    free = reaches.argmax(axis=1) != np.arange(9)
    to_flows = susceptance[:, None] * incidence[:, free]
    angles = np.linalg.solve(incidence[:, free].T @ to_flows, injections[:, free].T)
    return (to_flows @ angles).T, np.abs(injections @ reaches).max(axis=1)


@pytest.mark.parametrize("first_ohms", [3.0, 1e-7])
@pytest.mark.parametrize("first_share", [1.0, 0.5])
def test_every_loss_of_up_to_three_branches(first_ohms, first_share):
    random = np.random.default_rng(0)
    ohms = np.append(first_ohms, random.uniform(1, 10, len(ENDS) - 1))
    n = pypsa.Network()
    n.investment_periods = [2030]
    n.add("Bus", [str(bus) for bus in range(9)], v_nom=110)
    bus0, bus1 = ENDS.T.astype(str)
    n.add("Line", [f"line {k}" for k in range(len(ENDS))], bus0=bus0, bus1=bus1, x=ohms, s_nom_opt=100)
    grid = DamagedGrid(n, 0)
    transfers = random.normal(0, 50, (4, len(ENDS)))
    injections = transfers @ (np.eye(9)[ENDS[:, 0]] - np.eye(9)[ENDS[:, 1]])
    flows, _ = dense_flows(1 / ohms, injections)
    buses, added_mw = np.array([1, 6, 6]), random.normal(0, 10, (4, 3))

    for hit in (hit for count in (1, 2, 3) for hit in combinations(range(len(ENDS)), count)):
        lost = np.append(first_share, np.ones(len(hit) - 1))
        susceptance = 1 / ohms
        susceptance[list(hit)] *= 1 - lost
        expected, most_left_over = dense_flows(susceptance, injections + added_mw @ np.eye(9)[buses])
        after, left_over = grid.flows_after(flows, Damage(np.array(hit), lost), buses, added_mw)
        np.testing.assert_allclose(after, expected, atol=1e-4)
        np.testing.assert_allclose(np.abs(left_over).max(axis=1), most_left_over, atol=1e-4)
