"""Static planning, and the evaluation of a given plan."""

import pandas as pd
import pytest
from grids import circuit, deferral_case, stages, technology
from shared_cases import peak_behind_a_line

import pypsa_nwa as nwa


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
