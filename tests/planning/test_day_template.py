"""The model that is derived for other days is the one that would have been built."""

import numpy as np
import pandas as pd
import pytest
from grids import circuit, days, grid, stages

import pypsa_nwa as nwa
from pypsa_nwa.analysis.plan_dispatch import dispatch_batches
from pypsa_nwa.analysis.whole_year import schedule
from pypsa_nwa.horizon import batches, windows
from pypsa_nwa.horizon.candidates.given_plan import fit_plan
from pypsa_nwa.horizon.layout import lay_out, with_whole_year
from pypsa_nwa.horizon.setup import set_up
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.day_template import DayTemplate
from pypsa_nwa.planning.options import Options
from pypsa_nwa.planning.run import build_matrices


def setup_for(seed, follows_weather=False):
    """Two random days of eight steps, with a plan that builds the circuit."""
    n = grid("AB", [("AB", 0.1, 60)], {"B": 100}, {"A": (200, 5), "B": (100, 50)})
    n.add("Generator", "farm", bus="A", p_nom=80, carrier="wind")
    load, wind, cooling = np.random.default_rng(seed).uniform(0.3, 1, (3, 2, 8))
    study = nwa.Study(
        stages=stages(1, 1.2),
        days=days(load=load, wind=wind, **({"cooling": cooling} if follows_weather else {})),
        circuits=[circuit("AB", name="new", profile="cooling" if follows_weather else None)],
        curtailment_penalty={"wind": 20},
    )
    horizon = lay_out(n, study)
    plan = nwa.Plan(pd.DataFrame({"stage": [2], "candidate": ["new"], "circuits": [1]}))
    return set_up(horizon, fit_plan(horizon.grid, horizon.study, plan))


def assert_derived_is_built(template, setup):
    derived, built = template.matrices_for(setup).problem, build_matrices(setup, None).problem
    assert abs(derived.matrix - built.matrix).max() == 0
    for name in ("row_lower", "row_upper", "lower", "upper", "cost"):
        assert getattr(derived, name) == pytest.approx(getattr(built, name), rel=1e-9, abs=1e-9)


@pytest.mark.slow
def test_the_derived_model_is_the_built_one():
    with quiet():
        assert_derived_is_built(DayTemplate(build_matrices(setup_for(0), None)), setup_for(1))


@pytest.mark.slow
def test_windows_share_a_model_unless_one_starts_at_an_initial_level(monkeypatch):
    """The store fills from the wind of the first four days, so each window of two days has other levels."""
    monkeypatch.setattr(windows, "_IN_ONE_MODEL", 0)
    monkeypatch.setattr(batches, "_AT_ONCE", 48)
    n = grid("A", plants={"A": (100, 50)})
    n.set_snapshots(pd.date_range("2030-01-01", periods=8 * 24, freq="h"))
    load, wind = np.random.default_rng(0).uniform(0.5, 1, (2, 8 * 24))
    n.add("Load", "town", bus="A", p_set=40 * load)
    n.add("Generator", "farm", bus="A", p_nom=80, p_max_pu=wind * np.repeat([1, 0], 4 * 24))
    n.add("Store", "tank", bus="A", e_nom=1e4, e_initial=100, standing_loss=1e-3)
    with quiet():
        year = lay_out(n, with_whole_year(nwa.Study()))
        plan = fit_plan(year.grid, year.study, nwa.Plan())
        second, third, _, first = (set_up(part, plan) for part in dispatch_batches(year, plan, n, Options()))
        template = DayTemplate(build_matrices(second, None))
        assert template.matrices_for(first) is None
        assert_derived_is_built(template, third)


def test_days_that_differ_in_a_rating_are_built():
    with quiet():
        assert DayTemplate(build_matrices(setup_for(0, True), None)).matrices_for(setup_for(1, True)) is None


def four_days(n, monkeypatch):
    """In steps of two hours, dispatched in two batches."""
    monkeypatch.setattr(schedule, "_FEW_DAYS", 0)
    monkeypatch.setattr(batches, "_AT_ONCE", 24 * len(n.buses))
    n.set_snapshots(pd.date_range("2030-01-01", periods=48, freq="2h"))
    n.snapshot_weightings.loc[:, :] = 2.0
    return n


@pytest.mark.slow
def test_a_tariff_that_follows_the_load_on_some_days_is_the_same_on_others(monkeypatch):
    n, is_day = four_days(grid("A", plants={"A": (100, 0)}), monkeypatch), np.tile(np.repeat([0, 1, 1, 0], 3), 4)
    n.generators_t.marginal_cost["plant A"] = 10.0 + 30 * is_day
    n.add("Load", "town", bus="A", p_set=(10.0 + 10 * is_day) * np.repeat([1, 1.5], 24))
    result = nwa.evaluate(n, nwa.Study(), nwa.Plan(), whole_year=True)
    assert result.total_cost == pytest.approx(24 * (20 * 40 + 10 * 10) + 24 * (30 * 40 + 15 * 10))


@pytest.mark.slow
def test_a_contract_reduces_a_load_that_fed_in_on_earlier_days(monkeypatch):
    n = four_days(grid("AB", [("AB", 0.1, 100)], {"B": 30}, {"A": (100, 100)}), monkeypatch)
    n.add("Load", "town", bus="A", p_set=np.tile([10.0, 20.0], 24) * np.repeat([-1, 1], 24))
    contract = {"name": "pause", "bus": "A", "max_mw": 10, "cost_per_mw_year": 0, "cost_per_mwh": 20}
    plan = nwa.Plan(flexibility=pd.DataFrame({"stage": [1], "name": "pause", "p_mw": [10]}))
    result = nwa.evaluate(n, nwa.Study(flexibility=[contract]), plan, whole_year=True)
    assert result.total_cost == pytest.approx(96 * 30 * 100 - 48 * 10 * (100 - 20))


@pytest.mark.slow
def test_a_load_that_fed_in_on_earlier_days_does_not_offset_the_generation_that_is_cut_off(monkeypatch):
    """The spur may lose 25 MW. Its cheap plant gives 10 MW on average while the town feeds in 15, and then 25."""
    branches = [("AB", 0.1, 100), ("AB2", 0.1, 100), ("BC", 0.1, 100)]
    n = four_days(grid("ABC", branches, {"B": 60}, {"A": (200, 10), "C": (50, 1)}), monkeypatch)
    n.add("Load", "town", bus="C", p_set=np.tile([10.0, 20.0], 24) * np.repeat([-1, 1], 24))
    study = nwa.Study(security={"lost_generation_mw": 25, "lost_load_mw": 25})
    result = nwa.evaluate(n, study, nwa.Plan(), whole_year=True)
    assert result.total_cost == pytest.approx(48 * (10 + 35 * 10) + 48 * (25 + 50 * 10))
