"""Typical days, replay and hardening."""

import numpy as np
import pandas as pd
import pytest
from grids import circuit, days, grid, lines_of, stages, year_of

import pypsa_nwa as nwa
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.io.years.year_table import as_days, read_year

YEAR = year_of(366, "2028-01-01")


@pytest.mark.parametrize("extremes", [True, False])
@pytest.mark.parametrize("method", ["season", "kmeans", "medoids"])
def test_days_keep_energy_and_correlation(method, extremes):
    table, errors = nwa.typical_days(YEAR, 8, method=method, extremes=extremes)
    assert list(table) == ["day", "days_per_year", "hour", "load", "wind", "solar"]
    assert table.days_per_year.sum() == 366 * 24
    assert (table.days_per_year @ table[list(YEAR)]).tolist() == pytest.approx(YEAR.sum().tolist(), rel=0.01)
    assert (table.load.max() == YEAR.load.max(), table.day.nunique() > 8) == (extremes, extremes)
    assert table.groupby("day")[["load", "wind"]].mean().corr().iloc[0, 1] > 0.1
    curve = np.sort(np.repeat(table.wind, table.days_per_year.astype(int))) - np.sort(YEAR.wind)
    assert errors.duration_rmse["wind"] == pytest.approx(np.sqrt((curve**2).mean()) / YEAR.wind.max())


def test_the_papers_method_is_the_mean_of_each_season():
    table, _ = nwa.typical_days(YEAR, 4, method="season", extremes=False)
    summer = YEAR[YEAR.index.month.isin([6, 7, 8])]
    assert table[table.day == "Jun-Aug"].solar.tolist() == pytest.approx(
        summer.groupby(summer.index.hour).solar.mean().tolist()
    )


def clock(frame, zone):
    return frame.tz_localize("Etc/GMT-1").tz_convert(zone)


SPELLINGS = {
    "day first": lambda year: year.to_csv(date_format="%d.%m.%Y %H:%M", sep=";", decimal=","),
    "month first": lambda year: year.to_csv(date_format="%m/%d/%Y %I:%M %p"),
    "no header for the time": lambda year: year.rename_axis(None).to_csv(),
    "newest first": lambda year: year[::-1].to_csv(),
    "offsets": lambda year: clock(year, "Europe/Berlin").to_csv(),
    "clock changes": lambda year: clock(year, "Europe/Berlin").tz_localize(None).to_csv(),
    "hour ending": lambda year: year.shift(1, freq="h").to_csv(),
    "date and hour": lambda year: year.assign(Date=year.index.date, Hour=year.index.hour + 1).to_csv(index=False),
    "parts": lambda year: year.assign(
        Year=2028, Month=year.index.month, Day=year.index.day, Period=year.index.hour + 1
    ).to_csv(index=False),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_as_people_spell_them(tmp_path, spelling):
    (tmp_path / "year.csv").write_text(SPELLINGS[spelling](YEAR))
    read, _ = read_year(tmp_path / "year.csv")
    assert read.index.tolist() == YEAR.index.tolist()
    assert read.to_numpy() == pytest.approx(YEAR.to_numpy())


def test_quarter_hours_with_clock_changes(run, tmp_path):
    year = year_of(step="15min")[["load"]]
    clock(year, "Europe/Berlin").tz_localize(None).to_csv(tmp_path / "year.csv")
    assert run("days", "year.csv", "--days", 3, "--out", ".")[0] == 0
    table = pd.read_csv(tmp_path / "typical_days.csv")
    assert nwa.Days(typical=table).typical.duration[:2] == (0.25, 0.25)
    assert table.days_per_year @ table.load == pytest.approx(year.load.sum())
    assert run("days", "year.csv", "--days", 3, "--out", ".")[0] == 2


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (lambda year: year.drop(year.index[100:103]).to_csv(), "gap from 2028-01-05 04:00:00 to 2028-01-05 06:00:00"),
        (lambda year: year.assign(wind=year.wind.mask(np.arange(len(year)) == 5)).to_csv(), "row 7, column wind"),
        (lambda year: year.iloc[[0, *range(48)]].to_csv(), "is there twice"),
        (lambda year: year.iloc[:48].to_csv(date_format="%d/%m/%Y %H:%M"), "cannot be told apart"),
    ],
)
def test_a_fault_in_the_year_is_named(tmp_path, broken, message):
    (tmp_path / "year.csv").write_text(broken(YEAR))
    with pytest.raises(nwa.InputError, match=message):
        read_year(tmp_path / "year.csv")


def test_a_network_with_a_year_of_snapshots_is_reduced():
    n = grid("A", plants={"A": (200, 1)})
    n.set_snapshots(YEAR.index)
    n.add("Load", "town", bus="A", p_set=100 * YEAR.load)
    n.add("Generator", "wind", bus="A", p_nom=50, p_max_pu=YEAR.wind)
    timeline = lay_out(n, nwa.Study(stages=stages(2), days={"count": 5, "method": "medoids"})).timelines[0]
    load = timeline.series["Load", "p_set"].town
    assert timeline.steps.objective @ load == pytest.approx(200 * YEAR.load.sum(), rel=0.01)
    assert (load.max(), set(timeline.steps.stores)) == (pytest.approx(200 * YEAR.load.max()), {1})


def hard_year():
    """A year of two steps a day at 80 MW, but for 130 MW on one day, 300 MW on another, and 20 MW on a third."""
    year = pd.DataFrame({"load": 0.8}, pd.date_range("2030-01-01", periods=730, freq="12h"))
    year.loc[["2030-02-01 12:00", "2030-07-01 12:00", "2030-10-01 00:00"], "load"] = 1.3, 3.0, 0.2
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 2)})
    n.generators.p_min_pu = 0.06
    return n, nwa.Study(days={"year": as_days(year), "count": 1, "extremes": False}, circuits=[circuit("AB")]), year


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
    assert "it is beyond any candidate to balance 2030-07-01, 2030-10-01 in stage 1" in hardened.notes[-1]
    assert hardened.network.snapshot_weightings.objective.sum() == pytest.approx(8760)
    assert nwa.replay(hardened, year.clip(0.3, 1.3)).failures.empty
    nwa.save(hardened, tmp_path / "result")
    assert nwa.load_result(tmp_path / "result").replay.days.equals(hardened.replay.days)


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
