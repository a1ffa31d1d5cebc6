"""Storage that carries its energy, where it meets mean days, outages and periods. The answers are arithmetic."""

import numpy as np
import pandas as pd
import pytest
from grids import circuit, grid, stages, technology

import pypsa_nwa as nwa
from pypsa_nwa.analysis.whole_year import schedule
from pypsa_nwa.horizon import windows


def dated(n, count, hours=24):
    n.set_snapshots(pd.date_range("2030-01-01", periods=count * 24 // hours, freq=f"{hours}h", name="snapshot"))
    n.snapshot_weightings.loc[:, :] = float(hours)
    return n


@pytest.fixture
def in_rounds(monkeypatch):
    for name, value in (("_FEW_VARIABLES", 0), ("_FEW_DAYS", 0), ("_DEFAULT_GROUPS", 4), ("_BOUND_GROWTH", 1)):
        monkeypatch.setattr(schedule, name, value)


@pytest.mark.slow
def test_a_stock_lasts_as_long_on_the_mean_days_of_a_year_of_data(in_rounds):
    """The lake holds all that the town needs, so no circuit pays."""
    n = grid("AB", loads={"A": 10}, plants={"A": (20, 200), "B": (20, 1)})
    n.add("StorageUnit", "lake", bus="A", p_nom=20, p_min_pu=0, max_hours=5000, state_of_charge_initial=90_000)
    year = pd.DataFrame({"load": 0.8 + 0.2 * np.sin(np.arange(365))}, pd.date_range("2030", periods=365, name="time"))
    result = nwa.plan(n, nwa.Study(days=nwa.Days(year=year, whole_year=True), circuits=[circuit("AB", cost=1e5)]))
    assert result.total_cost == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_storage_with_a_yearly_cycle_holds_its_reserve_at_midnight():
    """After an outage it gives 15 MW for an hour on the third day, and 5 MW on the fourth."""
    n = dated(grid("AB", [("AB", 0.1, 10), ("AB2", 0.1, 10)], plants={"A": (100, 10)}), 4)
    n.add("Load", "town", bus="B", p_set=[10, 10, 25, 15.0])
    study = nwa.Study(
        storage=[technology(max_hours=500, cycle="year")],
        storage_sites=[{"bus": "B"}],
        security={"response": "corrective", "hours": 1},
        stages=stages(1),
    )
    result = nwa.plan(n, study, whole_year=True)
    assert result.storage.e_mwh.sum() == pytest.approx(5 * 24 + 10) and nwa.validate(result).passed


@pytest.mark.parametrize("inflow", [0, 1])
@pytest.mark.slow
def test_on_typical_days_storage_that_cycles_in_each_period_has_no_initial_level(inflow):
    n = dated(grid("A", loads={"A": 10}, plants={"A": (20, 200)}), 2)
    n.add("StorageUnit", "lake", bus="A", p_nom=20, p_min_pu=0, max_hours=99, inflow=inflow)
    n.investment_periods = [2030, 2035]
    n.storage_units[["state_of_charge_initial", "cyclic_state_of_charge_per_period"]] = 100.0, True
    result = nwa.plan(n, nwa.Study(days={"steps": 1}))
    assert result.total_cost == pytest.approx(2 * 48 * (10 - inflow) * 200) and nwa.validate(result).passed


def test_an_initial_level_is_spared_even_by_a_total_standing_loss():
    n = dated(grid("A", loads={"A": 10}, plants={"A": (20, 200)}), 2)
    n.add("Store", "heat", bus="A", e_nom=500, e_initial=300, standing_loss=1.0)
    result = nwa.plan(n, nwa.Study(), whole_year=True)
    assert result.total_cost == pytest.approx(200 * 240) and nwa.validate(result).passed


def test_storage_of_which_none_is_active_does_nothing():
    n = dated(grid("A", loads={"A": 10}, plants={"A": (20, 200)}), 2)
    n.add("Store", "tank", bus="A", e_nom=500, e_initial=300, active=False)
    n.add("StorageUnit", "lake", bus="A", p_nom=20, inflow=5, active=False)
    result = nwa.plan(n, nwa.Study(), whole_year=True)
    assert result.total_cost == pytest.approx(200 * 480) and nwa.validate(result).passed
    assert not result.network.stores.active.any() and not result.network.storage_units.active.any()


@pytest.mark.slow
def test_a_project_is_valued_in_windows_at_the_levels_that_suit_the_grid_without_it(monkeypatch):
    """With the circuit, all of the lake's 480 MWh reach the town. The old line takes 2 MW for four days."""
    n = dated(grid("AB", [("AB", 0.1, 2)], loads={"B": 5}, plants={"B": (30, 200)}), 4)
    inflow = [10.0, 10, 0, 0]
    n.add("StorageUnit", "lake", bus="A", p_nom=20, p_min_pu=0, max_hours=500, inflow=inflow)
    n.storage_units["cyclic_state_of_charge"] = True
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB", x=0.01)]), whole_year=True)
    for name, variables in (("_IN_ONE_MODEL", 0), ("_IN_A_WINDOW", 20)):
        monkeypatch.setattr(windows, name, variables)
    assert nwa.project_values(result).added_operating_cost.tolist() == pytest.approx([200 * (480 - 2 * 96)])


@pytest.mark.slow
def test_the_rounds_size_storage_for_a_long_calm_where_no_load_may_be_shed(in_rounds):
    wind = np.random.default_rng(1).random(120)
    n = dated(grid("A", loads={"A": 10}), 120)
    n.add("Generator", "wind", bus="A", p_nom=26, p_max_pu=wind)
    study = nwa.Study(storage=[technology(max_hours=5000, cycle="year", cost_per_mw=0)], stages=stages(1))
    lack = np.cumsum(np.tile(24 * (10 - 26 * wind), 2))
    result = nwa.plan(n, study, whole_year=True)
    assert result.storage.e_mwh.sum() == pytest.approx((lack - np.minimum.accumulate(lack)).max(), rel=1e-4)


@pytest.mark.slow
def test_hardening_says_that_a_reservoir_has_run_dry():
    n = dated(grid("A", loads={"A": 10}), 3)
    n.add("StorageUnit", "lake", bus="A", p_nom=20, p_min_pu=0, max_hours=4000, inflow=[0, 20, 20.0])
    n.add("Generator", "sun", bus="A", p_nom=1, marginal_cost=1)
    notes = nwa.plan(n, nwa.Study(days={"count": 1, "extremes": False}), harden=True).notes
    assert "--whole-year" in notes[-1] and not any("study's price" in note for note in notes)


def test_uneven_snapshots_keep_their_energy_on_typical_days():
    n = grid("A", loads={"A": [10, 40, 20, 20, 20.0]}, plants={"A": (50, 1)}, steps=5)
    n.snapshot_weightings.loc[:, :] = np.array([6.0, 6, 12, 12, 12])[:, None]
    n.snapshot_weightings.loc[0, ["objective", "generators"]] = 600.0
    result = nwa.plan(n, nwa.Study(days={"count": 2}))
    assert result.total_cost == pytest.approx(600 * 10 + 6 * 40 + 36 * 20)
