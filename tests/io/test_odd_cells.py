"""Cells and columns that mean nothing, or something other than they seem to."""

import openpyxl
import pytest
from grids import grid

import pypsa_nwa as nwa
from pypsa_nwa.io.studies.study_tables import StudyTableReader

HEADER = "name,bus0,bus1,x_pu,rating_mw,cost"


@pytest.fixture(scope="module")
def network_file(tmp_path_factory):
    n = grid(["3", "4", "5"], loads={"4": 10}, plants={"3": (50, 1)})
    n.add("Line", ["3-4", "3-5", "5-3"], bus0="3", bus1=["4", "5", "5"], x=1, s_nom=50)
    path = tmp_path_factory.mktemp("network") / "grid.nc"
    n.export_to_netcdf(path)
    return path


@pytest.fixture
def load(tmp_path, network_file):
    def with_circuits(text):
        (tmp_path / "circuits.csv").write_text(text, encoding="utf-8")
        keys = f"format_version = 2\nnetwork = '{network_file}'\ncircuits = 'circuits.csv'\n"
        (tmp_path / "study.toml").write_text(keys, encoding="utf-8")
        return nwa.load(tmp_path)

    return with_circuits


@pytest.mark.parametrize("blank", ["-", "–", "N/A", "none"])
def test_a_placeholder_is_an_empty_cell_in_every_optional_column(load, blank):
    columns = ["group", "requires", "replaces", "profile", "carrier", "type", "kind", "force", "lifetime"]
    _, study = load(f"{HEADER},{','.join(columns)}\na,3,4,0.1,80,7" + f",{blank}" * len(columns))
    assert study.circuits == (nwa.Circuit(name="a", bus0="3", bus1="4", x_pu=0.1, rating_mw=80, cost=7),)


@pytest.mark.parametrize(("column", "cell"), [("length", "20%"), ("max_new", "200%"), ("group", "#N/A")])
def test_a_cell_that_cannot_mean_what_its_column_does_is_refused(load, column, cell):
    with pytest.raises(nwa.InputError, match=f"row 2, column {column}: '{cell}'"):
        load(f"{HEADER},{column}\na,3,4,0.1,80,7,{cell}")


def test_a_percentage_is_a_factor_but_no_rating(load):
    circuit = load(f"{HEADER},emergency_rating\na,3,4,10%,80,7,120%")[1].circuits[0]
    assert (circuit.x_pu, circuit.emergency_rating) == (0.1, 1.2)
    with pytest.raises(nwa.InputError, match="'120%' is a percentage, and the value must be in MW"):
        load(f"{HEADER}\na,3,4,0.1,120%,7")


def test_a_workbook_shows_a_percentage_by_its_format(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), ["a", 3, 4, 0.1, 80, 7], ["b", 3, 4, 0.1, 1.2, 7]):
        book.active.append(row)
    book.active["D2"].number_format = book.active["E3"].number_format = "0.0%"
    book.save(tmp_path / "book.xlsx")
    reader = StudyTableReader(tmp_path)
    assert nwa.Circuit(**reader.records("book.xlsx", nwa.Circuit).rows[2]).x_pu == 0.1
    assert reader.problems == [
        "book.xlsx, row 3, column rating_mw: '120%' is a percentage, and the value must be in MW"
    ]


@pytest.mark.parametrize("date", ["04-Mar", "3. Apr", "2026-03-04 00:00:00", "3/4/2026"])
def test_names_that_became_dates_are_found_again(load, date):
    _, study = load(f"{HEADER},replaces,requires\n{date},3,4,0.1,80,7,{date},\nb,4,5,0.1,80,7,,{date}")
    first, second = study.circuits
    assert (first.name, first.replaces, second.requires) == ("3-4", "3-4", "3-4")


def test_a_date_that_two_branches_fit_is_refused_as_a_date(load):
    with pytest.raises(nwa.InputError, match=r"'05-Mar'.*a spreadsheet may have made this date"):
        load(f"{HEADER},replaces\na,3,5,0.1,80,7,05-Mar")


def folder(tmp_path, **tables):
    for name, text in {"buses": "name,v_nom\nA,110\nB,110", **tables}.items():
        (tmp_path / f"{name.replace('__', '-')}.csv").write_text(text, encoding="utf-8")
    return nwa.load(tmp_path)[0]


def test_placeholders_in_a_networks_tables_are_empty(tmp_path):
    n = folder(tmp_path, lines="name,bus0,bus1,x,s_nom,s_max_pu,type,active\nL,A,B,1,50,70%,-,n/a")
    assert n.lines.loc["L", ["s_max_pu", "type", "active"]].tolist() == [0.7, "", True]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"loads": "name,bus,p_set\nd,A,80%"}, "must be in MW"),
        ({"loads": "name,bus\nd,A", "loads__p_set": "snapshot,d\n0,80%"}, "must be in MW"),
        ({"buses": "Knoten,kV,Art,Min,Max\n7,20,Generator,1,1"}, "the header has 'Knoten', 'kV'"),
        ({"loads": "Site,At,Kind,Peak\nd,A,Bus,5"}, "the header has 'Site', 'At'"),
    ],
)
def test_a_networks_foreign_cells_and_headers_are_named(tmp_path, tables, message):
    with pytest.raises(nwa.InputError, match=message):
        folder(tmp_path, **tables)


def test_a_file_with_scenarios_is_refused(tmp_path):
    n = grid(["A"], loads={"A": 10}, plants={"A": (50, 1)})
    n.set_scenarios({"dry": 0.3, "wet": 0.7})
    n.export_to_netcdf(tmp_path / "grid.nc")
    with pytest.raises(nwa.InputError, match="scenarios 'dry', 'wet'"):
        nwa.load(tmp_path / "grid.nc")


def test_a_name_that_only_starts_like_a_month_stays(load):
    assert load(f"{HEADER}\nMain 03,3,5,0.1,80,7")[1].circuits[0].name == "Main 03"
