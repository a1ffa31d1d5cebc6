"""Each rule of the model, on grids small enough for arithmetic."""

import numpy as np
import pandas as pd
import pytest
from grids import circuit, days, deferral_case, grid, lines_of, stages, technology

import pypsa_nwa as nwa
from pypsa_nwa.study import economics


def test_storage_defers_a_circuit(planned):
    assert lines_of(planned) == [(2, "AB", 1)]
    assert planned.storage[["stage", "p_mw", "e_mwh"]].to_numpy().tolist() == [pytest.approx([1, 10, 10])]
    assert planned.total_cost == pytest.approx(250 + 1000 / 1.1**5)
    assert planned.status == "optimal"


def test_the_three_rates_and_upkeep():
    study = nwa.Study(
        stages=[{"year": 2030, "years": 2}, {"year": 2032, "years": 3}],
        storage=[technology(cost_per_mw=[100, 80], cost_per_mwh=10, upkeep_share=0.01, upkeep_per_mw_year=2)],
        circuits=[circuit("AB")],
        storage_cost=0.5,
        economics={"discount_rate": 0.05, "line_discount_rate": 0.1, "storage_discount_rate": 0.08},
    )
    per_mw, per_mwh = economics.storage_costs(study, study.storage[0])
    assert per_mw[1] == pytest.approx(0.5 * 80 * 1.01 / 1.08**2 + 2 * sum(1.08**-year for year in (2, 3, 4)))
    assert per_mwh == pytest.approx([5.05, 5.05 / 1.08**2])
    assert economics.circuit_costs(study, study.circuits[0], np.ones(2)) == pytest.approx([1000, 1000 / 1.21])
    assert economics.yearly_factors(study.stages, study.economics.rate("operation"))[0] == pytest.approx(1 + 1 / 1.05)


def test_annuities_stop_at_the_horizon():
    study = nwa.Study(
        stages=stages(1, 1, years=5), circuits=[circuit("AB", lifetime=40)], economics={"accounting": "annuity"}
    )
    assert economics.circuit_costs(study, study.circuits[0], np.ones(2)) == pytest.approx([250, 125])


def peak_behind_a_line(load, **keys):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)})
    return n, nwa.Study(**{"days": days(load=[load]), "storage_sites": [{"bus": "B"}], **keys})


def test_storage_size_follows_losses_and_the_window():
    unit = technology(efficiency_store=0.9, efficiency_dispatch=0.8, soc_min=0.1, soc_max=0.9)
    result = nwa.plan(*peak_behind_a_line([0.5, 0.5, 1.2], storage=[unit]))
    assert result.storage[["p_mw", "e_mwh"]].iloc[0].tolist() == pytest.approx([20, 20 / 0.8 / 0.8])
    assert result.network.storage_units_t.p_store.sum().item() == pytest.approx(20 / 0.8 / 0.9)
    assert nwa.validate(result).problems == ()


def test_self_discharge_acts_on_the_whole_level():
    result = nwa.plan(*peak_behind_a_line([0.5, 1.1], storage=[technology(standing_loss=0.1, soc_min=0.4)]))
    assert result.storage.e_mwh.item() == pytest.approx(10 / (0.9 - 0.4))
    assert nwa.validate(result).problems == ()


def test_builds_pool_over_stages_and_keep_their_limits():
    unit = technology(cost_per_mw=[10, 5], max_mw=15, min_mwh=20, min_hours=2)
    result = nwa.plan(*peak_behind_a_line([0.1, 1], storage=[unit], stages=stages(1.05, 1.25)))
    assert result.storage[["p_mw", "e_mwh"]].to_numpy() == pytest.approx(np.array([[10, 20], [15, 30]]))
    assert nwa.validate(result).problems == ()


def test_builds_per_stage_are_limited():
    n = grid("ABC", [("AB", 0.1, 100), ("AC", 0.1, 100)], {"B": 110, "C": 110}, {"A": (500, 0)})
    circuits = [circuit("AB", cost=900), circuit("AC")]
    study = nwa.Study(days=days(load=[[0.5, 1]]), storage=[technology()], circuits=circuits, max_storage_builds=1)
    result = nwa.plan(n, study)
    assert (lines_of(result), result.storage.bus.tolist()) == ([(1, "A-B", 1)], ["C"])


TWO = [technology("battery", cost_per_mw=100, cost_per_mwh=200), technology("cavern", cost_per_mw=800, cost_per_mwh=20)]


def test_a_short_sharp_peak_picks_the_battery():
    result = nwa.plan(*peak_behind_a_line([0.5] * 9 + [1.3], storage=TWO))
    assert (result.storage.technology.tolist(), result.total_cost) == (["battery"], pytest.approx(30 * 300))


def test_a_long_surplus_picks_the_cheap_energy_store():
    n = grid("A", loads={"A": 100}, plants={"A": (100, 0)})
    n.add("Generator", "wind", bus="A", p_nom=110, carrier="wind")
    study = nwa.Study(
        days=days(365, load=[[1] * 20], wind=[[1] * 10 + [0] * 10]), storage=TWO, curtailment_penalty={"wind": 5}
    )
    result = nwa.plan(n, study)
    assert (result.storage.technology.tolist(), result.total_cost) == (["cavern"], pytest.approx(10 * 800 + 100 * 20))


def test_storage_retires_and_a_later_technology_takes_over():
    kinds = [technology("old", cost_per_mw=10, lifetime=5), technology("new", earliest_stage=2)]
    result = nwa.plan(*peak_behind_a_line([0.5, 1.1], storage=kinds, stages=stages(1, 1, years=5)), method="decomposed")
    assert result.storage[["stage", "technology"]].to_numpy().tolist() == [[1, "old"], [2, "new"]]
    assert result.total_cost == pytest.approx(110 + 20)
    assert nwa.validate(result).problems == ()


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ({"force": "out"}, [(2, "dear", 1)]),
        ({"earliest_stage": 3}, [(2, "dear", 1)]),
        ({"force": "in", "latest_stage": 1}, [(1, "cheap", 1)]),
        ({"force": "in", "earliest_stage": 3}, [(2, "dear", 1), (3, "cheap", 1)]),
    ],
)
def test_forcing_a_circuit(timing, expected):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)})
    circuits = [circuit("AB", name="cheap", **timing), circuit("AB", cost=2000, name="dear")]
    study = nwa.Study(stages=stages(1, 1.5, 1.5), circuits=circuits, economics={"discount_rate": 0.1})
    assert lines_of(nwa.plan(n, study)) == expected


def test_forcing_storage():
    sites = [{"bus": "A", "force": "in", "min_mw": 7}, {"bus": "B", "force": "out"}]
    result = nwa.plan(*peak_behind_a_line([0.5, 1], storage=[technology()], storage_sites=sites))
    assert result.storage[["bus", "p_mw"]].to_numpy().tolist() == [["A", pytest.approx(7)]]


def test_a_transformer_reaches_a_new_bus():
    n = grid("A", plants={"A": (500, 1)})
    n.add("Bus", ["low", "spare"], v_nom=0.4)
    n.add("Load", "new", bus="low", p_set=150)
    result = nwa.plan(n, nwa.Study(circuits=[circuit(("A", "low"), max_new=3)]))
    assert result.network.transformers_t.p0.iloc[0].tolist() == pytest.approx([75, 75])
    assert result.network.buses_t.v_ang.iloc[0].tolist() == pytest.approx([0, -0.075, 0])
    assert nwa.validate(result).problems == ()


def test_an_unrated_path_still_bounds_the_angle():
    n = grid("ABC", [("AB", 0.5, np.inf), ("BC", 0.5, np.inf)], {"C": 100}, {"A": (200, 10), "C": (200, 50)})
    assert nwa.plan(n, nwa.Study(circuits=[circuit("AC", 0.01, 5, 1e9)])).total_cost == pytest.approx(1000)


def test_unserved_load_has_a_price_and_its_own_line():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 130}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(stages=stages(1, years=2), economics={"unserved_cost": 40}))
    assert (result.costs["unserved"], result.costs["generation"]) == pytest.approx((2400, 200))
    assert result.stages.unserved_mwh.tolist() == pytest.approx([30])
    assert nwa.validate(result).problems == ()


def test_each_carrier_has_its_penalty_and_extendable_units_count():
    n = grid("A", loads={"A": 50})
    n.add("Generator", "wind", bus="A", p_nom=60, carrier="wind")
    n.add("Generator", "solar", bus="A", p_nom_extendable=True, p_nom_min=20, capital_cost=3, carrier="solar")
    result = nwa.plan(n, nwa.Study(curtailment_penalty={"wind": 10, "solar": 5}))
    assert result.curtailment.set_index("carrier").cost.to_dict() == pytest.approx({"solar": 100, "wind": 100})
    assert result.costs["generation"] == pytest.approx(60)


def test_static_mode_builds_for_the_last_stage_at_first_prices():
    n, study = peak_behind_a_line([0.5, 1], storage=[technology(cost_per_mw=[10, 1])], stages=stages(1, 1.2))
    n.generators.marginal_cost = 1
    result = nwa.plan(n, study, mode="static")
    assert result.storage[["stage", "p_mw"]].to_numpy().tolist() == [pytest.approx([1, 20])]
    assert (result.design_cost, result.lower_bound, result.gap) == pytest.approx((220 + 360, 580, 0))
    assert result.total_cost == pytest.approx(220 + 150 + 180)


def test_static_mode_says_when_an_earlier_stage_fails():
    n, study = peak_behind_a_line([1], circuits=[circuit("AB")], stages=stages(1.5, 1), storage_sites=None)
    with pytest.raises(nwa.InfeasibleError, match=r"static mode .* 50 MW short in stage 1"):
        nwa.plan(n, study, mode="static")


def test_evaluate_costs_a_plan_and_claims_nothing_more():
    plan = nwa.Plan(lines=pd.DataFrame({"stage": [1], "bus0": ["B"], "bus1": ["A"], "circuits": [1]}))
    result = nwa.evaluate(*deferral_case(), plan)
    assert (result.status, result.total_cost, result.lower_bound) == ("evaluated", pytest.approx(1000), None)
    with pytest.raises(nwa.InfeasibleError, match="the plan cannot operate: bus 'B' is 50 MW short in stage 2"):
        nwa.evaluate(*deferral_case(), nwa.Plan())


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("lines", {"stage": 1, "candidate": "AB", "circuits": 2}, "max_new is 1"),
        ("lines", {"stage": 3, "candidate": "AB", "circuits": 1}, "past the study's last stage"),
        ("lines", {"stage": 1, "candidate": "ABB", "circuits": 1}, "did you mean 'AB'"),
        ("lines", {"stage": 1, "candidate": "AB", "circuits": 0.5}, "column circuits"),
        ("lines", {"stage": 1, "bus0": "A", "bus1": "Z", "circuits": 1}, "no candidate between"),
        ("storage", {"stage": 1, "bus": "A", "p_mw": 1, "e_mwh": 1}, "no site"),
        ("storage", {"stage": 1, "bus": "B", "p_mw": 50, "e_mwh": 50}, "outside its limits"),
    ],
)
def test_a_plan_outside_the_study_is_refused(table, row, message):
    with pytest.raises(nwa.InputError, match=message):
        nwa.evaluate(*deferral_case(), nwa.Plan(**{table: pd.DataFrame([row])}))
