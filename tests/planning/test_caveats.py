"""An answer says what it rests on, and `check` describes the grid as it is."""

import json

import pandapower as pp
import pandas as pd
import pytest
from grids import circuit, grid, stages

import pypsa_nwa as nwa
from pypsa_nwa.analysis.grid_today import GridToday
from pypsa_nwa.errors import merged
from pypsa_nwa.horizon.checks import memory
from pypsa_nwa.horizon.layout import lay_out
from pypsa_nwa.planning.caveats import caveats as caveats_of
from pypsa_nwa.study.placeholders import placeholders_in


def between_two_external_grids():
    """They hold their angles, so the short line carries 120 of the town's 150 MW."""
    net = pp.create_empty_network()
    west, town, east = pp.create_buses(net, 3, 110)
    for bus, km in ((west, 10), (east, 40)):
        pp.create_ext_grid(net, bus)
        pp.create_line_from_parameters(net, bus, town, km, 0, 0.4, 0, 100 / 110 / 3**0.5, name=f"{km} km")
    pp.create_load(net, town, 150)
    return net


@pytest.mark.parametrize("degrees", [0, 1])
def test_the_loadings_of_today_are_pandapowers(degrees):
    net = between_two_external_grids()
    net.ext_grid.loc[1, "va_degree"] = degrees
    pp.create_gen(net, 1, 10, min_p_mw=0, max_p_mw=50, controllable=True)
    pp.rundcpp(net, numba=False)
    assert GridToday(nwa.from_pandapower(net)).loadings().tolist() == pytest.approx(
        net.res_line.loading_percent.tolist()
    )


def test_check_describes_the_grid_and_the_model(run, tmp_path):
    pp.to_json(between_two_external_grids(), tmp_path / "net.json")
    said = run("check", "net.json")[1]
    for words in (
        "3 buses, with 1 island of lines and transformers, and 2 slacks. Its peak load is 150 MW",
        "Branches with a rating: 2 of 2. Plants with a cost: 0 of 2.",
        "1 branch is overloaded. The highest loadings are '10 km' 120%, '40 km' 30%.",
        "hold their angles",
        "roughly 0.4 GB",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("rating", "load", "costs", "expected"),
    [
        (100, 50, (0, 5), []),
        (100, 0, (0, 5), ["The network has no load"]),
        (100, 50, (0, 0), ["No plant that can move has a cost"]),
        (1e9, 50, (0, 5), ["Branches with no real rating cannot be overloaded: 1 of 1."]),
    ],
)
def test_an_empty_question_is_noted(rating, load, costs, expected):
    n = grid("AB", [("AB", 0.1, rating)], {"B": load}, {"A": (99, costs[0]), "B": (99, costs[1])})
    assert [note.split(", so")[0] for note in lay_out(n, nwa.Study()).notes] == expected


@pytest.mark.slow
def test_the_terminal_the_report_and_the_summary_have_the_same_caveats(run, tmp_path):
    """A third of the load can be served in no way, and the plants cost nothing."""
    grid("AB", [("AB", 0.1, 100)], {"B": 90}, {"A": (30, 0), "B": (30, 0)}).export_to_netcdf(tmp_path / "grid.nc")
    run("init", "grid.nc")
    said = run("plan", "grid-study", "--out", "plan")[1]
    caveats = json.loads((tmp_path / "plan" / "summary.json").read_text())["caveats"]
    assert list(caveats) == ["free_redispatch", "placeholder_prices", "load_shed"]
    assert "\n".join(caveats.values()) in said[said.index("Total present cost") : said.index("note: ")]
    page = (tmp_path / "plan" / "report.html").read_text().replace("&#39;", "'")
    assert [(said.count(sentence), page.count(sentence)) for sentence in caveats.values()] == [(1, 1)] * 3


def test_a_price_of_ones_own_is_no_placeholder():
    line = circuit("AB", mw=100, length=20, kind="line")
    assert list(placeholders_in(nwa.Study(circuits=[{**line, "cost": 3e6}]))) == ["circuits"]
    assert list(placeholders_in(nwa.Study(circuits=[{**line, "cost": 3.1e6}]))) == []


def test_many_errors_of_one_kind_become_one():
    errors = [f"circuits.csv, row {row}, bus0: the network has no bus 'x{row}'" for row in range(2, 52)]
    assert merged([*errors, "another"]) == [f"{errors[0]} (and 49 more like this)", "another"]
    assert merged(errors[:3]) == errors[:3]


def test_a_model_that_cannot_fit_is_refused_with_the_keys_that_shrink_it(monkeypatch):
    monkeypatch.setattr(memory, "machine_gigabytes", lambda: 0.1)
    with pytest.raises(nwa.InputError, match=r"days\.count"):
        nwa.plan(grid("A", loads={"A": 1}, plants={"A": (9, 1)}), nwa.Study())


def test_a_first_study_of_few_snapshots_but_many_assets_has_typical_days(run, tmp_path):
    n = grid("A", plants={"A": (9, 1)})
    n.set_snapshots(pd.date_range("2030-01-01", periods=365))
    n.add("Load", "town", bus="A", p_set=pd.Series(range(365), n.snapshots) / 100)
    n.add("Generator", [f"unit {number}" for number in range(300)], bus="A", p_nom=1, marginal_cost=2)
    n.export_to_netcdf(tmp_path / "grid.nc")
    run("init", "grid.nc")
    assert nwa.load(tmp_path / "grid-study")[1].days.count == 8


def test_shed_load_counts_every_vintage_of_a_generator_for_shedding():
    """The line carries 100 MW, so 20 are shed in the first stage and 80 in the second."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 120}, {"A": (500, 10)})
    n.add("Generator", "shed", bus="B", p_nom=50, marginal_cost=10_000, carrier="load")
    first, second = stages(1, 1.5)
    result = nwa.plan(n, nwa.Study(stages=[first, {**second, "capacity": {"shed": 200}}]))
    assert caveats_of(result)["load_shed"].startswith("100.0 MWh")
