"""The result folder keeps its format, and folders of earlier releases still open."""

import json
from pathlib import Path

import pandas as pd
import pytest

import pypsa_nwa as nwa


def test_the_result_folder_keeps_its_contract(saved, planned):
    summary = json.loads((saved / "summary.json").read_text())
    assert (summary["format_version"], summary["status"]) == (1, "optimal")
    assert list(summary["costs"]) == ["lines", "storage", "curtailment", "generation", "unserved"]
    assert summary["gap"] == pytest.approx(1 - summary["lower_bound"] / summary["total_cost"], abs=1e-9)
    assert list(pd.read_csv(saved / "lines.csv"))[:5] == ["stage", "candidate", "bus0", "bus1", "circuits"]
    assert list(pd.read_csv(saved / "storage.csv"))[:5] == ["stage", "bus", "technology", "p_mw", "e_mwh"]
    opened = nwa.load_result(saved)
    for name in ("lines", "storage", "stages", "curtailment", "prices"):
        pd.testing.assert_frame_equal(
            getattr(opened, name),
            getattr(planned, name),
            check_dtype=False,
            check_column_type=False,
            check_index_type=False,
        )
    assert opened.study == planned.study


def test_what_the_first_release_wrote_still_opens():
    folder = Path(__file__).parents[1] / "fixtures" / "format_1"
    result = nwa.load_result(folder / "result")
    assert nwa.validate(folder / "result").problems == ()
    assert (result.total_cost, len(result.replay.days)) == (pytest.approx(250 + 1000 / 1.1**5), 4)
    assert nwa.evaluate(*nwa.load(folder / "study"), result).total_cost == pytest.approx(result.total_cost)


@pytest.mark.slow
def test_a_study_and_a_result_with_everything_of_version_2_open():
    folder = Path(__file__).parents[1] / "fixtures" / "format_2"
    result, (n, study) = nwa.load_result(folder / "result"), nwa.load(folder / "study")
    assert nwa.validate(folder / "result").problems == ()
    assert (set(result.lines.candidate), len(result.days)) == ({"sensors", "cable"}, 4)
    assert min(len(result.flexibility), len(result.storage), len(result.security.responses)) > 0
    assert (study.futures[1].set, study.stages[0].budget) == ({"stages.2.load_factor": 1.3}, 5e6)
    assert nwa.evaluate(n, study, result).total_cost == pytest.approx(result.total_cost, rel=1e-4)


@pytest.mark.slow
def test_a_study_and_a_result_with_everything_of_version_3_open():
    """Either line alone must serve the second day's 130 MW, less the farm's 10 and the lake's two days of 2 MW."""
    folder = Path(__file__).parents[1] / "fixtures" / "format_3"
    result, (n, study) = nwa.load_result(folder / "result"), nwa.load(folder / "study")
    assert nwa.validate(folder / "result").problems == ()
    assert [*result.storage.p_mw, *result.storage.e_mwh] == pytest.approx([16, 16 * 24])
    assert (study.storage[0].cycle, study.security.lost_load_mw) == ("year", 5)
    assert nwa.evaluate(n, study, result).total_cost == pytest.approx(result.total_cost)
