"""Rebuilding, ratings that follow the weather, HVDC and choices among candidates, each worked by hand."""

import pandas as pd
import pytest
from grids import circuit, days, grid, lines_of, stages, technology
from journeys import UNDISCOUNTED, planned_both_ways

import pypsa_nwa as nwa


def study_of(*circuits, factors=(1,), **more):
    return nwa.Study(**{"stages": stages(*factors), "circuits": circuits, "economics": UNDISCOUNTED, **more})


def weak_and_strong():
    """Two lines share the flow equally, so the weak one limits them to 100 MW."""
    return grid("AB", [("AB weak", 0.1, 50), ("AB strong", 0.1, 100)], {"B": 100}, {"A": (500, 0)})


def hvdc(ends, mw=100, cost=1000, **more):
    return {"bus0": ends[0], "bus1": ends[1], "kind": "hvdc", "rating_mw": mw, "cost": cost, **more}


@pytest.mark.slow
def test_a_line_is_rebuilt_when_the_load_needs_it(tmp_path):
    # With twice the reactance, the weak line takes a third of 150 MW.
    rebuilt = circuit("AB", x=0.2, mw=50, cost=300, name="rebuilt", replaces="AB weak")
    study = study_of(circuit("AB", name="third"), rebuilt, factors=(1, 1.5), economics={"discount_rate": 0.25})
    result = planned_both_ways(weak_and_strong(), study, tmp_path)
    assert (lines_of(result), result.total_cost) == ([(2, "rebuilt", 1)], pytest.approx(240))
    n = result.network
    assert [n.c["Line"].get_active_assets(year)["AB weak"] for year in (2030, 2031)] == [True, False]
    assert n.lines_t.p0.to_numpy().tolist() == [pytest.approx([50, 50, 0]), pytest.approx([0, 100, 50])]


@pytest.mark.slow
def test_no_angle_bound_rests_on_a_branch_that_can_go(tmp_path):
    # The old line allows 0.001 radians. The new one needs 0.8, also across the candidate that is not built.
    n = grid("AB", [("AB", 0.01, 10)], {"B": 80}, {"A": (500, 0)})
    study = study_of(circuit("AB", x=1, cost=300, name="long", replaces="AB"), circuit("AB", x=0.001, cost=1000))
    assert lines_of(planned_both_ways(n, study, tmp_path)) == [(1, "long", 1)]


@pytest.mark.slow
def test_a_transformer_gives_way_to_one_of_two_larger_ones(tmp_path):
    n = grid("AB", loads={"B": 90}, plants={"A": (500, 0)})
    n.buses.loc["A", "v_nom"] = 110.0
    n.add("Transformer", "T1", bus0="A", bus1="B", x=0.1, s_nom=40)
    sizes = [circuit("AB", mw=mw, cost=cost, name=f"{mw}", replaces="T1") for mw, cost in ((63, 100), (100, 300))]
    result = planned_both_ways(n, study_of(*sizes, {**sizes[0], "name": "63 too"}), tmp_path)
    assert (lines_of(result), result.total_cost) == ([(1, "100", 1)], 300)


@pytest.mark.slow
def test_a_rating_that_follows_the_wind_lets_it_through(tmp_path):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"B": (200, 10)})
    n.add("Generator", "farm", bus="A", carrier="wind", p_nom=150)
    sensors = circuit("AB", cost=100, name="sensors", replaces="AB", profile="cooling")
    typical = days(load=[[1, 1]], wind=[[1, 0.8]], cooling=[[1.4, 0.9]])
    result = planned_both_ways(n, study_of(sensors, days=typical), tmp_path)
    # 140 and 90 MW get through in place of 100 and 100, so 70 MWh are made at B in place of 100.
    assert (lines_of(result), result.total_cost) == ([(1, "sensors", 1)], pytest.approx(100 + 700))


@pytest.mark.slow
def test_a_rating_may_follow_a_time_series_of_the_network(tmp_path):
    n = grid("AB", [("AB", 0.1, 100)], {"B": [130, 80]}, {"A": (200, 0)}, steps=2)
    n.lines_t["cooling"] = pd.DataFrame({"AB": [1.3, 0.8]}, n.snapshots)
    study = study_of(circuit("AB", cost=100, replaces="AB", profile="cooling"), circuit("AB"))
    assert planned_both_ways(n, study, tmp_path).total_cost == pytest.approx(100)


@pytest.mark.slow
def test_hvdc_takes_the_flow_that_a_parallel_line_cannot(tmp_path):
    n = grid("AB", [("AB", 0.01, 100)], {"B": 190}, {"A": (500, 0)})
    study = study_of(circuit("AB", x=0.1, cost=10, name="ac"), hvdc("BA", 50, 200, name="dc", max_new=3))
    result = planned_both_ways(n, study, tmp_path)
    assert (lines_of(result), result.total_cost) == ([(1, "dc", 2)], 400)
    assert result.network.links.p_nom.sum() == 100


@pytest.mark.slow
def test_hvdc_joins_islands_and_loses_power_both_ways(tmp_path):
    n = grid("AB", loads={"A": [0, 45], "B": [90, 0]}, steps=2)
    n.add("Generator", ["A", "B"], bus=["A", "B"], p_nom=200, marginal_cost=1)
    n.generators_t.p_max_pu = pd.DataFrame({"A": [1.0, 0.0], "B": [0.0, 1.0]}, n.snapshots)
    result = planned_both_ways(n, study_of(hvdc("AB", efficiency=0.9)), tmp_path)
    assert result.total_cost == pytest.approx(1000 + 100 + 50)


@pytest.mark.slow
def test_the_losses_of_hvdc_do_not_burn_a_surplus(tmp_path):
    n = grid("AB", loads={"B": 9})
    n.add("Generator", "farm", bus="A", carrier="wind", p_nom=30)
    result = planned_both_ways(n, study_of(hvdc("AB", efficiency=0.9), curtailment_penalty={"wind": 100}), tmp_path)
    assert result.total_cost == pytest.approx(1000 + 20 * 100)


@pytest.mark.parametrize(
    ("first", "second", "built"),
    [
        ({}, {}, ["a", "b"]),
        ({"group": "Route"}, {"group": "route"}, ["big"]),
        ({"requires": "bay"}, {}, ["a", "b", "bay"]),
    ],
)
@pytest.mark.slow
def test_groups_and_requirements(tmp_path, first, second, built):
    n = grid("ABC", [("AB", 0.1, 100)], {"B": 290}, {"A": (500, 0)})
    cheap = [circuit("AB", cost=100, name="a", **first), circuit("AB", cost=110, name="b", **second)]
    study = study_of(*cheap, circuit("AB", 0.05, 200, 500, name="big"), circuit("AC", cost=50, name="bay"))
    assert sorted(planned_both_ways(n, study, tmp_path).lines.candidate) == built


@pytest.mark.slow
def test_a_budget_brings_a_circuit_forward_and_counts_storage(tmp_path):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)})
    budgets = [{**stage, "budget": budget} for stage, budget in zip(stages(1, 2.1), (1500, 1050), strict=True)]
    study = study_of(
        circuit("AB", name="new", max_new=2),
        stages=budgets,
        days=days(load=[[1, 0.1]]),
        storage=[technology(cost_per_mw=5, cost_per_mwh=5)],
        storage_sites=[{"bus": "B"}],
        economics={"discount_rate": 0.25},
    )
    result = planned_both_ways(n, study, tmp_path)
    # Stage 2 needs a circuit and 10 MW of storage for 100, but can pay for only half of that storage.
    assert lines_of(result) == [(2, "new", 1)]
    assert result.total_cost == pytest.approx(50 + 1050 / 1.25)


@pytest.mark.parametrize(
    ("circuits", "built", "message"),
    [
        ([{"group": "g"}, {"group": "g"}], ["a", "b"], "in one group"),
        ([{"requires": "b"}, {}], ["a"], "without 'b', which it requires"),
    ],
)
def test_a_given_plan_must_keep_the_choices(circuits, built, message):
    study = study_of(*(circuit("AB", name=name, **more) for name, more in zip("ab", circuits, strict=True)))
    plan = nwa.Plan(lines=pd.DataFrame({"stage": 1, "candidate": built, "circuits": 1}))
    with pytest.raises(nwa.InputError, match=message):
        nwa.evaluate(weak_and_strong(), study, plan)


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("replaces", ["", "AB week"], "row 3, column replaces: the network has no line or transformer 'AB week'"),
        ("requires", ["b", "a"], "row 2, column requires: 'a', 'b' require each other in a circle"),
        ("requires", ["", "c"], "row 3, column requires: there is no candidate 'c'"),
        ("kind", ["hvdc", ""], "row 2: an HVDC link has no reactance"),
    ],
)
def test_bad_rows_are_refused_with_their_place(run, tmp_path, column, values, message):
    weak_and_strong().export_to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "study.toml").write_text('format_version = 2\nnetwork = "grid.nc"\ncircuits = "circuits.csv"')
    table = pd.DataFrame([circuit("AB", name=name) for name in "ab"])
    table.assign(**{column: values}).to_csv(tmp_path / "circuits.csv", index=False)
    code, _, errors = run("check", "study.toml")
    assert code == 2
    assert "circuits.csv" in errors[0]
    assert message in errors[0]


@pytest.mark.slow
def test_a_rebuilt_line_and_hvdc_have_outages_of_their_own(tmp_path):
    n = weak_and_strong()
    rebuilt = circuit("AB", cost=300, name="rebuilt", replaces="AB weak")
    result = planned_both_ways(n, study_of(rebuilt, hvdc("AB", 50, 400, name="dc"), security={}), tmp_path)
    assert (lines_of(result), result.total_cost) == ([(1, "rebuilt", 1)], 300)


@pytest.mark.slow
def test_hvdc_keeps_its_flow_after_an_outage(tmp_path):
    # With 50 MW on the link, the weak line can carry the rest alone. Without the link, both lines carry it all.
    result = planned_both_ways(weak_and_strong(), study_of(hvdc("AB", 50, 400), circuit("AB"), security={}), tmp_path)
    assert result.total_cost == 400
