"""The package works away from its checkout, and its parts stay in order."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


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
    # A slow start adds lines of progress, such as "6 s | checking the study".
    assert [line for line in done.stderr.splitlines() if " s | " not in line] == []
    assert all((target / "pypsa_nwa" / name).is_file() for name in ("report/page.html", "py.typed"))


def test_imports_run_one_way():
    layers = "errors libraries study horizon formulation solve planning validation analysis report io api cli"
    rank = {name: i for i, name in enumerate(layers.split())}
    for file in (ROOT / "pypsa_nwa").rglob("*.py"):
        own = file.relative_to(ROOT / "pypsa_nwa").parts[0].removesuffix(".py")
        used = re.findall(r"from pypsa_nwa\.(\w+)", file.read_text(encoding="utf-8"))
        assert own not in rank or all(rank[name] <= rank[own] for name in used), file
