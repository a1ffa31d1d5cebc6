"""What to commit to: a case by hand, enumeration of the commitments, and the folder."""

import json

import numpy as np
import pandas as pd
import pytest
from enumeration import cost_of_every_plan, random_study
from grids import circuit, days, grid, stages, technology, year_of

import pypsa_nwa as nwa
from pypsa_nwa.analysis.hedging import trials
from pypsa_nwa.analysis.hedging.projects import Project, Size, largest_of
from pypsa_nwa.horizon.candidates.fitting import fit_study
from pypsa_nwa.study.days import as_days

STUDY = """
format_version = 2
name = "town"
network = "grid.nc"
circuits = [{ bus0 = "A", bus1 = "B", x_pu = 0.1, rating_mw = 100, cost = 20e6 }]
storage = [{ name = "battery", cost_per_mw = 5e5, cost_per_mwh = 0, max_mw = 10, max_hours = 1 }]
storage_sites = [{ bus = "B" }]
stages = [{ year = 2030, years = 5 }, { year = 2035, years = 5 }]
days = { typical = "days.csv" }

[[futures]]
name = "flat"
probability = 0.5

[[futures]]
name = "=growth/<b>"
probability = 0.5
set = { stages.2.load_factor = 1.7 }
"""


@pytest.fixture
def town(tmp_path):
    """A line of 100 MW feeds 60, 80, 110 and 70 MW."""
    grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)}).export_to_netcdf(tmp_path / "grid.nc")
    days(365, load=[[0.6, 0.8, 1.1, 0.7]]).typical.frame().to_csv(tmp_path / "days.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def regrets(table):
    """In millions, by what each commitment costs in the first future."""
    by_commitment = table.groupby("commitment", sort=False)
    return {round(rows.cost.iloc[0] / 1e6, 3): (rows.regret / 1e6).round(3).tolist() for _, rows in by_commitment}


@pytest.mark.slow
def test_a_battery_buys_time_and_a_killed_run_goes_on(run, town, tmp_path, monkeypatch):
    plan, made = trials._plan, []

    def plan_until_killed(*arguments):
        made.append(arguments)
        if len(made) == 5:
            raise KeyboardInterrupt
        return plan(*arguments)

    monkeypatch.setattr(trials, "_plan", plan_until_killed)
    assert run("hedge", town, "--out", "out")[0] == 130
    code, out, _ = run("hedge", town, "--out", "out")
    assert (code, len(made)) == (0, len(list((tmp_path / "out" / "trials").iterdir())) + 1)
    assert "By least worst regret and least expected cost, commit to 'flat', which builds battery at B" in out

    table = regrets(pd.read_csv(tmp_path / "out" / "regret.csv"))
    assert (table[5], table[20]) == ([0, 5], [15, 0])
    answers = json.loads((tmp_path / "out" / "recommendations.json").read_text())
    keys = ("value", "lower_bound", "value_of_knowing", "option_value")
    assert [answers["regret"][key] for key in keys] == pytest.approx([5e6, 5e6, 5e6, 10e6], rel=1e-4)
    assert [answers["expected"][key] for key in keys] == pytest.approx([15e6, 15e6, 2.5e6, 5e6], rel=1e-4)
    folders = [tmp_path / "out" / folder for folder in answers["regret"]["results"].values()]
    assert [nwa.load_result(folder).total_cost for folder in folders] == pytest.approx([5e6, 25e6])
    assert nwa.validate(folders[1]).problems == ()
    assert "<b></th>" not in (tmp_path / "out" / "report.html").read_text()

    # A folder with another cost stays, and the plan is written beside it only once.
    summary = folders[0] / "summary.json"
    summary.write_text(json.dumps({**json.loads(summary.read_text()), "total_cost": 1.0}))
    assert [run("hedge", town, "--out", "out")[0] for _ in range(2)] == [0, 0]
    assert sorted(each.name for each in folders[0].parent.glob("1-*")) == ["1-flat", "1-flat-2"]
    assert "differs in its effort" in run("hedge", town, "--out", "out", "--effort", 2)[2][0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("probability = 0.5\nset", "probability = 0.4\nset", "add up to 0.9, not to 1: 'flat' 0.5"),
        ("probability = 0.5\nset", "set", "'=growth/<b>' has no probability"),
        (
            "stages.2.load_factor",
            "stages.3.load_factor",
            "'=growth/<b>', the study has no input 'stages.3.load_factor'",
        ),
        ("= 1.7", "= -1.7", "stages.2.load_factor = -1.7"),
        ('name = "town"', "commit_stages = 3", "past the study's last stage"),
        ("probability = 0.5\nset", 'probability = 0.5\ntypical = "dry.csv"\nset', "dry.csv"),
    ],
)
def test_bad_futures_are_refused_by_name(run, town, old, new, message):
    town.write_text(STUDY.replace(old, new))
    code, _, errors = run("hedge", town)
    assert (code, message in errors[0]) == (2, True), errors


def test_extendable_assets_are_refused_as_they_would_know_the_future(town):
    n, study = nwa.load(town)
    n.generators["p_nom_extendable"], n.generators["capital_cost"] = True, 1.0
    with pytest.raises(nwa.InputError, match="extendable assets 'plant A'"):
        nwa.hedge(n, study)


@pytest.mark.slow
def test_a_commitment_that_cannot_serve_a_future_is_shown_and_a_future_may_bring_its_days(town):
    n, study = nwa.load(town)
    mild = days(365, load=[[0.6, 0.8, 0.9, 0.7]]).typical
    hedged = nwa.hedge(
        n, study.replace(storage=[], storage_sites=[], futures=[{"name": "mild", "typical": mild}, {"name": "cold"}])
    )
    failed = hedged.regret[hedged.regret.failed != ""]
    assert failed[["commitment", "future", "regret"]].to_numpy().tolist() == [["mild", "cold", np.inf]]
    assert list(hedged.recommendations) == ["regret"]
    best = hedged.recommendations["regret"]
    assert (best.commitment, best.value, best.lower_bound, best.option_value) == (
        "cold",
        20e6,
        pytest.approx(20e6),
        None,
    )
    assert set(nwa.figures(hedged)) == {"regret", "branches 1"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_the_best_commitment_by_enumeration_is_between_bound_and_value(seed):
    n, study = random_study(seed)
    growths, probabilities = (0.4, 1.2, 1.7), np.array([0.3, 0.5, 0.2])
    futures, costs = [], []
    for growth, probability in zip(growths, probabilities, strict=True):
        futures.append({"name": f"{growth}", "probability": probability, "set": {"stages.2.load_factor": growth}})
        certain = study.replace(stages=[study.stages[0], {**dict(study.stages[1]), "load_factor": growth}])
        plans = cost_of_every_plan(n, certain)
        costs.append(pd.Series(list(plans.values())).groupby([str([own[0] for own in plan]) for plan in plans]).min())
    costs = pd.concat(costs, axis=1)
    best = {"regret": (costs - costs.min()).max(axis=1).min(), "expected": (costs * probabilities).sum(axis=1).min()}
    hedged = nwa.hedge(n, study.replace(futures=futures), method=["direct", "decomposed"][seed % 2], gap=1e-7)
    slack = 1e-6 * costs.min().max()
    for criterion, each in hedged.recommendations.items():
        assert each.lower_bound - slack <= best[criterion] <= each.value + slack
        assert each.value <= best[criterion] + 1000 * slack
    assert len(hedged.recommendations) == 2


@pytest.mark.slow
def test_with_outages_the_whole_year_and_a_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("pypsa_nwa.analysis.whole_year.schedule._FEW_DAYS", 0)
    n = grid("AB", [("AB 1", 0.1, 100), ("AB 2", 0.1, 100)], {"B": 130}, {"A": (500, 0)})
    year = year_of(3)[["load"]]
    study = nwa.Study(
        stages=stages(1, 1),
        days={"year": as_days(year), "whole_year": True},
        circuits=[circuit("AB", cost=20e6)],
        storage=[technology(cost_per_mw=2e5, cost_per_mwh=0, max_mw=30, max_hours=1)],
        storage_sites=[{"bus": "B"}],
        security={"response": "storage"},
        futures=[{"name": "flat"}, {"name": "growth", "set": {"stages.2.load_factor": 1.6}}],
    )
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        best = nwa.hedge(n, study, client=client, effort=0.1).recommendations["regret"]
    battery = 2e5 * (130 * year.load.max() - 100)
    assert (best.value, best.results["flat"].total_cost) == pytest.approx((battery, battery), rel=1e-3)
    assert nwa.validate(best.results["growth"]).problems == ()


def union(plans, lifetime=None, min_mw=0):
    circuits = [circuit("AB", name="AB", lifetime=lifetime)]
    study = nwa.Study(stages=stages(1, 1), circuits=circuits, storage=[technology(min_mw=min_mw)])
    return largest_of(plans, fit_study(grid(), study), 2)


def test_a_union_covers_mw_and_mwh_each_and_builds_no_circuit_twice():
    battery, early, late = (
        Project(1, "storage", "battery", "B"),
        Project(1, "circuit", "AB"),
        Project(2, "circuit", "AB"),
    )
    plans = [{battery: Size(0, 8, 8), early: Size(1)}, {battery: Size(0, 2, 12), late: Size(1)}]
    assert union(plans) == {battery: Size(0, 8, 12), early: Size(1)}


def test_a_union_builds_again_what_has_retired():
    early, late = Project(1, "circuit", "AB"), Project(2, "circuit", "AB")
    assert union([{early: Size(2)}, {late: Size(2)}], lifetime=1) == {early: Size(2), late: Size(2)}


@pytest.mark.parametrize(("min_mw", "added"), [(0, Size(0, 1, 1)), (3, Size(0, 3, 1))])
def test_a_union_adds_only_the_storage_that_a_later_stage_lacks(min_mw, added):
    early, late = Project(1, "storage", "battery", "B"), Project(2, "storage", "battery", "B")
    plans = [{early: Size(0, 10, 10)}, {late: Size(0, 11, 11)}]
    assert union(plans, min_mw=min_mw) == {early: Size(0, 10, 10), late: added}


@pytest.mark.slow
def test_storage_that_is_forced_in_stays_in_the_search_without_storage(town):
    n, study = nwa.load(town)
    forced = {"bus": "A", "force": "in", "min_mw": 2, "latest_stage": 1}
    best = nwa.hedge(n, study.replace(storage_sites=[forced]), effort=0.1).recommendations["regret"]
    assert [result.total_cost for result in best.results.values()] == pytest.approx([21e6, 21e6])
    assert (best.commitment_without_storage.storage.bus.tolist(), best.option_value) == (["A"], pytest.approx(0, abs=1))


@pytest.mark.slow
def test_storage_has_no_option_value_if_the_best_commitment_needs_none():
    """The futures lack 20 and 60 MW. The link of 54 MW is the best for neither, but has the least regret."""
    n = grid("AB", loads={"B": 40}, plants={"A": (500, 0), "B": (500, 1)})
    links = [
        {"name": f"{mw} MW", "bus0": "A", "bus1": "B", "kind": "hvdc", "group": "one", "rating_mw": mw, "cost": cost}
        for mw, cost in ((20, 2), (54, 17), (60, 20))
    ]
    futures = [{"name": name, "typical": days(load=[[load]]).typical} for name, load in (("low", 0.5), ("high", 1.5))]
    contract = {"bus": "B", "max_mw": 1, "cost_per_mw_year": 1e3}
    study = nwa.Study(circuits=links, flexibility=[contract], days=days(load=[[0.5]]), futures=futures)
    best = nwa.hedge(n, study).recommendations["regret"]
    assert (best.value, best.option_value) == pytest.approx((15, 0), abs=1e-6)
