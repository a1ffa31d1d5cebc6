"""PyPSA's own files keep their names and series."""

import numpy as np
import pandas as pd
import pytest
from grids import grid

import pypsa_nwa as nwa


@pytest.mark.parametrize("time", ["numbers", "periods"])
@pytest.mark.parametrize("form", ["nc", "csv", "continental csv", "xlsx"])
@pytest.mark.slow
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
