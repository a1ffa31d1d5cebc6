"""Plans that survive outages, worked by hand on two lines of 100 MW that feed 130."""

import pandapower as pp
import pandas as pd
import pytest
from grids import circuit, days, grid, lines_of, stages, technology, year_of
from journeys import UNDISCOUNTED, planned_both_ways

import pypsa_nwa as nwa
from pypsa_nwa.study.days import as_days


def two_lines(**security):
    n = grid("AB", [("AB 1", 0.1, 100), ("AB 2", 0.1, 100)], {"B": 130}, {"A": (500, 0)})
    return n, nwa.Study(
        stages=stages(1),
        days=days(load=[[1, 1]]),
        circuits=[circuit("AB", name="third", max_new=2)],
        storage=[technology(cost_per_mw=10, cost_per_mwh=10, min_hours=0)],
        storage_sites=[{"bus": "B"}],
        economics=UNDISCOUNTED,
        security=security,
    )


@pytest.fixture(scope="module")
def booster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("booster")
    planned_both_ways(*two_lines(response="storage"), folder, report=True)
    return folder / "result"


@pytest.mark.slow
def test_preventive_builds_a_third_line_and_says_why(tmp_path):
    result = planned_both_ways(*two_lines(), tmp_path)
    assert (lines_of(result), result.security.cost_without_outages) == ([(1, "third", 1)], 0)
    assert result.security.causes[["project", "overload_mw"]].to_numpy().tolist() == [["third", pytest.approx(30)]]


@pytest.mark.slow
def test_storage_waits_with_30_mw_for_half_an_hour(booster):
    result = nwa.load_result(booster)
    assert result.storage[["p_mw", "e_mwh"]].to_numpy().tolist() == [pytest.approx([30, 15])]
    assert pd.read_csv(booster / "reserves.csv")[["up_mw", "energy_mwh"]].iloc[0].tolist() == pytest.approx([30, 15])
    assert "What storage holds in reserve" in (booster / "report.html").read_text()


@pytest.mark.slow
def test_a_response_that_was_tampered_with_fails_the_check(booster, tmp_path):
    result = nwa.load_result(booster)
    result.security.responses["mw"] *= 0.5
    assert "115" in nwa.validate(result).problems[0]
    result.security.responses["mw"] *= 4
    assert nwa.validate(result).problems != ()


def test_a_ramp_limits_the_response_when_a_plan_is_operated_again():
    """The peaker rises by 10 MW in a quarter of an hour, so it must run at 20 MW to cover the 30 MW."""
    n, study = two_lines(response="corrective", minutes=15)
    n.add("Generator", "peaker", bus="B", p_nom=40, marginal_cost=1, ramp_limit_up=1.0)
    result = nwa.evaluate(n, study, nwa.Plan(), method="decomposed")
    assert (result.total_cost, nwa.validate(result).problems) == (pytest.approx(2 * 20), ())


@pytest.mark.slow
def test_pandapower_itself_agrees_after_an_outage(tmp_path):
    n, study = two_lines()
    n.lines["x"] = [0.1, 0.2]
    result = nwa.plan(n, study)
    net, worst = nwa.to_pandapower(result, 1), 0
    for line in net.line.index:
        net.line["in_service"] = net.line.index != line
        pp.rundcpp(net, numba=False)
        worst = max(worst, net.res_line.p_from_mw.abs().max())
    assert worst == pytest.approx(130 * 2 / 3)
    assert nwa.validate(result).outages.loading_percent.max() == pytest.approx(worst)


@pytest.mark.slow
def test_only_a_corrective_response_counts_on_a_generator_and_its_ramp(tmp_path):
    n, study = two_lines(response="corrective")
    n.add("Generator", "peaker", bus="B", p_nom=40, marginal_cost=1000, ramp_limit_up=1.0)
    assert nwa.plan(n, study).total_cost == 0
    # In a quarter of an hour it rises by 10 MW, and storage gives the other 20.
    slow = study.replace(security={"response": "corrective", "minutes": 15})
    assert planned_both_ways(n, slow, tmp_path).total_cost == pytest.approx(20 * 10 + 10 * 10)


@pytest.mark.parametrize(
    ("security", "circuits"),
    [
        ({"emergency_rating": 1.3}, 0),
        ({"emergency_rating": 1.29}, 1),
        ({"leave_out": ["AB 1", "AB 2"]}, 0),
        ({"outages": ["new third"]}, 0),
        ({"together": [["AB 1", "AB 2"]]}, 2),
    ],
)
@pytest.mark.slow
def test_ratings_and_lists_of_outages(security, circuits):
    result = nwa.plan(*two_lines(**security))
    assert (result.lines.circuits.sum(), nwa.validate(result).problems) == (circuits, ())


def test_an_unknown_outage_is_refused_by_name():
    with pytest.raises(nwa.InputError, match="'AB 3'"):
        nwa.plan(*two_lines(leave_out=["AB 3"]))


@pytest.mark.slow
def test_a_radial_feeder_is_left_out_and_named():
    n, study = two_lines()
    n.add("Bus", "C", v_nom=10.0)
    n.add("Line", "feeder", bus0="B", bus1="C", x=0.1, s_nom=50)
    n.add("Load", "farm", bus="C", p_set=5)
    result = nwa.plan(n, study)
    assert (lines_of(result), "'feeder'" in " ".join(result.notes)) == ([(1, "third", 1)], True)


@pytest.mark.slow
def test_a_margin_that_stands_in_for_outages_is_noted_and_can_be_lifted():
    n, study = two_lines(emergency_rating=1.3)
    n.lines["s_max_pu"] = 0.7
    kept, lifted = nwa.plan(n, study), nwa.plan(n, study, security={"emergency_rating": 1.3, "lift_margins": True})
    assert (kept.total_cost, lifted.total_cost, "lift_margins" in " ".join(kept.notes)) == (1000, 0, True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_prepared_model_holds_every_outage():
    prepared = nwa.prepare(*two_lines(), security="storage")
    prepared.network.optimize(extra_functionality=prepared.hook, solver_name="highs", **prepared.options)
    assert prepared.result().total_cost == pytest.approx(450)


@pytest.mark.slow
def test_the_flags_reach_every_command(run, tmp_path):
    n, study = two_lines()
    nwa.save_study(n, study.replace(security=None), tmp_path / "study.nc")
    flags = ["--n-1", "storage", "--emergency-rating", "1.1"]
    for command in (["plan"], ["evaluate", "--plan", "plan"], ["compare"], ["sweep", "--values", "1"]):
        assert run(command[0], "study.nc", *command[1:], *flags, "--out", command[0])[0] == 0
    folders = [path.parent for path in tmp_path.rglob("summary.json") if "lines-only" not in str(path)]
    assert [nwa.load_result(folder).total_cost for folder in folders] == pytest.approx([300] * 5)


@pytest.mark.slow
def test_a_secure_plan_holds_on_every_day_of_the_year(tmp_path, monkeypatch):
    monkeypatch.setattr("pypsa_nwa.analysis.whole_year.schedule._FEW_DAYS", 0)
    n, study = two_lines(response="storage")
    study = study.replace(days={"year": as_days(year_of(6)[["load"]]), "whole_year": True})
    result, every_day = nwa.plan(n, study), nwa.plan(n, study, method="direct", gap=1e-6)
    assert result.total_cost == pytest.approx(every_day.total_cost, rel=1e-3)
    nwa.save(result, tmp_path / "result")
    assert nwa.validate(tmp_path / "result").problems == ()


@pytest.mark.slow
def test_two_links_between_two_grids_back_each_other_up():
    n = grid("AB", loads={"B": 130}, plants={"A": (500, 0), "B": (500, 1)})
    n.add("Link", ["east", "west"], bus0="A", bus1="B", p_nom=100, p_min_pu=-1, carrier="DC")
    result = nwa.plan(n, nwa.Study(security={}))
    # Either link must be able to carry all that is sent.
    assert (result.total_cost, nwa.validate(result).problems) == (pytest.approx(30), ())


@pytest.mark.slow
def test_a_plant_without_a_limit_does_not_hide_an_overload():
    n, study = two_lines(response="storage")
    n.generators["p_nom"], n.generators["p_min_pu"] = 1e6, -1.0
    result = nwa.plan(n, study, method="decomposed")
    assert (result.storage.p_mw.sum(), nwa.validate(result).problems) == (pytest.approx(30, abs=1e-4), ())


@pytest.mark.slow
def test_storage_that_is_only_the_solvers_rounding_is_given_no_response():
    """The dearer technology gets a hundred-thousandth of a MW, which is too little to be in the plan."""
    n, study = two_lines(response="storage")
    cheap = technology(cost_per_mw=10, cost_per_mwh=10, max_mw=30 - 1e-5)
    study = study.replace(storage=[cheap, technology("dear", cost_per_mw=20, cost_per_mwh=20)])
    prepared = nwa.prepare(n, study)
    prepared.network.optimize(extra_functionality=prepared.hook, solver_name="highs", **prepared.options)
    result = prepared.result()
    assert result.storage.technology.tolist() == ["battery"]
    assert set(result.security.responses.name) == {"plant A", "battery at B"}
    assert nwa.validate(result).problems == ()
