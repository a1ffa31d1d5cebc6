"""How a network is repeated in each stage, and when its assets serve."""

import pandas as pd
import pytest
from grids import circuit, days, grid, lines_of, stages
from pypsa_features import triangle, with_commitment, with_global_constraint, with_store
from shared_cases import plain

import pypsa_nwa as nwa


def test_a_process_with_a_lifetime_serves_in_every_stage():
    n = grid("AB", loads={"B": 40}, plants={"A": (100, 10), "B": (100, 100)})
    n.add("Process", "feed", bus0="A", bus1="B", p_nom=50, lifetime=25)
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1))).total_cost == pytest.approx(2 * 40 * 10)


def test_a_must_run_plant_may_start_in_stage_two():
    n = grid("A", loads={"A": 100}, plants={"A": (100, 10)}, steps=2)
    n.add("Generator", "new", bus="A", p_nom=100, p_min_pu=0.8, ramp_limit_up=0.05, build_year=2031)
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1))).stages.generation.tolist() == pytest.approx([2000, 0])


@pytest.mark.parametrize("feature", [with_store, with_global_constraint, with_commitment, "energy limit"])
@pytest.mark.slow
def test_each_stage_repeats_a_network_without_periods(feature):
    n = triangle()
    if feature == "energy limit":
        n.generators.loc["plant A", "e_sum_max"] = 200
    else:
        feature(n)
    result = nwa.plan(n, nwa.Study(stages=stages(1, 1, years=3)), gap=1e-9)
    n.optimize(include_objective_constant=False)
    assert result.stages.total.tolist() == pytest.approx(
        [3 * n.objective] * 2, rel=0.2 if feature == with_commitment else 1e-6
    )
    assert result.stages.total[1] == pytest.approx(3 * n.objective)


def test_a_lifetime_with_no_build_year_retires_nothing():
    n = grid("A", loads={"A": 10}, plants={"A": (20, 3)})
    n.generators.lifetime = 25
    n.add("Generator", "closed", bus="A", p_nom=20, build_year=1990, lifetime=30)
    result = nwa.plan(n, nwa.Study(stages=stages(1)))
    assert result.total_cost == pytest.approx(30)
    assert "Generator 'closed': it serves in no stage, by its build_year and lifetime." in result.notes


@pytest.mark.parametrize(
    "unit",
    [
        {"committable": True, "up_time_before": 0, "start_up_cost": 700, "ramp_limit_start_up": 0.3},
        {"committable": True, "up_time_before": 0, "down_time_before": 1, "min_down_time": 3},
        {"committable": True, "marginal_cost": 200, "p_min_pu": 0.2, "min_up_time": 3, "shut_down_cost": 90},
        {"committable": True, "marginal_cost": 200, "p_init": 40, "ramp_limit_down": 0.1, "ramp_limit_shut_down": 0.3},
        {"p_init": 10, "ramp_limit_up": 0.1},
        {"p_init": 10, "ramp_limit_up": 0.1, "p_nom_extendable": True, "capital_cost": 30},
    ],
)
@pytest.mark.slow
def test_each_stage_repeats_the_initial_state(unit):
    n = grid("A", loads={"A": [50, 60, 40, 50]}, plants={"A": (100, 100)}, steps=4)
    n.add("Generator", "unit", bus="A", p_nom=100, **{"marginal_cost": 10, **unit})
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1, 1)), gap=0).total_cost == pytest.approx(3 * plain(n))


def test_each_period_has_its_own_peak_under_profiles():
    n = grid("AB", [("AB", 0.1, 100)], plants={"A": (500, 0)})
    n.investment_periods = [2030, 2040]
    n.add("Load", "town", bus="B", p_set=pd.Series([90, 140], n.snapshots))
    assert lines_of(
        nwa.plan(
            n,
            nwa.Study(
                days=days(load=[[0.4, 1]]), circuits=[circuit("AB", cost=1)], economics={"line_discount_rate": 0.1}
            ),
        )
    ) == [(2, "A-B", 1)]
