"""A plan for the whole year costs what it says on every day, and its bound holds for that year."""

import json
import signal

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_nwa as nwa
from pypsa_nwa.analysis.whole_year import schedule
from pypsa_nwa.report.year_sections import weather_years

STEPS = 4
BATTERY = nwa.Technology(name="battery", cost_per_mw=2e5, cost_per_mwh=3e4, max_mw=30, max_hours=12)


@pytest.fixture(autouse=True)
def _few_groups_and_batches(monkeypatch):
    """A short year is treated as a long one is: in groups that stay fewer than its days, and in several batches."""
    monkeypatch.setattr(schedule, "_FEW_DAYS", 0)
    monkeypatch.setattr(schedule, "_FIRST_GROUPS_PER_STAGE", 2)
    monkeypatch.setattr(schedule, "_DEFAULT_GROUPS", 12)
    monkeypatch.setattr(schedule, "_BOUND_GROWTH", 1.5)
    monkeypatch.setattr("pypsa_nwa.horizon.batches._AT_ONCE", 200)


def windy_town(seed, days=14, stages=2, **keys):
    """Wind and gas far from a town, over days that stand for a year."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=days * STEPS, freq="6h"))
    n.snapshot_weightings[["objective", "generators"]] = 6 * 365 / days
    n.snapshot_weightings["stores"] = 6.0
    n.add("Bus", ["hill", "plant", "town"], v_nom=110)
    n.add("Line", ["a", "b"], bus0=["hill", "plant"], bus1=["plant", "town"], x=12, s_nom=[50, 100])
    n.add("Carrier", ["gas", "wind"], co2_emissions=[0.5, 0])
    n.add("Generator", "gas", bus="plant", carrier="gas", p_nom=300, marginal_cost=50)
    wind = rng.random(days).repeat(STEPS) * rng.uniform(0.5, 1, days * STEPS)
    n.add("Generator", "wind", bus="hill", carrier="wind", p_nom=130, p_max_pu=wind)
    n.add(
        "Load", "town", bus="town", p_set=np.tile([50, 70, 100, 60], days) * rng.uniform(0.8, 1.1, days).repeat(STEPS)
    )
    circuits = [
        nwa.Circuit(bus0=a, bus1=b, x_ohm=12, rating_mw=mw, cost=cost, max_new=1)
        for a, b, mw, cost in (("hill", "plant", 50, 3e7), ("plant", "town", 100, 2e7))
    ]
    keys = {
        "stages": [nwa.Stage(year=2030 + 5 * i, years=5, load_factor=1 + 0.1 * i) for i in range(stages)],
        "circuits": circuits,
        "storage": [BATTERY],
        "storage_sites": [nwa.Site(bus="town"), nwa.Site(bus="hill")],
        "curtailment_penalty": {"wind": 20},
        "economics": nwa.Economics(discount_rate=0.05),
        **keys,
    }
    return n, nwa.Study(**keys)


def planned_both_ways(n, study):
    result = nwa.plan(n, study, whole_year=True, method="decomposed")
    best = nwa.plan(n, study, whole_year=True, method="direct", gap=1e-6)
    assert best.total_cost <= result.total_cost * (1 + 1e-6)
    assert nwa.validate(result).problems == ()
    return result, best


@pytest.mark.parametrize(("seed", "days"), [(0, 14), (1, 20)])
@pytest.mark.slow
def test_the_optimum_over_all_days_lies_between_the_bound_and_the_cost(seed, days):
    n, study = windy_town(seed, days)
    result, best = planned_both_ways(n, study)
    assert result.lower_bound <= best.total_cost * (1 + 1e-6)
    assert result.total_cost <= best.total_cost * 1.05
    assert len(result.days) == 2 * days
    exact = nwa.evaluate(n, study, result, whole_year=True, method="direct", gap=1e-6)
    assert result.total_cost == pytest.approx(exact.total_cost, rel=1e-3)
    assert result.network.objective == pytest.approx(result.total_cost)


@pytest.mark.slow
def test_days_at_two_prices_are_never_mixed_for_the_bound():
    n, study = windy_town(2, stages=1)
    n.generators_t.marginal_cost["gas"] = np.tile([20, 150], 7).repeat(STEPS)
    result, best = planned_both_ways(n, study)
    assert result.lower_bound <= best.total_cost * (1 + 1e-6)


@pytest.mark.slow
def test_days_that_all_differ_in_price_give_no_bound_and_say_why():
    n, study = windy_town(3, days=20, stages=1)
    n.generators_t.marginal_cost["gas"] = np.linspace(20, 150, 20).repeat(STEPS)
    result, _ = planned_both_ways(n, study)
    assert (result.lower_bound, result.status) == (None, nwa.Status.FEASIBLE)
    assert "no bound for the whole year, as the days differ in Generator marginal_cost" in result.notes[-1]


@pytest.mark.slow
def test_a_limit_on_emissions_holds_over_the_year_with_an_extendable_plant():
    n, study = windy_town(4, days=20, stages=1, economics=nwa.Economics(discount_rate=0.05, unserved_cost=2000))
    n.add("Generator", "biogas", bus="town", p_nom_extendable=True, capital_cost=2e4, marginal_cost=120)
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=6e4)
    result, best = planned_both_ways(n, study)
    assert result.lower_bound <= best.total_cost * (1 + 1e-6)
    planned = result.network
    assert 0.5 * planned.generators_t.p.gas @ planned.snapshot_weightings.generators == pytest.approx(6e4)
    assert planned.generators.p_nom_opt["biogas"] > 0


@pytest.mark.parametrize("time_for_more_groups", [True, False])
@pytest.mark.slow
def test_a_day_that_no_mean_shows_is_served(monkeypatch, time_for_more_groups):
    """On one day the load stays 5 MW above the line's rating for longer than on the day of the peak."""
    monkeypatch.setattr(schedule.Schedule, "has_time_for_draft", lambda self: time_for_more_groups)
    n, study = windy_town(5, days=20, stages=1, curtailment_penalty={}, storage_sites=[nwa.Site(bus="town")])
    load = np.tile([50.0, 60, 80, 60], (20, 1))
    load[3], load[11] = [50, 60, 106, 60], [50, 105, 105, 60]
    n.loads_t.p_set["town"], n.generators_t.p_max_pu["wind"] = load.ravel(), 0.0
    result = nwa.plan(n, study, whole_year=True, method="decomposed")
    assert result.lines.empty
    assert result.storage[["p_mw", "e_mwh"]].to_numpy().ravel() == pytest.approx([6, 60], rel=1e-3)
    with pytest.raises(nwa.InfeasibleError, match="bus 'town' is 6 MW short in stage 1, day '2030-01-04'"):
        nwa.evaluate(n, study, nwa.Plan(), whole_year=True)


@pytest.mark.slow
def test_ctrl_c_gives_the_true_cost_of_the_plan_so_far():
    n, study = windy_town(0, stages=1, economics=nwa.Economics(discount_rate=0.05, unserved_cost=2000))
    signals = []

    def interrupt(state):
        if state.phase.startswith("operating the year") and not signals:
            signals.append(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)

    result = nwa.plan(n, study, whole_year=True, on_progress=interrupt)
    assert result.stopped == "interrupted"
    assert result.total_cost == pytest.approx(nwa.replay(result).total_cost, rel=1e-3)


@pytest.mark.slow
def test_each_weather_year_has_its_own_cost(run, tmp_path, monkeypatch):
    """A load of 10 MW in one year and 30 MW in the next, at 50 a MWh."""
    monkeypatch.setattr("pypsa_nwa.horizon.batches._AT_ONCE", 400)
    n = pypsa.Network()
    n.add("Bus", "town", v_nom=110)
    n.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=50)
    n.add("Load", "town", bus="town", p_set=100)
    nwa.save_study(n, nwa.Study(stages=[nwa.Stage(year=2030, years=1)]), tmp_path / "study.nc")
    times = pd.date_range("2018-01-01", "2019-12-31", freq="D", name="time")
    pd.DataFrame({"load": np.where(times.year == 2018, 0.1, 0.3)}, times).to_csv(tmp_path / "years.csv")
    code, out, errors = run("plan", "study.nc", "--whole-year", "--year", "years.csv", "--out", "plan")
    assert (code, errors) == (0, [])
    assert "Weather year" in out and "estimate" not in out
    result = nwa.load_result(tmp_path / "plan")
    assert result.total_cost == pytest.approx(20 * 8760 * 50)
    assert weather_years(result).total.tolist() == pytest.approx([10 * 8760 * 50, 30 * 8760 * 50])
    assert json.loads((tmp_path / "plan" / "summary.json").read_text())["format_version"] == 2
    assert "Operating cost of each day" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_result_on_typical_days_says_that_it_is_an_estimate(run, tmp_path):
    n, study = windy_town(0, stages=1)
    nwa.save_study(n, study.replace(days=nwa.Days(count=2, extremes=False)), tmp_path / "study.nc")
    _, out, _ = run("plan", "study.nc", "--out", "plan", "--no-report")
    assert "This is an estimate from 2 typical days a stage" in out
    assert json.loads((tmp_path / "plan" / "summary.json").read_text())["estimated_from_days"] == 2


@pytest.mark.slow
def test_a_cluster_gives_the_same_year():
    from distributed import Client

    n, study = windy_town(0, stages=1)
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        remote = nwa.plan(n, study, whole_year=True, method="decomposed", client=client)
    assert remote.total_cost == pytest.approx(nwa.plan(n, study, whole_year=True, method="decomposed").total_cost)


def test_hardening_a_whole_year_is_refused():
    with pytest.raises(nwa.InputError, match="nothing to harden"):
        nwa.plan(*windy_town(0), whole_year=True, harden=True)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["compare"], ["sweep", "--values", "0.5,1"]])
def test_compare_and_sweep_save_whole_years(run, tmp_path, command):
    nwa.save_study(*windy_town(1), tmp_path / "study.nc")
    code, out, errors = run(*command, "study.nc", "--whole-year", "--out", "out")
    assert (code, errors) == (0, [])
    assert "costed on every day: 28 in all stages" in out
    folders = [path.parent for path in (tmp_path / "out").rglob("days.csv")]
    assert len(folders) >= 2
    assert all(nwa.validate(folder).passed for folder in folders)
