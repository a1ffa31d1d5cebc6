"""Ramps and unit commitment keep their hours, and stay within a typical day."""

import numpy as np
import pytest
from grids import circuit, days, grid, stages
from pypsa_features import triangle, with_commitment

import pypsa_nwa as nwa


def test_a_unit_that_is_not_active_may_stand_beside_one_with_a_ramp():
    n = grid("A", loads={"A": [10, 30]}, plants={"A": (100, 50)}, steps=2)
    n.add(
        "Generator", ["slow", "idle"], bus="A", p_nom=50, marginal_cost=[10, 1], ramp_limit_up=0.1, active=[True, False]
    )
    result = nwa.plan(n, nwa.Study())
    assert result.total_cost == pytest.approx(25 * 10 + 15 * 50)
    assert result.network.generators.active.tolist() == [True, True, False]


def test_no_ramp_crosses_a_day():
    n = grid("A", loads={"A": 100})
    n.add("Generator", "plant", bus="A", p_nom=100, marginal_cost=1, ramp_limit_up=0.05, ramp_limit_down=0.05)
    assert nwa.plan(n, nwa.Study(days=days(load=[[0.5, 0.5], [1, 1]]))).total_cost == pytest.approx(300)


@pytest.mark.parametrize(("step", "feasible"), [(1, False), (2, True)])
def test_a_ramp_holds_within_a_day_and_grows_with_the_step(step, feasible):
    n = grid("A", loads={"A": 100}, plants={"A": (100, 1000)})
    n.add("Generator", "slow", bus="A", p_nom=100, ramp_limit_up=0.05, ramp_limit_down=0.05)
    result = nwa.plan(n, nwa.Study(days=days(step=step, load=[[0.5, 0.6, 0.7]])))
    assert result.total_cost == pytest.approx(0 if feasible else (5 + 10) * 1000)


def test_commitment_stays_within_a_typical_day():
    n = grid("A", loads={"A": 100}, plants={"A": (100, 50)})
    n.add("Generator", "unit", bus="A", p_nom=100, p_min_pu=0.9, committable=True, start_up_cost=7, min_up_time=3)
    result = nwa.plan(n, nwa.Study(days=days(10, load=[[0.1, 1], [0.1, 0.1]])))
    assert result.total_cost == pytest.approx(10 * (3 * 10 * 50 + 7))
    assert result.method == "direct"
    assert "committable" in " ".join(result.notes)


def test_a_stop_before_the_first_snapshot_binds_each_stage_but_no_typical_day():
    n = grid("A", loads={"A": [100, 100]}, plants={"A": (100, 50)}, steps=2)
    n.add("Generator", "unit", bus="A", p_nom=100, committable=True, min_down_time=2)
    n.generators.loc["unit", ["up_time_before", "down_time_before"]] = 0, 1
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1, years=1))).stages.total.tolist() == pytest.approx([5000, 5000])
    assert nwa.plan(n, nwa.Study(days=days(load=[[1, 1]]))).total_cost == pytest.approx(0)


def test_the_decomposed_method_refuses_commitment_by_name():
    n = triangle()
    with_commitment(n)
    with pytest.raises(nwa.InputError, match="committable"):
        nwa.plan(n, nwa.Study(circuits=[circuit("AC")]), method="decomposed")


@pytest.mark.parametrize("step", [0.5, 2])
@pytest.mark.parametrize(("hours_up", "cost"), [(2, 2 * 80 * 10 + 4 * 10 * 100), (4, 2 * 80 * 100 + 4 * 10 * 100)])
@pytest.mark.slow
def test_a_minimum_time_keeps_its_hours(step, hours_up, cost):
    """The peak lasts two hours, and the rest of the day is below the unit's minimum output."""
    n = grid("A", loads={"A": 80}, plants={"A": (100, 100)})
    n.add(
        "Generator", "unit", bus="A", p_nom=100, marginal_cost=10, committable=True, p_min_pu=0.5, min_up_time=hours_up
    )
    load = np.repeat([0.125, 1, 0.125], int(2 / step))
    assert nwa.plan(n, nwa.Study(days=days(step=step, load=[load]))).total_cost == pytest.approx(cost)


def test_a_process_ramps_by_the_hour():
    n = grid("AB", loads={"B": 100}, plants={"A": (100, 10), "B": (100, 100)})
    n.add("Process", "feed", bus0="A", bus1="B", p_nom=100, ramp_limit_up=0.1)
    result = nwa.plan(n, nwa.Study(days=days(step=3, load=[[0, 1]])))
    assert result.total_cost == pytest.approx(3 * (30 * 10 + 70 * 100))
