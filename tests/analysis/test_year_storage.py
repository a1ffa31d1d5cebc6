"""Over a whole year, storage carries its energy from day to day. The answers are plain PyPSA's, or arithmetic."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import circuit, days, grid, stages, technology

import pypsa_nwa as nwa
from pypsa_nwa.analysis.whole_year import schedule
from pypsa_nwa.horizon import windows

SHEDDING = {"unserved_cost": 1000}


def dated(n, count, hours=12, start="2030-01-01"):
    n.set_snapshots(pd.date_range(start, periods=count * 24 // hours, freq=f"{hours}h"))
    n.snapshot_weightings.loc[:, :] = float(hours)
    return n


def valley(seed, count=90):
    """Wind, a lake, pumped storage and hydrogen, with a wet season and a windy one."""
    rng = np.random.default_rng(seed)
    n = dated(grid("AB", [("AB", 0.1, 60)], plants={"B": (45, 80)}), count)
    steps = len(n.snapshots)
    season = 1 + np.cos(np.linspace(0, 2 * np.pi, steps))
    n.add("Load", "town", bus="B", p_set=60 + 30 * rng.random(steps))
    n.add("Generator", "wind", bus="A", p_nom=120, p_max_pu=rng.random(steps) * season / 2)
    for name, bus, more in (
        ("lake", "A", {"p_min_pu": 0, "max_hours": 200, "inflow": 12 * (2 - season), "marginal_cost": 1}),
        ("pumps", "B", {"max_hours": 30, "efficiency_store": 0.8}),
    ):
        start = {"cyclic_state_of_charge": rng.random() < 0.5, "state_of_charge_initial": 500 * rng.random()}
        n.add("StorageUnit", name, bus=bus, p_nom=20, standing_loss=2e-4 * rng.integers(2), **start, **more)
    n.add("Bus", "H2", carrier="H2")
    n.add("Store", "cavern", bus="H2", e_nom=4000, e_min_pu=0.1, e_cyclic=rng.random() < 0.5, e_initial=900)
    n.add("Link", "electrolyser", bus0="A", bus1="H2", p_nom=25, efficiency=0.7)
    n.add("Link", "turbine", bus0="H2", bus1="B", p_nom=25, efficiency=0.5)
    return n


def by_pypsa(n, **options):
    n = n.copy()
    n.snapshots.name = "snapshot"
    n.add("Generator", "shed", bus="B", p_nom=1000, marginal_cost=1000)
    assert n.optimize(include_objective_constant=False, log_to_console=False, **options)[0] == "ok"
    return n.objective


def lake(inflow, count, **more):
    """A town of 10 MW with diesel at 200."""
    n = dated(grid("A", loads={"A": 10}, plants={"A": (20, 200)}), count, start="2029-01-01")
    n.add("StorageUnit", "lake", bus="A", p_nom=20, p_min_pu=0, max_hours=4000, inflow=inflow, **more)
    return n


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_year_costs_what_pypsa_gives(seed, tmp_path):
    n = valley(seed)
    if seed == 1:
        n.stores.loc["cavern", ["e_nom_extendable", "capital_cost"]] = True, 20
    result, least = nwa.plan(n, nwa.Study(economics=SHEDDING), whole_year=True), by_pypsa(n)
    assert (result.total_cost, result.lower_bound) == pytest.approx((least, least), rel=1e-6)
    nwa.save(result, tmp_path / "year", report=False)
    assert nwa.validate(nwa.load_result(tmp_path / "year")).passed
    again = type(n)(tmp_path / "year" / "network.nc")
    again.optimize(multi_investment_periods=True, include_objective_constant=False, log_to_console=False)
    assert again.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.slow
def test_a_year_in_windows_is_continuous_and_near_the_best(monkeypatch):
    for name, variables in (("_IN_ONE_MODEL", 0), ("_IN_A_WINDOW", 1500), ("_IN_THE_OUTLINE", 2000)):
        monkeypatch.setattr(windows, name, variables)
    n = valley(4)
    result, least = nwa.plan(n, nwa.Study(economics=SHEDDING), whole_year=True), by_pypsa(n)
    assert result.lower_bound <= least * (1 + 1e-6) and least * (1 - 1e-6) <= result.total_cost <= 1.01 * least
    assert any("windows" in note for note in result.notes) and nwa.validate(result).passed


@pytest.mark.slow
def test_windows_that_cannot_reach_their_levels_get_finer_ones(monkeypatch):
    """The link passes 20 of the wind's 100 MW for half of each day. Longer steps would let it pass 20 all day."""
    for name, variables in (("_IN_ONE_MODEL", 0), ("_IN_A_WINDOW", 30), ("_IN_THE_OUTLINE", 40)):
        monkeypatch.setattr(windows, name, variables)
    monkeypatch.setattr(schedule, "_FEW_DAYS", 0)
    n = dated(grid("AB"), 8)
    n.add("Generator", "wind", bus="A", p_nom=100, p_max_pu=np.tile([1.0, 0.0], 8))
    n.add("Link", "electrolyser", bus0="A", bus1="B", p_nom=20)
    n.add("Store", "tank", bus="B", e_nom=1e4, e_cyclic=True)
    n.add("Load", "works", bus="B", p_set=np.repeat([0.0, 30.0], 8))
    n.add("Generator", "gas", bus="B", p_nom=30, p_max_pu=np.repeat([0.0, 1.0], 8), marginal_cost=100)
    assert nwa.plan(n, nwa.Study(), whole_year=True).total_cost == pytest.approx(100 * (30 * 96 - 20 * 96))


@pytest.mark.slow
def test_the_optimum_lies_between_the_bound_and_the_total_of_the_rounds(monkeypatch):
    monkeypatch.setattr(schedule, "_FEW_VARIABLES", 0)
    monkeypatch.setattr(schedule, "_DEFAULT_GROUPS", 16)
    monkeypatch.setattr(schedule, "_BOUND_GROWTH", 1.5)
    n, study = valley(5), nwa.Study(circuits=[circuit("AB", mw=30, cost=1e5, max_new=2)], economics=SHEDDING)
    costs = []
    for count in range(3):
        built = copy.deepcopy(n)
        built.add("Line", [f"new {i}" for i in range(count)], bus0="A", bus1="B", x=0.1, s_nom=30)
        costs.append(by_pypsa(built) + 1e5 * count)
    result = nwa.plan(n, study, whole_year=True)
    assert result.lower_bound < min(costs) <= result.total_cost * (1 + 1e-6)
    assert result.total_cost == pytest.approx(costs[result.lines.circuits.sum()])


def test_each_weather_year_stands_alone():
    n = lake(np.repeat([30.0, 4.0], 730), 730, cyclic_state_of_charge=True)
    n.snapshot_weightings[["objective", "generators"]] = 6.0
    result = nwa.plan(n, nwa.Study(), whole_year=True)
    assert result.total_cost == pytest.approx(200 * 6 * 8760 / 2) and nwa.validate(result).passed


@pytest.mark.parametrize("per_period", [False, True])
@pytest.mark.slow
def test_a_network_with_periods_carries_its_levels_as_pypsa_does(per_period):
    n = valley(6, count=10)
    n.investment_periods = [2030, 2035]
    n.loads_t.p_set.loc[2035] = 1.4 * n.loads_t.p_set.loc[2035].to_numpy()
    n.storage_units[["cyclic_state_of_charge", "cyclic_state_of_charge_per_period"]] = [[True, per_period], [False] * 2]
    n.stores[["e_cyclic", "e_initial_per_period"]] = False, per_period
    result = nwa.plan(n, nwa.Study(economics=SHEDDING), whole_year=True)
    assert result.total_cost == pytest.approx(by_pypsa(n, multi_investment_periods=True))
    assert nwa.validate(result).passed


@pytest.mark.slow
def test_a_stock_counts_toward_a_limit_and_is_replayed():
    n = lake(0.0, 80, state_of_charge_initial=5000, carrier="fuel")
    whole = 200 * 10 * 24 * 80
    typical = nwa.plan(n, nwa.Study(days={"steps": 2}))
    assert nwa.replay(typical).total_cost == pytest.approx(whole - 200 * 5000)
    n.add("GlobalConstraint", "fuel", type="operational_limit", carrier_attribute="fuel", sense="<=", constant=3000)
    assert nwa.plan(n, nwa.Study(), whole_year=True).total_cost == pytest.approx(whole - 200 * 3000)


@pytest.mark.parametrize(("cycle", "mwh"), [("day", 0), ("year", 1200)])
@pytest.mark.slow
def test_new_storage_carries_energy_only_with_a_yearly_cycle(cycle, mwh, tmp_path):
    n = dated(grid("A", loads={"A": 10}, plants={"A": (20, 200)}), 10)
    n.add("Generator", "wind", bus="A", p_nom=20, p_max_pu=np.repeat([1.0, 0.0], 10))
    study = nwa.Study(storage=[technology(max_hours=500, cycle=cycle)], stages=stages(1))
    nwa.save(nwa.plan(n, study, whole_year=True), tmp_path / "plan", report=False)
    result = nwa.load_result(tmp_path / "plan")
    assert result.storage.e_mwh.sum() == pytest.approx(mwh) and result.study.storage[0].cycle == cycle
    assert nwa.validate(result).passed


def test_validate_finds_a_level_that_jumps_at_midnight():
    result = nwa.plan(lake(np.repeat([15.0, 0.0], 4), 4, cyclic_state_of_charge=True), nwa.Study(), whole_year=True)
    network = copy.deepcopy(result.network)
    network.storage_units_t.state_of_charge.iloc[2:4] += 5
    assert "day '2029-01-0" in nwa.validate(replace(result, network=network)).problems[0]


@pytest.mark.parametrize("cyclic", [True, False])
@pytest.mark.slow
def test_on_typical_days_a_reservoir_spends_its_inflow_where_it_is_worth_most(cyclic):
    """The lake's 5 MW just cover what the cheap plant lacks on the days of high load."""
    n = grid("A", loads={"A": 20}, plants={"A": (10, 10)})
    n.add("Generator", "diesel", bus="A", p_nom=20, marginal_cost=200)
    n.add("StorageUnit", "lake", bus="A", p_nom=20, p_min_pu=0, max_hours=4000, inflow=5, cyclic_state_of_charge=cyclic)
    result = nwa.plan(n, nwa.Study(days=days(100, step=12, load=[[1, 1], [0.5, 0.5]])))
    assert result.total_cost == pytest.approx(10 * 10 * 24 * 200) and nwa.validate(result).passed
