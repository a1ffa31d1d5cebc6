"""A solved plan is kept, whatever fails after it."""

import errno
from pathlib import Path

import pandas as pd
import pytest
from grids import grid

import pypsa_nwa as nwa
from pypsa_nwa.io.results import checkpoint, folder, saving

COST = 250 + 1000 / 1.1**5


def failing(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


def test_odd_columns_and_series_survive(tmp_path):
    n = grid("ABC", loads={"A": 80}, plants={"A": (100, 10), "B": (1, 1), "C": (1, 1)}, steps=2)
    columns = {"owned": [True, None, False], "note": ["x", 3, None], "EUR/t": pd.array([1, None, 2], "Int64")}
    for name, values in columns.items():
        n.generators[name] = values
    n.generators["p_max_pu"] = 0.5
    n.generators_t.p_max_pu["plant A"] = 1.0
    nwa.save_study(n, nwa.Study(), tmp_path / "study.nc")
    read = nwa.load(tmp_path / "study.nc")[0]
    assert (read.generators.owned.tolist(), read.generators.note.tolist()) == ([True, False, False], ["x", "3", ""])
    assert read.generators.EUR_t.sum() == 3
    assert read.get_switchable_as_dense("Generator", "p_max_pu").iloc[0].tolist() == [1, 0.5, 0.5]
    assert n.generators.note.tolist() == ["x", 3, None]


def test_a_line_of_an_edited_standard_type_keeps_its_reactance(tmp_path):
    n, kind = grid("AB", loads={"B": 1}, plants={"A": (5, 1)}), "243-AL1/39-ST1A 110.0"
    n.line_types.loc[kind, "x_per_length"] = 9
    n.add("Line", "AB", bus0="A", bus1="B", type=kind, length=2, s_nom=5)
    nwa.save_study(n, nwa.Study(), tmp_path / "study.nc")
    read = nwa.load(tmp_path / "study.nc")[0]
    read.calculate_dependent_values()
    assert (read.lines.x.item(), len(read.line_types), n.lines.type.item()) == (18, len(n.line_types) + 1, kind)


@pytest.mark.parametrize(("step", "code"), [("check_result", 1), ("render_page", 0)])
@pytest.mark.slow
def test_the_folder_is_written_without_its_check_or_report(run, saved, tmp_path, monkeypatch, step, code):
    monkeypatch.setattr(saving, step, failing(KeyError("odd")))
    found, out, _ = run("plan", saved, "--out", "out")
    assert (found, "NOT CHECKED" in out, (tmp_path / "out" / "report.html").exists()) == (code, bool(code), bool(code))
    assert nwa.load_result(tmp_path / "out").total_cost == pytest.approx(COST)


@pytest.mark.parametrize(
    ("command", "plan"), [("plan", "."), ("compare", "coordinated"), ("sweep --values 1", "1-coordinated")]
)
@pytest.mark.slow
def test_a_full_disk_leaves_the_plan(run, saved, tmp_path, monkeypatch, command, plan):
    monkeypatch.setattr(folder, "write_netcdf", failing(OSError(errno.ENOSPC, "No space left on device")))
    code, out, (error,) = run(*command.split(), saved, "--out", "out")
    assert (code, "10.0 MW, 10.0 MWh" in out, "No space" in error, "out-plan" in error) == (2, True, True, True)
    assert not list(tmp_path.glob("out/**/*.csv"))
    assert ("out.checkpoint.xlsx" in error) == (tmp_path / "out.checkpoint.xlsx").exists() == (command == "plan")
    assert nwa.evaluate(*nwa.load(saved), tmp_path / "out-plan" / plan).total_cost == pytest.approx(COST)


@pytest.mark.slow
def test_a_damaged_and_locked_checkpoint_ends_no_run(run, saved, tmp_path, monkeypatch):
    (tmp_path / "out.checkpoint.xlsx").write_bytes(b"PK half a workbook")
    locked = failing(PermissionError(errno.EACCES, "Access is denied"))
    monkeypatch.setattr(checkpoint, "write_workbook", locked)
    monkeypatch.setattr(Path, "unlink", locked)
    assert run("plan", saved, "--out", "out", "--method", "decomposed", "--no-report")[0] == 0
    assert nwa.load_result(tmp_path / "out").total_cost == pytest.approx(COST)


def test_an_unforeseen_error_is_one_line_and_a_log(run, saved, planned, tmp_path, monkeypatch):
    checkpoint.Checkpoint(tmp_path / "out").save(planned.plan)
    monkeypatch.setattr("pypsa_nwa.planning.run.plan", failing(ZeroDivisionError("two\nlines")))
    code, _, (error,) = run("plan", saved, "--out", "out")
    (log,) = tmp_path.glob("*.log")
    assert (code, log.name in error, "out.checkpoint.xlsx" in error) == (1, True, True)
    assert all(text in log.read_text() for text in ("Traceback", "--out out", f"pandas {pd.__version__}"))
