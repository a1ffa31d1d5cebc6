"""What counts in snapshots, hours or years keeps its meaning under stages, typical days and other steps."""

import numpy as np
import pandas as pd
import pytest
from grids import circuit, days, grid, lines_of, stages

import pypsa_nwa as nwa
from pypsa_nwa.analysis import replay
from pypsa_nwa.libraries.quiet import quiet


def plain(n):
    with quiet():
        n = n.copy()
        assert n.optimize(include_objective_constant=False, output_flag=False, mip_rel_gap=0)[1] == "optimal"
    return n.objective


def dated(day_count, steps_a_day=2):
    n = grid("A", plants={"A": (500, 100)})
    n.set_snapshots(pd.date_range("2030-01-01", periods=day_count * steps_a_day, freq=f"{24 // steps_a_day}h"))
    n.snapshot_weightings.loc[:, :] = 24 / steps_a_day
    return n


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
def test_each_stage_repeats_the_initial_state(unit):
    n = grid("A", loads={"A": [50, 60, 40, 50]}, plants={"A": (100, 100)}, steps=4)
    n.add("Generator", "unit", bus="A", p_nom=100, **{"marginal_cost": 10, **unit})
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1, 1)), gap=0).total_cost == pytest.approx(3 * plain(n))


@pytest.mark.parametrize("step", [0.5, 2])
@pytest.mark.parametrize(("hours_up", "cost"), [(2, 2 * 80 * 10 + 4 * 10 * 100), (4, 2 * 80 * 100 + 4 * 10 * 100)])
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


@pytest.mark.parametrize("more", [{}, {"method": "medoids"}, {"step_hours": 24}])
def test_typical_days_keep_uneven_weightings_and_allow_missing_days(more):
    n, rng = dated(9), np.random.default_rng(1)
    n.set_snapshots(n.snapshots.delete([6, 7]))
    n.snapshot_weightings["objective"] = rng.uniform(1, 500, 16)
    n.add("Load", "town", bus="A", p_set=rng.uniform(50, 90, 16))
    assert nwa.plan(n, nwa.Study(days={"count": 2, **more})).total_cost == pytest.approx(plain(n), rel=1e-3)


def with_fuel(n, **store):
    n.add("Carrier", "oil", co2_emissions=2)
    n.add("Bus", "tank", carrier="oil")
    n.add("Store", "oil", bus="tank", carrier="oil", e_nom=5000, e_initial=3000, **store)
    n.add("Link", "engine", bus0="tank", bus1="A", p_nom=500, efficiency=0.5, marginal_cost=1)
    n.add("Generator", "wind", bus="A", p_nom=5, carrier="wind")
    n.add("Load", "town", bus="A", p_set=[40, 60] * (len(n.snapshots) // 2))
    return n


@pytest.mark.parametrize("limit", [None, 4000])
@pytest.mark.parametrize(
    "keys",
    [{}, {"curtailment_penalty": {"wind": 3}}, {"days": {"steps": 2}}, {"days": {"count": 1, "extremes": False}}],
)
def test_a_stock_of_fuel_lasts_one_year_and_counts_toward_a_limit(keys, limit):
    n = with_fuel(dated(4))
    if limit:
        n.add("GlobalConstraint", "co2", sense="<=", constant=limit)
    expected = plain(n)
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1, years=2), **keys)).total_cost == pytest.approx(4 * expected)
    weighed = nwa.Study(**{**keys, "days": {**keys.get("days", {}), "weigh_to_year": True}})
    assert nwa.plan(n, weighed).total_cost == pytest.approx(expected * 365 / 4)


def test_a_stock_is_refused_by_name_where_it_cannot_be_kept():
    study = nwa.Study(days={"steps": 2})
    with pytest.raises(nwa.InputError, match="'oil': a stock for the whole year"):
        nwa.replay(nwa.plan(with_fuel(dated(2)), study))
    with pytest.raises(nwa.InputError, match="'oil': it holds a stock, whose standing_loss"):
        nwa.plan(with_fuel(dated(2), standing_loss=0.01), study)


def test_storage_that_typical_days_change_is_named():
    n = grid("A", loads={"A": 50}, plants={"A": (100, 10)})
    n.add("StorageUnit", "lake", bus="A", p_nom=10, max_hours=900, cyclic_state_of_charge=True)
    n.add("StorageUnit", "battery", bus="A", p_nom=10, state_of_charge_initial=5)
    notes = " ".join(nwa.plan(n, nwa.Study(days=days(load=[[1, 1]]))).notes)
    assert "'lake' ends each day where it began" in notes
    assert "'battery' is not cyclic in the network" in notes


def test_an_overnight_cost_counts_in_full_in_a_replay_of_several_batches(monkeypatch):
    monkeypatch.setattr(replay, "_AT_ONCE", 3)
    n = dated(4)
    n.add("Load", "town", bus="A", p_set=[40, 60] * 4)
    n.add("Generator", "new", bus="A", p_nom_extendable=True, overnight_cost=1e5, discount_rate=0.05, lifetime=20)
    result = nwa.plan(n, nwa.Study(days={"count": 1, "extremes": False}))
    assert (result.total_cost, nwa.replay(result).total_cost) == pytest.approx((plain(n), plain(n)))
