"""CSV folders and workbooks of a network, as people type and edit them."""

import pandas as pd
import pytest

import pypsa_nwa as nwa

T0, T1 = "2030-01-02 00:00:00", "2030-01-02 01:00:00"
LINES = "name,bus0,bus1,x,s_nom\n"
CLEAN = {
    "buses.csv": "name,v_nom\nA,110\nB,110\n",
    "lines.csv": LINES + "old,A,B,12,100\n",
    "generators.csv": "name,bus,p_nom,marginal_cost\ngas,A,500,45\n",
    "loads.csv": "name,bus\ntown,B\n",
    "snapshots.csv": f",snapshot,objective\n0,{T0},2\n1,{T1},3\n",
    "loads-p_set.csv": ",town\n0,60\n1,90\n",
}


def load(folder, changes):
    for name, text in {**CLEAN, **changes}.items():
        if text is not None:
            (folder / name).write_text(text, encoding="utf-8")
    return nwa.load(folder)[0]


@pytest.mark.parametrize(
    "changes",
    [
        {"lines.csv": None, "Lines.CSV": "Name,Bus0,Bus1,X (Ω),s_nom [MW]\nold,a,b,12,100\n# gone,A,B,1,1\n"},
        {"loads-p_set.csv": None, "Loads_p_set.csv": f"Demand\ntime,Town (MW)\n{T1},90\n2030-01-02T00:00,60\n"},
        {"loads-p_set.csv": "time;town\n02.01.2030 01:00;90\n02.01.2030 00:00;60,0\n"},
        {"loads-p_set.csv": "town\n60\n90\n", "loads.csv": "name,bus,p_set\ntown,B,\n"},
        {"snapshots.csv": f",Snapshot,Objective\n1,{T1},3\n0,{T0},2\n"},
        {"generators.csv": ",name,bus,p_nom_mw,marginal_cost (EUR/MWh),p_max_pu\n0,gas,A,500,45,\n"},
    ],
)
def test_an_edited_folder_reads_like_the_clean_one(tmp_path, changes):
    n = load(tmp_path, changes)
    assert n.lines[["bus0", "bus1", "x", "s_nom"]].to_numpy().tolist() == [["A", "B", 12, 100]]
    assert n.generators.loc["gas", ["p_nom", "marginal_cost", "p_max_pu"]].tolist() == [500, 45, 1]
    assert n.loads_t.p_set.town.to_dict() == {pd.Timestamp(T0): 60, pd.Timestamp(T1): 90}
    assert n.snapshot_weightings.objective.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("lines.csv", LINES + "old,A,B,12,n/a\n", "lines.csv, row 2, column s_nom: a value is needed"),
        ("lines.csv", LINES + "old,A,B,12,1,200\n", "row 2: more cells"),
        ("lines.csv", "name,bus0,bus1,x,s_nom,,\nold,A,B,12,1,200,\n", "row 2, column 6: '200' has no header"),
        ("lines.csv", LINES + ",A,B,12,100\n", "row 2, column name: the name is empty"),
        ("lines.csv", LINES + "old,A,C,12,100\n", "row 2, column bus1: the network has no bus 'C'"),
        ("lines.csv", "name,bus0,bus1,x (p.u.),s_nom\nold,A,B,1,100\n", "give 'x' in Ohm"),
        ("loads.csv", "name,bus,p_set_kw\ntown,B,8\n", "must be in MW, not in kw"),
        ("generators.csv", "name,bus,capital_cost (k€/MW)\ngas,A,5\n", "not in k€/MW"),
        ("generators.csv", "name,bus,efficiency %\ngas,A,50\n", "not in %"),
        ("generators.csv", "name,bus,marginal_costs\ngas,A,5\n", "did you mean 'marginal_cost'"),
        ("transformer.csv", LINES, "did you mean 'transformers'"),
        ("loads-p_set.csv", ",twon\n0,60\n1,90\n", "has no 'twon'"),
        ("loads-p_set.csv", ",town,city\n0,60,1\n1,90,1\n", "column city: loads has no 'city'"),
        ("loads-p_set.csv", ",town (kW)\n0,60\n1,90\n", "must be in MW, not in kW"),
        ("loads-p_set.csv", ",town\n0,60\n1,\n", "row 3, column town: a value is needed"),
        ("loads-p_set.csv", f"time,town\n{T0},60\n{T0},90\n", "row 3, column time: the snapshot .* is also in row 2"),
        ("loads-p_set.csv", f"time,town\n{T0},60\n", f"no row for the snapshots '{T1}'"),
        ("lines.csv", "", "lines.csv: the file is empty"),
    ],
    ids=range(18),
)
def test_a_fault_is_named(tmp_path, file, text, message):
    with pytest.raises(nwa.InputError, match=message):
        load(tmp_path, {file: text})


def test_a_workbook_without_snapshots_takes_them_from_its_series(tmp_path):
    with pd.ExcelWriter(tmp_path / "n.xlsx") as book:
        pd.DataFrame({"name": ["A"]}).to_excel(book, sheet_name="Buses")
        pd.DataFrame({"name": ["town"], "bus": "A"}).to_excel(book, sheet_name="Loads", index=False)
        pd.DataFrame({"town": [90, 60]}, pd.to_datetime([T1, T0])).to_excel(book, sheet_name="loads-p_set")
    n = nwa.load(tmp_path / "n.xlsx")[0]
    assert n.loads_t.p_set.town.tolist() == [60, 90]
    assert "counts as one hour" in n.meta["nwa_notes"][0]


def test_a_constraint_needs_no_bus_and_a_carrier_no_name(tmp_path):
    limits = "name,sense,constant,carrier_attribute\nco2,<=,1000,co2_emissions\n"
    n = load(tmp_path, {"global_constraints.csv": limits, "carriers.csv": "name,co2_emissions\ngas,0.2\n,0\n"})
    assert (n.global_constraints.constant.co2, n.carriers.co2_emissions.to_dict()) == (1000, {"gas": 0.2})
