"""UCTE and CGMES files, against pandapower's own power flow and against arithmetic."""

import math
import shutil
import zipfile

import pandapower as pp
import pandas as pd
import pytest

import pypsa_nwa as nwa

pytestmark = [
    pytest.mark.skipif(not pd.__version__.startswith("2"), reason="pandapower builds nets only on pandas 2"),
    pytest.mark.filterwarnings("ignore"),
]


def node(code, name="", kind=0, load=0, generation=0, reactive="0"):
    volts = "380.00" if kind else ""
    return f"{code} {name:12} 0 {kind} {volts:>6} {load:7} {reactive:>7} {-generation:7} {0:7}"


def line(start, end, ohm, amperes, name, status=0):
    return f"{start} {end} {name[-1]} {status} {0.1:6} {ohm:6} {0.0:8} {amperes:>6} {name}"


A, B, C, D = "DAAAAA11", "DBBBBB11", "DCCCCC11", "DCCCCC21"
UCTE = [
    "##C 2007.05.01",
    "##N",
    "##ZDE",
    node(A, "North", kind=3),
    node(B, "Köln", load=300),
    node(C, "Köln", kind=2, generation=50),
    node(D, load=80),
    "##L",
    line(A, B, 10.0, 1000, "rated 1"),
    line(A, B, 20.0, "", "blank 2"),
    line(A, C, 15.0, 9999, "nines 3"),
    line(B, C, 30.0, 500, "equal 4", status=1),
    "##T",
    f"{D} {C} 1 0 220.0 380.0 400.0 0.1000 12.000 0.000000 0.0000        step",
]


def load_ucte(tmp_path, rows):
    (tmp_path / "grid.uct").write_text("\n".join(rows) + "\n", encoding="utf-8")
    return nwa.load(tmp_path / "grid.uct")[0]


def assert_flows_equal(n, net):
    pp.rundcpp(net)
    units = pd.concat([net.res_gen.p_mw, net.res_sgen.p_mw])
    n.generators["p_set"] = units.to_numpy()
    n.lpf()
    lines = [*net.res_line.p_from_mw, *net.res_impedance.p_from_mw]
    assert n.lines_t.p0.iloc[0].tolist() == pytest.approx(lines, abs=1e-5)
    assert n.transformers_t.p0.iloc[0].tolist() == pytest.approx(net.res_trafo.p_hv_mw.tolist(), abs=1e-5)


def notes_on(n, name):
    return " ".join(text for text in n.meta["nwa_notes"] if f"'{name}'" in text)


def test_ucte_has_pandapowers_flows_and_the_files_ratings(tmp_path):
    from pandapower.converter.ucte.from_ucte import from_ucte

    n = load_ucte(tmp_path, UCTE)
    assert n.buses.index.tolist() == [A, B, C, D]
    mw_per_ka = math.sqrt(3) * 380
    assert n.lines.s_nom.tolist() == pytest.approx([mw_per_ka, math.inf, 9.999 * mw_per_ka, mw_per_ka / 2])
    assert n.transformers.s_nom.tolist() == [400]
    assert "placeholder" in notes_on(n, "blank 2") and "placeholder" in notes_on(n, "nines 3")
    assert notes_on(n, "rated 1") == notes_on(n, "equal 4") == ""
    assert_flows_equal(n, from_ucte(str(tmp_path / "grid.uct")))


def test_a_ucte_load_without_reactive_power_stays(tmp_path):
    rows = ["a title", *UCTE[1:4], "", node(B, "South", load=300, reactive=""), *UCTE[7:9]]
    n = load_ucte(tmp_path, rows)
    assert n.loads.groupby("bus").p_set.sum().to_dict() == {"South": 300}
    circuit = nwa.Circuit(bus0=A, bus1=B, x_pu=0.1, rating_mw=100, cost=1)
    assert nwa.plan(n, nwa.Study(circuits=[circuit])).total_cost == 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["hello"], "no UCTE file"),
        (UCTE[:4] + UCTE[5:], f"there is no node '{B}'"),
        ([row.replace("  300", " lots") for row in UCTE], "cannot read this as a UCTE file.*lots"),
    ],
)
def test_a_faulty_ucte_file_is_refused(tmp_path, rows, message):
    with pytest.raises(nwa.InputError, match=message):
        load_ucte(tmp_path, rows)


@pytest.fixture
def cgmes(public):
    paths = [public / "more" / name for name in ("cgmes_small.zip", "cgmes_small_bd.zip")]
    if not paths[0].exists():
        pytest.skip("the CGMES sample is absent from the public data")
    return paths


@pytest.mark.slow
def test_cgmes_has_pandapowers_flows_wherever_its_boundary_is(cgmes, tmp_path):
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in cgmes:
            archive.write(path, f"deep/down/{path.name}")
    net = from_cim(list(map(str, cgmes)))
    for path in (cgmes[0], tmp_path / "all.zip"):
        n, _ = nwa.load(path)
        assert any("1,000 A" in text and "placeholder" in text for text in n.meta["nwa_notes"])
        assert_flows_equal(n, net)


def test_half_a_cgmes_model_is_refused_with_what_it_lacks(cgmes, tmp_path):
    with pytest.raises(nwa.InputError, match="only a boundary set"):
        nwa.load(cgmes[1])
    with pytest.raises(nwa.InputError, match="put its boundary set"):
        nwa.load(shutil.copy(cgmes[0], tmp_path))
    with zipfile.ZipFile(cgmes[0]) as whole, zipfile.ZipFile(tmp_path / "part.zip", "w") as part:
        for name in whole.namelist():
            if "SSH" not in name:
                part.writestr(name, whole.read(name))
    with pytest.raises(nwa.InputError, match=r"\(SSH\) is missing"):
        nwa.load(tmp_path / "part.zip")


@pytest.mark.parametrize(
    ("name", "way"),
    [("a.RAW", "psse2mpc"), ("a.sav", "as .raw"), ("a.pfd", "from_pfd"), ("a.dgs", "CGMES"), ("a.zip", "readable zip")],
)
def test_a_format_that_is_not_read_names_the_way_out(tmp_path, name, way):
    (tmp_path / name).write_text("0, 100.0, 33")
    with pytest.raises(nwa.InputError, match=way):
        nwa.load(tmp_path / name)
