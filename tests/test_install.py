"""The package works away from its checkout, and the examples in its docs run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pypsa_nwa as nwa

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_carries_the_cases_and_the_report(tmp_path):
    target = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target, ROOT], check=True
    )
    command = [sys.executable, "-m", "pypsa_nwa", "check", "rts24"]
    environment = {**os.environ, "PYTHONPATH": str(target)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    assert "snapshots: 360, candidate circuits: 34, storage sites: 24" in done.stdout
    assert done.stderr == ""
    assert all((target / "pypsa_nwa" / name).is_file() for name in ("report/page.html", "py.typed"))


def test_the_readmes_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)
    names = {}
    exec(code, names)
    assert names["result"].lines.year.tolist() == [2035]
    assert names["result"].storage.p_mw.tolist() == pytest.approx([10])
    assert (tmp_path / "my-plan" / "report.html").is_file()


def test_the_docs_cover_every_public_name_and_study_key():
    api, keys = ((ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8") for page in ("api", "study"))
    assert [name for name in nwa.__all__ if f"`{name}" not in api or not getattr(nwa, name).__doc__] == []
    parts = (nwa.Study, nwa.Stage, nwa.Days, nwa.Circuit, nwa.Technology, nwa.Site, nwa.Economics)
    assert [key for part in parts for key in part.model_fields if f"`{key}`" not in keys] == []


def test_imports_run_one_way():
    layers = (
        "errors quiet study files days convert solve model inputs planning validation analysis report publish api cli"
    )
    rank = {name: i for i, name in enumerate(layers.split())}
    for file in (ROOT / "pypsa_nwa").rglob("*.py"):
        own = file.relative_to(ROOT / "pypsa_nwa").parts[0].removesuffix(".py")
        used = re.findall(r"from pypsa_nwa\.(\w+)", file.read_text(encoding="utf-8"))
        assert own not in rank or all(rank[name] <= rank[own] for name in used), file
