"""Networks from PyPSA's files, pandapower and MATPOWER."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from grids import grid

import pypsa_nwa as nwa

pandas_2 = pytest.mark.skipif(not pd.__version__.startswith("2"), reason="pandapower builds such nets only on pandas 2")


def substation():
    net = pp.create_empty_network()
    a, b, b2, c, mv, lv, far, dead = (pp.create_bus(net, kv) for kv in (110, 110, 110, 110, 20, 10, 20, 20))
    pp.create_ext_grid(net, a)
    cable = "N2XS(FL)2Y 1x300 RM/35 64/110 kV"
    for start, end, more in (
        (a, b, {"parallel": 2}),
        (a, c, {}),
        (b2, c, {"name": "tie"}),
        (a, b2, {}),
        (a, c, {"in_service": False}),
    ):
        pp.create_line(net, start, end, 10 + start + end, cable, **more)
    pp.create_switch(net, b, b2, "b")
    pp.create_switch(net, a, c, "b", closed=False)
    pp.create_switch(net, a, 3, "l", closed=False)
    pp.create_switch(net, b, c, "b", z_ohm=8)
    pp.create_transformer3w(net, b, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    pp.create_transformer_from_parameters(
        net,
        c,
        far,
        40,
        115,
        21,
        0.3,
        12,
        30,
        0.1,
        shift_degree=2,
        tap_side="lv",
        tap_neutral=0,
        tap_pos=-2,
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
        parallel=2,
    )
    pp.create_line(net, mv, far, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=3)
    pp.create_impedance(net, a, c, 0.01, 0.2, 100)
    for bus, mw in ((mv, 12), (lv, 15), (far, 9), (b2, 20), (dead, 5)):
        pp.create_load(net, bus, mw, scaling=0.9)
    net.bus.loc[dead, "in_service"] = False
    pp.create_sgen(net, far, 4)
    pp.create_storage(net, lv, 2, 10)
    pp.create_shunt(net, c, 1, p_mw=0.5)
    return net


@pytest.mark.parametrize(
    "case", ["case9", "case24_ieee_rts", "case118", "case300", pytest.param("substation", marks=pandas_2)]
)
def test_our_flows_are_pandapowers(case):
    net = substation() if case == "substation" else getattr(pandapower.networks, case)()
    for units in (net.gen, net.sgen):
        units["controllable"] = False
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    before = pp.to_json(net)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(line_capacity=10))
    assert pp.to_json(net) == before
    pp.rundcpp(net, numba=False)
    n = result.network
    lines, transformers = (
        series.p0.iloc[0].reindex(static.index).fillna(0)
        for series, static in ((n.lines_t, n.lines), (n.transformers_t, n.transformers))
    )
    assert lines.to_numpy()[: len(net.line)] == pytest.approx(net.res_line.p_from_mw.fillna(0).to_numpy(), abs=1e-4)
    windings = [net.res_trafo.p_hv_mw, net.res_trafo3w.p_hv_mw, -net.res_trafo3w.p_mv_mw, -net.res_trafo3w.p_lv_mw]
    assert transformers.to_numpy() == pytest.approx(np.concatenate(windings), abs=1e-4)
    assert nwa.validate(result).problems == ()
    assert len(result.notes) == len(set(result.notes)) > 0


@pandas_2
def test_names_ratings_and_status_survive_json(tmp_path):
    pp.to_json(substation(), str(tmp_path / "net.json"))
    n, _ = nwa.load(tmp_path / "net.json")
    assert n.lines.active[["line 0", "tie", "line 3", "line 4"]].tolist() == [True, True, False, False]
    assert n.lines.s_nom["line 0"] == pytest.approx(2 * 3**0.5 * 110 * 0.588)
    assert n.transformers.s_nom.to_dict() == {"trafo 0": 80, "trafo3w 0 hv": 63, "trafo3w 0 mv": 25, "trafo3w 0 lv": 38}
    assert "Closed switches merge these buses into their neighbours: '2'." in n.meta["nwa_notes"]


def test_limits_and_costs_are_kept():
    n = nwa.from_pandapower(pandapower.networks.case9())
    unit = n.generators.loc["gen 0"]
    assert (unit.p_nom, unit.p_nom * unit.p_min_pu, unit.marginal_cost) == pytest.approx((300, 10, 1.2 + 0.085 * 310))
    assert any("mean slope" in note and "'gen 0'" in note for note in n.meta["nwa_notes"])


CASE = """function mpc = odd
%% a base kV of 0, a rateA of 0, a transformer of ratio 1, a shifter out of service
mpc.version = '2';
mpc.baseMVA = 200;
mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 2, 1, 140, 0, 10, 0, 1, 1, 0, 0, 1, 1.1, 0.9];
mpc.gen = [
    1 0 0 9 -9 1 100 1 500 0;  % the only one that runs
    2 0 0 9 -9 1 100 0 500 0;
];
mpc.gencost = [1 0 0 2 0 0 100 300; 2 0 0 2 1 0 0 0];
mpc.branch = [
    1 2 0 0.2 0 0  0 0 1   0 1 -360 360;
    1 2 0 0.1 0 30 0 0 2   0 1 -360 360;
    1 2 0 0.2 0 99 0 0 1  10 0 -360 360;
];
%column_names% f_bus t_bus br_x rate_a construction_cost
mpc.ne_branch = [1 2 0.2 50 7; 1 2 0.2 50 7; 1 2 0.2 50 7; 1 2 0.2 50 7];
"""


def test_odd_but_legal_matpower_data(tmp_path):
    (tmp_path / "odd.m").write_text(CASE)
    result = nwa.plan(*nwa.load(tmp_path / "odd.m"))
    assert result.total_cost == pytest.approx(3 * 7 + 150 * 3)
    assert result.network.transformers_t.p0.iloc[0, :2].tolist() == pytest.approx([30, 30])
    assert nwa.validate(result).problems == ()
    assert all(any(word in note for note in result.notes) for word in ("base voltage", "rateA", "shunt 2"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("%column", "mpc.branch(:, 4) = mpc.branch(:, 4) / 100;\n%column", "line 16: .* not plain data"),
        ("1 2 0 0.1", "1 5 0 0.1", "mpc.branch, row 2: there is no bus 5"),
        ("[1 2 0.2 50", "[1 2 -0.3 0", "ne_branch, row 1: nothing in this case bounds the flow"),
        ("[1 0 0 2 0", "[1 0 0 3 0", "gencost, row 1: 6 finite numbers"),
        ("[1 0 0 2 0", "[3 0 0 2 0", "gencost, row 1: a cost starts with its model"),
        ("2   0 1 -360 360", "2   0 1 30 -30", "branch, row 2: angmin is above angmax"),
        ("= 200", "= 0", "baseMVA must be one number above 0"),
        ("%column", "mpc.bus = [];\n%column", "mpc.bus is empty"),
        ("140,", "NaN,", "mpc.bus, row 2, column pd"),
    ],
)
def test_a_matpower_file_that_would_be_misread_is_refused(tmp_path, old, new, message):
    (tmp_path / "odd.m").write_text(CASE.replace(old, new))
    with pytest.raises(nwa.InputError, match=message):
        nwa.load(tmp_path / "odd.m")


@pytest.mark.parametrize("time", ["numbers", "periods"])
@pytest.mark.parametrize("form", ["nc", "csv", "continental csv", "xlsx"])
def test_pypsas_own_files_keep_names_and_series(tmp_path, form, time):
    n = grid(["007", "1"], steps=3)
    if time == "periods":
        n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
        n.investment_periods = [2030, 2040]
        n.investment_period_weightings["objective"] = [1.0, 0.5]
    n.snapshot_weightings.objective = 2.5
    n.add("Line", "01", bus0="007", bus1="1", x=0.125, s_nom=50, active=False)
    n.add("Load", "007", bus="007", p_set=pd.Series(np.arange(len(n.snapshots)) + 0.5, n.snapshots))
    n.add("Generator", "NA", bus="1", carrier="wind", p_nom=10, profile="coast")
    path = tmp_path / f"grid.{form}"
    {"nc": n.export_to_netcdf, "xlsx": n.export_to_excel}.get(form, n.export_to_csv_folder)(path)
    for file in path.glob("[bgls]*.csv") if form == "continental csv" else ():
        file.write_text(file.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    read, _ = nwa.load(path)
    assert read.snapshots.tolist() == n.snapshots.tolist()
    assert read.lines[["bus0", "bus1", "x", "active"]].to_dict("index") == {
        "01": {"bus0": "007", "bus1": "1", "x": 0.125, "active": False}
    }
    assert read.loads_t.p_set["007"].tolist() == n.loads_t.p_set["007"].tolist()
    assert read.generators.loc["NA", ["carrier", "profile"]].tolist() == ["wind", "coast"]
    assert read.snapshot_weightings.to_numpy().tolist() == n.snapshot_weightings.to_numpy().tolist()
    assert read.investment_period_weightings.objective.tolist() == n.investment_period_weightings.objective.tolist()


def test_the_names_of_a_pypsa_table_need_not_come_first(tmp_path):
    (tmp_path / "buses.csv").write_bytes("v_nom,Name\n110,Bad\xa0Kösen\n20,B\n".encode("cp1252"))
    n, _ = nwa.load(tmp_path)
    assert n.buses.v_nom.to_dict() == {"Bad Kösen": 110, "B": 20}
    assert "read as cp1252" in n.meta["nwa_notes"][0]


def test_rts_gmlc(public):
    n = nwa.from_rts_gmlc(public / "rts_gmlc")
    assert (len(n.buses), len(n.lines) + len(n.transformers), len(n.links), len(n.snapshots)) == (73, 120, 1, 8784)
    assert n.loads_t.p_set.iloc[0].sum() == pytest.approx(985.0197922 + 1102.675901 + 1249.636191)
    assert n.generators_t.p_max_pu["309_WIND_1"].iloc[0] * n.generators.p_nom["309_WIND_1"] == pytest.approx(142.8)
    heat_rate = 0.4 * 13.114 + 0.2 * (9.456 + 9.476 + 10.352)
    assert n.generators.marginal_cost["101_CT_1"] == pytest.approx(heat_rate * 10.3494)
    assert n.lines.length["A2"] == pytest.approx(55 * 1.609344)
