"""A year is reduced to typical days."""

import numpy as np
import pytest
from grids import days, grid, stages, year_of
from shared_cases import YEAR, dated, plain

import pypsa_nwa as nwa
from pypsa_nwa.horizon.layout import lay_out


def test_longer_steps_keep_the_energy():
    year = year_of(days=20, step="15min")
    n = grid("A", plants={"A": (200, 10)})
    n.set_snapshots(year.index)
    n.snapshot_weightings.loc[:, :] = 0.25
    n.add("Load", "town", bus="A", p_set=100 * year.load)
    result = nwa.plan(n, nwa.Study(days={"count": 2, "extremes": False, "step_hours": 2}))
    assert np.unique(result.network.snapshot_weightings.stores).tolist() == [2]
    assert result.total_cost == pytest.approx(10 * 0.25 * 100 * year.load.sum())


@pytest.mark.parametrize("more", [{}, {"method": "medoids"}, {"step_hours": 24}])
def test_typical_days_keep_uneven_weightings_and_allow_missing_days(more):
    n, rng = dated(9), np.random.default_rng(1)
    n.set_snapshots(n.snapshots.delete([6, 7]))
    n.snapshot_weightings["objective"] = rng.uniform(1, 500, 16)
    n.add("Load", "town", bus="A", p_set=rng.uniform(50, 90, 16))
    assert nwa.plan(n, nwa.Study(days={"count": 2, **more})).total_cost == pytest.approx(plain(n), rel=1e-3)


def test_storage_that_typical_days_change_is_named():
    n = grid("A", loads={"A": 50}, plants={"A": (100, 10)})
    n.add("StorageUnit", "lake", bus="A", p_nom=10, max_hours=900, cyclic_state_of_charge=True)
    n.add("StorageUnit", "battery", bus="A", p_nom=10, state_of_charge_initial=5)
    notes = " ".join(nwa.plan(n, nwa.Study(days=days(load=[[1, 1]]))).notes)
    assert "'lake' ends each day where it began" in notes
    assert "'battery' is not cyclic in the network" in notes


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


def test_a_network_with_a_year_of_snapshots_is_reduced():
    n = grid("A", plants={"A": (200, 1)})
    n.set_snapshots(YEAR.index)
    n.add("Load", "town", bus="A", p_set=100 * YEAR.load)
    n.add("Generator", "wind", bus="A", p_nom=50, p_max_pu=YEAR.wind)
    timeline = lay_out(n, nwa.Study(stages=stages(2), days={"count": 5, "method": "medoids"})).timelines[0]
    load = timeline.series["Load", "p_set"].town
    assert timeline.steps.objective @ load == pytest.approx(200 * YEAR.load.sum(), rel=0.01)
    assert (load.max(), set(timeline.steps.stores)) == (pytest.approx(200 * YEAR.load.max()), {1})


@pytest.mark.parametrize("hours", [[4] * 60, [4] * 63, [1, 7, 3, 5] * 15], ids=["whole", "part", "segments"])
def test_snapshots_that_are_no_calendar_keep_their_energy(hours):
    load = 50 + 40 * np.sin(np.arange(len(hours)))
    n = grid("A", loads={"A": load}, plants={"A": (200, 10)}, steps=len(hours))
    n.snapshot_weightings.loc[:, :] = np.array(hours, float)[:, None]
    result = nwa.plan(n, nwa.Study(days={"count": 3, "extremes": False}))
    assert len(result.steps) == 3 * 6
    assert result.total_cost == pytest.approx(10 * load @ hours)
