"""The flows after an outage and the gains of a circuit, against a power flow of the changed grid from scratch."""

import numpy as np
import pytest
from scipy import sparse

from pypsa_nwa.solve.cut_sets.rounding import rounded
from pypsa_nwa.solve.outages.description import IdleLimits, OutageGrid, SecuredSteps, Weights
from pypsa_nwa.solve.outages.overloads import BuiltGrid
from pypsa_nwa.solve.outages.rows import Rows, on_whole_grid
from pypsa_nwa.solve.problem import Problem
from pypsa_nwa.solve.whole_plans.gains import _moved

BUSES, STEPS = 12, 3


def meshed(seed):
    """A double ring with chords. Each branch can lose a circuit alone, and some together."""
    rng = np.random.default_rng(seed)
    ring = np.column_stack([np.arange(BUSES), np.roll(np.arange(BUSES), 1)])
    ends = np.vstack([ring, [rng.choice(BUSES, 2, replace=False) for _ in range(8)]])
    count, towers = len(ends), np.array([rng.choice(len(ends), 3, replace=False) for _ in range(6)])
    circuits = np.where(np.arange(count) < BUSES, 2.0, 1.0)
    lost_branches = np.vstack([np.arange(count)[:, None] * [1, 0, 0], towers])
    lost_circuits = np.vstack([np.tile([1.0, 0, 0], (count, 1)), np.ones(towers.shape)])
    no_limits, none = IdleLimits(lambda: np.zeros(0)), np.zeros(0, int)
    grid = OutageGrid(
        ends,
        rng.uniform(0.2, 5, count),
        np.ones(count),
        np.arange(count),
        circuits,
        lost_branches,
        lost_circuits,
        no_limits,
        none,
    )
    injections = rng.normal(size=(STEPS, BUSES))
    injections -= injections.mean(axis=1, keepdims=True)
    columns, limits = np.arange(STEPS * count).reshape(STEPS, count), rng.uniform(0.3, 1.2, (STEPS, count))
    no_choices = none, sparse.csr_array((count, 0)), np.ones(count)
    steps = SecuredSteps(
        grid, np.arange(STEPS), columns, columns[:, :0], limits, np.zeros((2, STEPS, 0), int), *no_choices
    )
    return steps, injections


def flows(grid, circuits, injections):
    """By step, in one circuit of each branch."""
    incidence = np.eye(BUSES)[grid.ends[:, 0]] - np.eye(BUSES)[grid.ends[:, 1]]
    angles = injections @ np.linalg.pinv(incidence.T * grid.susceptance * circuits @ incidence)
    return angles @ incidence.T * grid.susceptance


@pytest.mark.parametrize("seed", range(5))
def test_every_overload_after_every_outage_is_found(seed):
    steps, injections = meshed(seed)
    grid, expected = steps.grid, {}
    for outage, remaining in enumerate(grid.remaining_circuits(np.arange(len(grid.lost_branches)))):
        excess = (np.abs(flows(grid, remaining, injections)) - steps.limits) * (remaining > 0)
        expected.update({(step, outage, branch): excess[step, branch] for step, branch in np.argwhere(excess > 1e-6)})
    x = np.append(flows(grid, grid.circuits, injections), 0.0)
    built = BuiltGrid(steps, x)
    found = built.overloads(built.monitors(x))
    assert len(expected) > 20
    assert dict(
        zip(zip(found.step, found.outage, found.monitor, strict=True), found.excess, strict=True)
    ) == pytest.approx(expected)


def test_the_relief_from_one_more_circuit_is_exact_at_the_same_injections():
    steps, injections = meshed(0)
    grid, tower, watched = steps.grid, len(steps.grid.lost_branches) - 1, 3
    x = np.append(flows(grid, grid.circuits, injections), 0.0)
    built, branches = BuiltGrid(steps, x), np.arange(len(grid.ends))
    row = Weights(np.array([1]), np.array([tower]), np.array([[watched]]), np.ones((1, 1)))
    prices = built.topology.prices(*on_whole_grid(built, row)[:2])[0]
    reliefs = np.subtract(*prices[grid.ends.T]) * _moved(built.topology, built.monitors(x), row, branches)[0, 0]
    remaining = grid.remaining_circuits(np.array([tower]))[0]
    after = [flows(grid, remaining + (branches == added), injections)[1, watched] for added in branches]
    assert reliefs == pytest.approx(flows(grid, remaining, injections)[1, watched] - after)


@pytest.mark.parametrize("least_use", [0.0, 0.5])
def test_a_rounded_row_keeps_every_whole_point_and_cuts_off_a_fraction(least_use):
    """Two plants send at most 5 + 10 a + 4 b - 3 c, for whole a, b and c."""
    upper, integer = np.array([9.0, 8, 2, 1, 1]), np.arange(5) > 1
    row = Rows(sparse.csr_array([[1.0, 1, -10, -4, 3]]), np.array([5.0]))
    problem = Problem(row.matrix, *[np.zeros(5)] * 4, upper, integer, *[np.zeros(0)] * 6)
    fraction = np.array([9, 8, 1.2, 0, 0])
    cut = rounded(row, problem, fraction, least_use)
    points = np.array(np.meshgrid(*(np.arange(most + 1) for most in upper))).reshape(5, -1)
    assert (cut.matrix @ points)[row.matrix @ points <= 5].max() <= cut.upper[0] + 1e-9
    assert cut.matrix @ fraction > cut.upper + 1
