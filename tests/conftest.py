import gc
import os
import signal
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from grids import deferral_case

import pypsa_nwa as nwa
from pypsa_nwa import cli

# xarray makes objects by the million, and searching them for garbage takes a tenth of the time.
gc.set_threshold(100_000)
ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_is_heard():
    """A shell starts a background job with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def public():
    """Other people's data, which is not part of this repository."""
    folder = Path(os.environ.get("NWA_PUBLIC_DATA", ROOT.parent / "shared" / "public"))
    if not folder.is_dir():
        pytest.skip("the public data is absent: see docs/contributing.md")
    return folder


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its exit code, output and error messages."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        code = cli.run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return code, out, [line for line in err.splitlines() if line.startswith("error: ")]

    return command


@pytest.fixture(scope="session")
def planned():
    return nwa.plan(*deferral_case())


@pytest.fixture(scope="session")
def saved(planned, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "result"
    nwa.save(planned, folder)
    return folder
