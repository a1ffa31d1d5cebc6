"""Study files and tables as people really save them."""

import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from grids import grid
from hypothesis import given
from hypothesis import strategies as st

import pypsa_nwa as nwa
from pypsa_nwa.io.files.numbers import Numbers
from pypsa_nwa.io.files.safe_writing import staged, write_csv
from pypsa_nwa.io.files.tables import read_table
from pypsa_nwa.io.studies.study_tables import StudyTableReader, read_plan

CLEAN = "name,bus0,bus1,x_pu,rating_mw,cost\nfirst,007,北京,0.125,175.5,1500000\nsecond,007,Köln,0.25,80,1250.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def network_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("network") / "grid.nc"
    grid(["007", "北京", "Köln"], loads={"北京": 10}, plants={"007": (50, 1)}).export_to_netcdf(path)
    return path


@pytest.fixture
def load(tmp_path, network_file):
    def with_table(content, keys="", name="circuits.csv"):
        (tmp_path / name.split("#")[0]).write_bytes(content if isinstance(content, bytes) else content.encode())
        text = f"format_version\xa0= 1\nnetwork = '{network_file}'\ncircuits = '{name}'\n{keys}"
        (tmp_path / "study.toml").write_text(text, encoding="utf-8-sig")
        return nwa.load(tmp_path)

    return with_table


def circuits(path, content, names=("007", "北京", "Köln")):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    reader = StudyTableReader(path.parent, names=names)
    rows = reader.records(path.name, nwa.Circuit).rows
    assert reader.problems == []
    return list(rows.values())


def workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "Chinese code page": CLEAN.encode("gb18030"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1500000", "1.500.000").replace("1250,5", "1.250,5"),
    "quoted thousands": CLEAN.replace("1500000", '"1,500,000"'),
    "letter case and spaces": CLEAN.replace("rating_mw", "Rating MW").replace("bus0", "BUS0").replace(",", " , "),
    "empty rows and columns": "\n" + CLEAN.replace("\n", ",,\n,,,,,,,\n"),
    "a title": "Candidates for 2030, draft\n\n" + CLEAN,
    "a comment column": CLEAN.replace("cost\n", "cost,remark\n").replace("1500000", "1500000,ask again"),
    "xlsx": workbook(
        ["Candidates"],
        [],
        CLEAN.split("\n")[0].split(","),
        ["first", "007", "北京", 0.125, 175.5, 1.5e6],
        ["second", "007", "Köln", "0,25", 80, 1250.5],
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_reads_like_the_clean_one(tmp_path, variant):
    rows = circuits(tmp_path / "table.csv", VARIANTS[variant])
    assert rows == circuits(tmp_path / "clean.csv", CLEAN)
    assert rows[0] == {"name": "first", "bus0": "007", "bus1": "北京", "x_pu": 0.125, "rating_mw": 175.5, "cost": 1.5e6}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Größe", "cp1252"),
        ("Düsseldorf", "cp1252"),
        ("上海东", "gbk"),
        ("北京", "gbk"),
        ("서울", "cp949"),
        ("신안성 변전소", "cp949"),
        ("しんじゅく変電所", "cp932"),
    ],
)
def test_a_code_page_is_told_from_the_text_alone(tmp_path, name, encoding):
    content = f"name,bus0,bus1,x_pu,rating_mw,cost\n{name},A,B,1,1,1\n".encode(encoding)
    assert circuits(tmp_path / "table.csv", content, names=())[0]["name"] == name
    assert "set the study's key encoding" in read_table(tmp_path / "table.csv", ["name"]).notes[0]


def test_a_column_of_remarks_beside_profiles_is_noted(tmp_path):
    (tmp_path / "days.csv").write_text("day,days_per_year,hour,load,Remarks\na,1,0,0.5,checked\na,1,1,0.6,\n")
    reader = StudyTableReader(tmp_path)
    assert list(reader.typical_days("days.csv")) == ["day", "days_per_year", "hour", "load"]
    assert "'Remarks' holds text" in reader.notes[0]


def test_an_unclear_code_page_is_asked_for(load):
    content = "name,bus0,bus1,x_pu,rating_mw,cost\nДоме,007,Koln,1,1,1\n".encode("cp1251")
    with pytest.raises(nwa.InputError, match="encoding is not clear"):
        load(content)
    with pytest.raises(nwa.InputError, match="no bus 'Koln'; did you mean 'Köln'"):
        load(content, "encoding = 'cp1251'")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "bus0;bus1;x_pu;rating_mw;cost\n007;Köln;1;100;1.500\n",
            "row 2, column cost: '1.500' could have a decimal mark",
        ),
        ("bus0,bus1,x_pu,rating_mw,cost\n007,Köln,0,1,100,5\n", "row 2: more cells than the header"),
        (CLEAN.replace("175.5", "NaN"), "row 2, column rating_mw: must be a finite number"),
        (CLEAN.replace("80", "-80"), "row 3, column rating_mw: must be greater than 0"),
        (CLEAN.replace("second", "first"), "row 3, column name: the name 'first' is used twice"),
        (CLEAN.replace("rating_mw", "ratng_mw"), "unknown column 'ratng_mw'; did you mean 'rating_mw'"),
        (CLEAN.replace("cost", "cost_mcny"), "the column 'cost' is missing"),
        (CLEAN.replace("cost", "name"), "'name' is there twice"),
        (
            workbook(["bus0", "bus1", "x_pu", "rating_mw", "cost"], ["007", "Köln", 1, 1, "=2*3"]),
            "cell E2: the formula has no saved",
        ),
        (CLEAN + "x,007,Köln,1,1,1\n" * 21_000, "more than the limit of 20,000 rows"),
        ("", "the file is empty"),
    ],
    ids=range(11),
)
def test_a_bad_table_names_its_cause(load, content, message):
    with pytest.raises(nwa.InputError, match=message):
        load(content)


def test_every_problem_is_listed_at_once(load):
    table = CLEAN.replace("175.5", "many") + "third,008,北京,0.1,10,1\nfourth,007,北京,0,10,1\n"
    keys = "max_storage_bulids = 1\n[economics]\ndiscount_rate = 8\n[curtailment_penalty]\nwind = 5\n"
    with pytest.raises(nwa.InputError) as caught:
        load(table, keys)
    assert sorted(caught.value.problems) == [
        "circuits.csv, row 2, column rating_mw: 'many' is not a number",
        "circuits.csv, row 4, column bus0: the network has no bus '008'; did you mean '007'?",
        "circuits.csv, row 5: the reactance is 0, so the circuit's flow would be undefined",
        "curtailment_penalty: no generator has the carrier 'wind'",
        "study.toml, economics.discount_rate: must be less than 1, not '8'",
        "study.toml, max_storage_bulids: unknown key; did you mean 'max_storage_builds'?",
    ]


def test_a_spreadsheet_may_have_changed_a_bus_name(load):
    from pypsa_nwa.horizon.candidates.fitting import fit_study

    content = workbook(["bus0", "bus1", "x_pu", "rating_mw", "cost"], [7, "KÖLN", 1, 1, 1])
    assert fit_study(*load(content, name="book.xlsx#sheet")).circuits[0].name == "007-Köln"


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("ТЭЦ", "cp1251")])
def test_a_text_that_is_not_western_is_not_read_as_such(tmp_path, name, encoding):
    (tmp_path / "t.csv").write_text(f"name\n{name}\n", encoding=encoding)
    with pytest.raises(nwa.InputError, match="key encoding"):
        read_table(tmp_path / "t.csv", ["name"])


def test_a_unit_in_a_header_is_ours_or_is_refused(tmp_path):
    ours = CLEAN.replace("rating_mw,cost", "Rating (MW),cost (EUR)")
    assert circuits(tmp_path / "t.csv", ours) == circuits(tmp_path / "clean.csv", CLEAN)
    for old, new in (("x_pu", "x_pu (%)"), ("cost", "cost [k€]"), ("rating_mw", "rating_mw (kW)")):
        with pytest.raises(nwa.InputError, match="the values must be in"):
            circuits(tmp_path / "t.csv", CLEAN.replace(old, new))


def test_a_name_may_start_like_a_comment(tmp_path):
    (tmp_path / "s.csv").write_text("bus\n#1\n#north\n#later\n# B\n")
    rows = StudyTableReader(tmp_path, names=["#north"]).records("s.csv", nwa.Site).rows
    assert [row["bus"] for row in rows.values()] == ["#1", "#north"]


@pytest.mark.parametrize("date", ["2-Jan", "01. Feb", "1/2/2026", "2026-01-02 00:00:00", "1月2日"])
def test_a_candidate_that_became_a_date_is_found(tmp_path, date):
    (tmp_path / "lines.csv").write_text(f"stage,candidate,bus0,bus1,circuits\n1,{date},1,2,1\n", encoding="utf-8")
    (tmp_path / "storage.csv").write_text("stage,bus,p_mw,e_mwh\n")
    assert read_plan(tmp_path).lines.candidate.tolist() == ["1-2"]


def test_the_key_encoding_holds_for_the_study_file(tmp_path, network_file):
    text = f"format_version = 1\nnetwork = '{network_file}'\nencoding = 'cp1250'\nname = 'Plzeň'\n"
    (tmp_path / "study.toml").write_text(text, encoding="cp1250")
    assert nwa.load(tmp_path)[1].name == "Plzeň"


def test_the_wrong_brackets_are_named(load):
    with pytest.raises(nwa.InputError, match=r"(?s)(?=.*write \[\[storage\]\])(?=.*write \[economics\])"):
        load(CLEAN, "[storage]\nname = 'b'\n[[economics]]\ndiscount_rate = 0.1\n")


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text("format_version = 99\nnetwork = 'x.nc'\n")
    with pytest.raises(nwa.InputError, match="upgrade pypsa-nwa"):
        nwa.load(tmp_path)


@given(st.decimals(-(10**9), 10**9, places=2), st.sampled_from(["", ",", " ", "'"]), st.booleans())
def test_numbers_in_either_convention(value, thousands, continental):
    text = f"{value:,}".replace(",", thousands)
    text = text.translate(str.maketrans(",.", ".,")) if continental else text
    assert Numbers([text], ";").read(text) == float(value)


def test_text_is_no_formula_in_csv_and_reads_back(tmp_path):
    names = ["=1+1", "@x", "-a", "'=b", "-3", "北京"]
    write_csv(pd.DataFrame({"name": names, "value": -1.5}), tmp_path / "t.csv")
    assert "\n=" not in (tmp_path / "t.csv").read_text(encoding="utf-8")
    assert [row["name"] for row in read_table(tmp_path / "t.csv", ["name"]).rows.values()] == names


def test_a_failed_write_leaves_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError), staged(tmp_path / "result") as draft:
        draft.mkdir()
        Path(draft / "half").write_text(str(1 / 0))
    assert list(tmp_path.iterdir()) == []
