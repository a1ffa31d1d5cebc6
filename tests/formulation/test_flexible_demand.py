"""Flexible demand, worked by hand on a peak of 110 MW behind a line of 100."""

import pandas as pd
import pytest
from grids import circuit, days, grid, lines_of, stages, year_of
from journeys import UNDISCOUNTED, planned_both_ways

import pypsa_nwa as nwa
from pypsa_nwa.study.days import as_days


def case(load=(60, 110, 110, 80), factors=(1,), line_cost=5000, **contract):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 110}, {"A": (500, 0)})
    return n, nwa.Study(
        stages=stages(*factors),
        days=days(10, load=[[mw / 110 for mw in load]]),
        circuits=[circuit("AB", cost=line_cost, name="second")],
        flexibility=[{"bus": "B", "max_mw": 30, "cost_per_mw_year": 20, "cost_per_mwh": 1, **contract}],
        economics=UNDISCOUNTED,
    )


@pytest.mark.parametrize(
    ("contract", "mw"),
    [({}, 10), ({"hours": 1}, 20), ({"kind": "shift"}, 10)],
)
@pytest.mark.slow
def test_a_contract_is_as_large_as_the_peak_and_its_hours_need(tmp_path, contract, mw):
    result = planned_both_ways(*case(**contract), tmp_path)
    assert result.flexibility.p_mw.tolist() == pytest.approx([mw])
    assert result.total_cost == pytest.approx(20 * mw + 20 * 10)


@pytest.mark.slow
def test_shifted_load_needs_room_on_the_same_day(tmp_path):
    result = planned_both_ways(*case(load=(95, 110, 110, 95), kind="shift"), tmp_path)
    assert (lines_of(result), len(result.flexibility)) == ([(1, "second", 1)], 0)


@pytest.mark.slow
def test_no_more_is_reduced_than_the_bus_draws(tmp_path):
    n, study = case()
    n.add("Bus", "C", v_nom=10.0)
    n.add("Line", "BC", bus0="B", bus1="C", x=0.1, s_nom=200)
    n.loads.loc["load B", "p_set"] = 5
    n.add("Load", "load C", bus="C", p_set=105)
    assert lines_of(planned_both_ways(n, study, tmp_path)) == [(1, "second", 1)]


@pytest.mark.slow
def test_lines_only_leaves_it_out_and_compare_says_what_it_defers(run, tmp_path):
    n, study = case(factors=(1, 1.5))
    nwa.save_study(n, study.replace(economics={"discount_rate": 0.25}), tmp_path / "study.nc")
    code, out, _ = run("compare", "study.nc", "--out", "modes")
    assert (code, "flexib" in out.lower()) == (0, True)
    wires, both = (nwa.load_result(tmp_path / "modes" / mode) for mode in ("lines-only", "coordinated"))
    assert (lines_of(wires), len(wires.flexibility)) == ([(1, "second", 1)], 0)
    assert (lines_of(both), both.total_cost) == ([(2, "second", 1)], pytest.approx(400 + 4000))
    values = nwa.project_values(both).set_index("year")
    assert values.unserved_mwh[2030] == pytest.approx(200)


@pytest.mark.slow
def test_it_responds_to_an_outage_as_storage_does(tmp_path):
    n, study = case(load=(110, 110))
    n.add("Line", "AB2", bus0="A", bus1="B", x=0.1, s_nom=100)
    result = planned_both_ways(n, study.replace(security={"response": "storage"}), tmp_path)
    # It waits unused, so no MWh is paid.
    assert result.total_cost == pytest.approx(20 * 10)
    assert result.security.responses.query("component == 'flexibility'").mw.tolist() == pytest.approx([10] * 4)


def test_a_given_contract_above_its_limit_is_refused():
    plan = nwa.Plan(flexibility=pd.DataFrame({"stage": [1], "bus": ["B"], "p_mw": [31]}))
    with pytest.raises(nwa.InputError, match="30"):
        nwa.evaluate(*case(), plan)


@pytest.mark.slow
def test_every_option_plans_over_the_whole_year(tmp_path, monkeypatch):
    monkeypatch.setattr("pypsa_nwa.analysis.whole_year.schedule._FEW_DAYS", 0)
    n = grid("ABC", [("AB", 0.1, 45), ("AB2", 0.1, 70)], {"B": 110, "C": 20}, {"A": (500, 1), "C": (20, 30)})
    year = year_of(8).assign(cooling=lambda table: 1 + 0.3 * table.wind).drop(columns=["wind", "solar"])
    study = nwa.Study(
        stages=stages(1, 1.15),
        days={"year": as_days(year), "whole_year": True},
        circuits=[
            circuit("AB", mw=45, cost=1, name="sensors", replaces="AB", profile="cooling"),
            {"name": "dc", "bus0": "A", "bus1": "C", "kind": "hvdc", "rating_mw": 20, "cost": 9e4, "efficiency": 0.95},
            circuit("AB", cost=1e6),
        ],
        flexibility=[{"bus": "B", "max_mw": 40, "cost_per_mw_year": 5000, "hours": 12}],
    )
    exact, result = nwa.plan(n, study, method="direct", gap=1e-6), nwa.plan(n, study, whole_year=True)
    assert result.lower_bound * (1 - 1e-6) <= exact.total_cost <= result.total_cost * (1 + 1e-6)
    assert result.total_cost <= exact.total_cost * 1.005
    assert (set(result.lines.candidate), len(result.flexibility) > 0) == ({"sensors", "dc"}, True)
    nwa.save(result, tmp_path / "result")
    assert nwa.validate(tmp_path / "result").problems == ()
