"""The search over whole plans on its own, as a large grid gets it, with answers worked by hand or by enumeration."""

import numpy as np
import pytest
from grids import circuit, days, grid, lines_of, stages, technology
from outage_enumeration import cheapest_secure_plan, random_secure_study

import pypsa_nwa as nwa
from pypsa_nwa.planning import run
from pypsa_nwa.report.plan_sections import builds
from pypsa_nwa.solve import methods
from pypsa_nwa.solve.control.limits import Stop
from pypsa_nwa.solve.outages import check, planned_responses
from pypsa_nwa.solve.whole_plans import pieces, search


@pytest.fixture(autouse=True)
def _as_a_large_grid(monkeypatch):
    monkeypatch.setattr(methods, "_FEW_FACTORS", -1)


@pytest.fixture
def in_steps(monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_BALANCES", 0)


def planned(n, study):
    return run.plan(n, study, "coordinated", run.Options(method="decomposed"))


def town(load=130):
    """Two lines of 100 MW from a plant that costs 5."""
    return grid("AB", [("AB", 0.1, 100), ("AB 2", 0.1, 100)], {"B": load}, {"A": (300, 5)})


def study_of(response="preventive", **more):
    """A peak hour and an hour at half of it, 100 times a year. A third line costs a million."""
    usual = {"days": days(100, load=[[1, 0.5]]), "circuits": [circuit("AB", cost=1e6, name="third")]}
    return nwa.Study(**{**usual, "security": {"response": response}, **more})


def battery_at_town(**more):
    return {"storage": [technology(cost_per_mw=100, cost_per_mwh=100, **more)], "storage_sites": [{"bus": "B"}]}


DRAWS = [
    pytest.param(seed, response, marks=[] if (seed, response) == (0, "preventive") else [pytest.mark.slow])
    for seed in range(6)
    for response in ("preventive", "storage", "corrective")
]


@pytest.mark.parametrize(("seed", "response"), DRAWS)
def test_the_cheapest_plan_lies_between_the_bound_and_a_secure_plan_near_it(seed, response, monkeypatch):
    """Odd seeds have their days split into steps, and every response shared."""
    if seed % 2:
        monkeypatch.setattr(pieces, "_MOST_BALANCES", 0)
        monkeypatch.setattr(check, "MANY_OUTAGES", 0)
        monkeypatch.setattr(planned_responses, "MANY_OUTAGES", 0)
        monkeypatch.setattr(planned_responses, "_LEAST_WORST", 0)
    n, study = random_secure_study(seed, response)
    least = cheapest_secure_plan(n, study)
    if np.isinf(least):
        with pytest.raises(nwa.InfeasibleError, match="survive each outage"):
            planned(n, study)
        return
    result = planned(n, study)
    assert result.lower_bound * (1 - 1e-6) <= least <= result.total_cost * (1 + 1e-6) <= 1.01 * least
    assert nwa.validate(result).problems == ()


def test_the_bound_counts_a_whole_circuit_beside_each_spur():
    """The farms need a twentieth of a circuit each. One pays 1,000 for it; for the other, shedding is cheaper."""
    n = grid("ABC", [("AB", 0.1, 100), ("AC", 0.1, 100)], {"B": 5, "C": 5}, {"A": (300, 0)}, steps=2)
    circuits = [circuit("AB", cost=1000), circuit("AC", cost=5000)]
    result = planned(n, nwa.Study(circuits=circuits, economics={"unserved_cost": 300}, security={}))
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(1000 + 2 * 5 * 300))


def test_a_new_corridor_gets_two_circuits_though_one_alone_is_of_no_use(monkeypatch):
    monkeypatch.setattr(search, "_FAILURES", (0, 0))
    n = grid("AB", [], {"B": 50}, {"A": (300, 5), "B": (100, 50)})
    study = nwa.Study(days=days(100, load=[[1]]), circuits=[circuit("AB", cost=1e4, max_new=2)], security={})
    assert planned(n, study).total_cost == pytest.approx(2 * 1e4 + 100 * 50 * 5)


def test_storage_with_a_least_size_takes_the_place_of_a_circuit():
    """It needs 30 MW for half an hour, and comes with no less than 40."""
    result = planned(town(), study_of("storage", **battery_at_town(min_mw=40)))
    assert result.total_cost == pytest.approx(100 * 195 * 5 + 100 * (40 + 15), rel=1e-4)


def test_steps_with_a_schedule_give_the_cost_of_whole_days(in_steps):
    """30 MW and 30 MWh of storage shave the peak, so the third line is not needed."""
    result = planned(town(), study_of(**battery_at_town()))
    assert (lines_of(result), result.total_cost) == ([], pytest.approx(100 * 195 * 5 + 100 * 60, rel=1e-4))
    assert nwa.validate(result).problems == ()


@pytest.mark.slow
def test_ramps_that_the_steps_leave_out_send_the_search_back_to_whole_days(in_steps):
    """The plant ramps 30 MW and the load 50, so a battery of 10 MW and 10 MWh joins it."""
    n = town(100)
    n.generators["ramp_limit_up"] = n.generators["ramp_limit_down"] = 0.1
    n.add("Generator", "peaker", bus="B", p_nom=200, marginal_cost=500)
    assert planned(n, study_of(**battery_at_town())).total_cost == pytest.approx(75_000 + 2000, rel=3e-4)


@pytest.mark.slow
def test_building_nothing_is_costed_with_its_responses():
    n = town()
    n.add("Generator", "standby", bus="B", p_nom=200, marginal_cost=50)
    result = planned(n, study_of("corrective"))
    assert (result.total_cost, result.cost_of_nothing) == pytest.approx((97_500, 97_500))


@pytest.mark.slow
def test_a_grid_of_links_alone():
    n = grid("ABC", [], {"B": 50}, {"A": (300, 5), "B": (100, 50)})
    n.add("Link", "AB", bus0="A", bus1="B", p_nom=60)
    link = {"bus0": "A", "bus1": "C", "kind": "hvdc", "rating_mw": 50, "cost": 10}
    study = nwa.Study(circuits=[link], security={"response": "corrective", "outages": ["AB"]})
    assert planned(n, study).total_cost == pytest.approx(250)


def test_what_security_costs_comes_from_a_search_on_the_same_model(monkeypatch):
    """Without outages, the second stage's 260 MW need the third line, and with them both stages do."""
    built = []
    monkeypatch.setattr(run, "build_matrices", lambda *given, real=run.build_matrices: built.append(1) or real(*given))
    circuits = [circuit("AB", cost=1000, max_new=2)]
    study = nwa.Study(stages=stages(1, 2), circuits=circuits, economics={"discount_rate": 0}, security={})
    result = nwa.plan(town(), study, method="decomposed")
    fuel = 5 * (130 + 260)
    assert (result.total_cost, result.security.cost_without_outages) == pytest.approx((fuel + 2000, fuel + 1000))
    assert len(built) == 1


@pytest.mark.slow
def test_a_plan_that_is_only_there_for_lack_of_time_says_so(monkeypatch, tmp_path):
    def out_of_time(*_):
        raise Stop("time_limit")

    monkeypatch.setattr(search.WholePlanSearch, "descend", out_of_time)
    result = nwa.plan(town(), study_of(economics={"unserved_cost": 1000}), method="decomposed", time_limit=600)
    nwa.save(result, tmp_path / "result", report=False)
    opened = nwa.load_result(tmp_path / "result")
    assert (lines_of(opened), opened.is_last_resort) == ([], True)
    assert "last resort" in builds(opened).title
