"""A result folder opens only if its files belong together."""

import shutil

import pandas as pd
import pytest

import pypsa_nwa as nwa


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


@pytest.mark.parametrize("name", ["lines.csv", "storage.csv", "costs.csv", "prices.csv", "network.nc", "details.json"])
def test_a_file_cut_short_is_named(copy, name):
    data = (copy / name).read_bytes()
    (copy / name).write_bytes(data.split(b"\n")[0] if name.endswith(".csv") else data[: len(data) // 2])
    with pytest.raises(nwa.InputError, match=name):
        nwa.load_result(copy)


def test_a_swapped_network_is_named(copy):
    shutil.copy(copy / "network.nc", copy / "study.nc")
    with pytest.raises(nwa.InputError, match=r"study\.nc is not the file"):
        nwa.load_result(copy)


def test_an_edited_cost_or_status_is_named(copy):
    pd.read_csv(copy / "costs.csv").assign(total=7).to_csv(copy / "costs.csv", index=False)
    (copy / "summary.json").write_text((copy / "summary.json").read_text().replace('"optimal"', '"feasible"'))
    (copy / "assets.csv").unlink()
    with pytest.raises(nwa.InputError, match=r"(?s)on status.*assets.csv is missing.*costs.csv, row 2, column total"):
        nwa.load_result(copy)


def test_tables_that_a_spreadsheet_saved_again_still_open(copy, planned):
    for file in copy.glob("*.csv"):
        pd.read_csv(file).round(2).to_csv(file, index=False, sep=";", decimal=",", lineterminator="\r\n")
    assert nwa.load_result(copy).total_cost == pytest.approx(planned.total_cost)


def test_a_result_opens_although_its_network_would_now_be_refused(saved, planned, monkeypatch):
    monkeypatch.setattr(
        "pypsa_nwa.io.studies.study_checks.network_problems", lambda n, study: ["a rule of a later release"]
    )
    assert nwa.load_result(saved).total_cost == pytest.approx(planned.total_cost)
