"""An error is one line and writes nothing, and help comes at once."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("plan rts42", 2, "did you mean 'rts24'"),
        ("plan missing.toml", 2, "no such file"),
        ("plan SAVED --mode fast", 2, "'fast' is not one of"),
        ("plan SAVED --gap 5", 2, "0.01 for 1%"),
        ("plan SAVED --time-limit -1", 2, "time limit must be above 0"),
        ("plan SAVED --line-capacity 0", 2, "--line-capacity: must be greater than 0"),
        ("plan SAVED --storage-cost nan", 2, "finite"),
        ("plan SAVED --out SAVED", 2, "exists already"),
        ("plan SAVED --line-capacity 0.5 --out new", 1, "MW short in stage 2"),
        ("evaluate SAVED --plan nowhere", 2, "no such folder"),
        ("validate .", 2, "not a result folder"),
        ("export SAVED --out x.json --stage 9", 2, "they run from 1 to 2"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, saved, tmp_path, arguments, code, message):
    before = {file: file.stat().st_mtime_ns for file in saved.iterdir()}
    found, _, errors = run(*(saved if word == "SAVED" else word for word in arguments.split()))
    assert (found, len(errors)) == (code, 1)
    assert message in errors[0]
    assert list(tmp_path.iterdir()) == []
    assert {file: file.stat().st_mtime_ns for file in saved.iterdir()} == before


def test_help_loads_nothing_slow():
    code = (
        "import sys; from pypsa_nwa import cli; cli.run(['plan', '--help']); print({'pandas', 'numpy'} & "
        "set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.endswith(
        "set()\n"
    )
