"""A plan is operated over the whole year, and hardened with the days that fail."""

import pandas as pd
import pytest
from grids import circuit, days, grid, lines_of
from shared_cases import dated, plain

import pypsa_nwa as nwa
from pypsa_nwa.study.days import as_days


@pytest.mark.slow
def test_an_overnight_cost_counts_in_full_in_a_replay_of_several_batches(monkeypatch):
    monkeypatch.setattr("pypsa_nwa.horizon.batches._AT_ONCE", 3)
    n = dated(4)
    n.add("Load", "town", bus="A", p_set=[40, 60] * 4)
    n.add("Generator", "new", bus="A", p_nom_extendable=True, overnight_cost=1e5, discount_rate=0.05, lifetime=20)
    result = nwa.plan(n, nwa.Study(days={"count": 1, "extremes": False}))
    assert (result.total_cost, nwa.replay(result).total_cost) == pytest.approx((plain(n), plain(n)))


def hard_year():
    """A year of two steps a day at 80 MW, but for 130 MW on one day, 300 MW on another, and 20 MW on a third."""
    year = pd.DataFrame({"load": 0.8}, pd.date_range("2030-01-01", periods=730, freq="12h"))
    year.loc[["2030-02-01 12:00", "2030-07-01 12:00", "2030-10-01 00:00"], "load"] = 1.3, 3.0, 0.2
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 2)})
    n.generators.p_min_pu = 0.06
    return n, nwa.Study(days={"year": as_days(year), "count": 1, "extremes": False}, circuits=[circuit("AB")]), year


@pytest.mark.slow
def test_a_plan_from_mean_days_sheds_load_and_the_hardened_one_does_not(tmp_path):
    n, study, year = hard_year()
    mean = nwa.plan(n, study)
    replayed = nwa.replay(mean)
    assert mean.lines.empty
    assert replayed.failures[["day", "mw"]].to_numpy().tolist() == [
        ["2030-07-01", 200],
        ["2030-02-01", 30],
        ["2030-10-01", -10],
    ]
    assert replayed.stages[["unserved_mwh", "surplus_mwh"]].iloc[0].tolist() == pytest.approx([12 * 230, 12 * 10])
    assert replayed.total_cost == pytest.approx(2 * 12 * (100 * year.load.sum() - 230 + 10))

    hardened = nwa.plan(n, study, harden=True)
    assert lines_of(hardened) == [(1, "A-B", 1)]
    assert hardened.replay.failures.day.tolist() == ["2030-07-01", "2030-10-01"]
    assert "no combination of the candidates can balance 2030-07-01, 2030-10-01 in stage 1" in hardened.notes[-1]
    assert hardened.network.snapshot_weightings.objective.sum() == pytest.approx(8760)
    assert nwa.replay(hardened, year.clip(0.3, 1.3)).failures.empty
    nwa.save(hardened, tmp_path / "result")
    assert nwa.load_result(tmp_path / "result").replay.days.equals(hardened.replay.days)


@pytest.mark.slow
def test_replaying_the_typical_day_gives_its_cost(run, saved, tmp_path):
    import shutil

    copy = shutil.copytree(saved, tmp_path / "copy")
    times = pd.date_range("2030-01-01", periods=24 * 4, freq="h", name="time")
    pd.DataFrame({"load": [0.5, 0.5, 1, 0.5] * 24, "wind": 1.0}, times).to_csv(tmp_path / "year.csv")
    code, out, _ = run("replay", copy, "--year", "year.csv")
    assert (code, "All 8 days balance" in out) == (0, True)
    # Of 70 MW of wind, 55 are used in three hours of four, and storage moves 10 MWh of the rest.
    assert nwa.load_result(copy).replay.stages.curtailed_mwh[1] == pytest.approx(365 * 6 * (3 * 15 - 10))
    assert "The whole year" in (copy / "report.html").read_text(encoding="utf-8")


def test_a_profile_that_nothing_follows_is_refused():
    n = grid("A", loads={"A": 1}, plants={"A": (2, 1)})
    with pytest.raises(
        nwa.InputError, match="the profile 'laod' matches no load, generator or carrier; did you mean 'load'"
    ):
        nwa.plan(n, nwa.Study(days=days(laod=[[1]])))
