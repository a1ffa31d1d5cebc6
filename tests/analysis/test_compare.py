"""The modes side by side, and what each project is worth."""

import json

import pandas as pd
import pytest
from grids import deferral_case
from shared_cases import LATE, costing

import pypsa_nwa as nwa
from pypsa_nwa.analysis.compare import saving


@pytest.mark.slow
def test_compare_gives_each_modes_cost_and_what_storage_defers(run, saved, tmp_path):
    code, out, _ = run("compare", saved / "study.nc", "--out", "compared")
    folder = tmp_path / "compared"
    assert code == 0
    totals = {
        mode: json.loads((folder / mode / "summary.json").read_text())["total_cost"]
        for mode in ("coordinated", "lines-only", "static")
    }
    assert totals == pytest.approx({"coordinated": 250 + LATE, "lines-only": 1000, "static": 1000})
    figures = json.loads((folder / "comparison.json").read_text())
    assert figures["synergy"] == pytest.approx(dict.fromkeys(("value", "low", "high"), 1 - (250 + LATE) / 1000))
    assert figures["non_wires"] == pytest.approx(
        {"wires": 1000 - LATE, "curtailment": 0, "other": 0, "storage": 250, "net": 750 - LATE}, abs=1e-6
    )
    assert pd.read_csv(folder / "non_wires.csv").iloc[0].tolist() == [
        "AB",
        "deferred",
        2030,
        2035,
        5,
        pytest.approx(1000 - LATE),
    ]
    values = pd.read_csv(folder / "project_values.csv").set_index("project")
    assert values.unserved_mwh.to_dict() == pytest.approx({"AB": 40 * 365 * 5, "battery at B": 10 * 365 * 5})
    assert values.net_value.isna().all()
    assert "Synergy index" in out
    assert "Storage as a non-wires alternative" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_project_is_worth_the_cost_that_it_saves():
    n, study = deferral_case()
    n.add("Generator", "diesel", bus="B", p_nom=100, marginal_cost=2)
    values = nwa.project_values(nwa.plan(n, study)).set_index("project")
    five_years = sum(1.1**-year for year in range(5))
    assert values.added_operating_cost["battery at B"] == pytest.approx(10 * 2 * 365 * five_years)
    assert values.net_value["AB"] == pytest.approx(40 * 2 * 365 * five_years / 1.1**5 - LATE)


def test_the_range_of_a_saving_follows_from_the_bounds(planned):
    cheap, dear = costing(planned, 80, 72), costing(planned, 100, 90)
    assert saving(cheap, dear) == pytest.approx((0.2, 1 - 80 / 90, 0.28))
    assert saving(cheap, dear, dearer_is_exact=True) == pytest.approx((0.2, 0.2, 0.28))
    assert saving(cheap, costing(planned, 100, 70)).low == 0
