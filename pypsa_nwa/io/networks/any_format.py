"""Opens a network file of any supported format, with the study that it may carry."""

import json
import tempfile
from pathlib import Path
from typing import Any

import pypsa

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.io.files.text import read_text
from pypsa_nwa.io.networks.exchange.cgmes import read_cgmes
from pypsa_nwa.io.networks.exchange.ucte import read_ucte
from pypsa_nwa.io.networks.matpower.case import read_matpower
from pypsa_nwa.io.networks.pandapower.net import from_pandapower
from pypsa_nwa.io.networks.pypsa.reading import read_csv_folder, read_excel, read_netcdf
from pypsa_nwa.libraries import pandapower_import
from pypsa_nwa.libraries.networks import note
from pypsa_nwa.study.versions import NEWEST_FORMAT

STUDY_META_KEY = "pypsa_nwa"
_FROM_RAW = "convert it in MATPOWER, which also runs in Octave, with savecase('case.m', psse2mpc('case.raw'))"
_FROM_POWERFACTORY = (
    "export the grid from PowerFactory as CGMES or UCTE, or convert the project with from_pfd of "
    "pandapower.converter.powerfactory and save that net with pandapower.to_json"
)
# Formats that are not read, and the way from each to one that is.
_WAYS_TO_CONVERT = {
    ".raw": f"PSS/E files are not read; {_FROM_RAW}",
    ".rawx": f"PSS/E files are not read; save the case from PSS/E as .raw of version 33, and {_FROM_RAW}",
    ".sav": f"PSS/E files are not read; save the case from PSS/E as .raw of version 33, and {_FROM_RAW}",
    ".pfd": f"PowerFactory files are not read; {_FROM_POWERFACTORY}",
    ".dgs": f"PowerFactory files are not read; {_FROM_POWERFACTORY}",
    ".xml": "a CGMES model is read from a zip; put the XML files of all its profiles into one",
}


def read_network(path: Path, encoding: str | None = None) -> tuple[pypsa.Network, dict[str, Any]]:
    """The network, and the keys of the study that travels in its file, if any."""
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if suffix == ".m":
        n, circuits = _read_matpower(path, encoding)
        return n, {"circuits": circuits}
    if path.is_dir():
        n = read_csv_folder(path, encoding)
    elif suffix in (".nc", ".nc4", ".netcdf"):
        n = read_netcdf(path)
    elif suffix in (".xlsx", ".xlsm"):
        n = read_excel(path)
    elif suffix == ".json":
        n = _read_pandapower(path, encoding)
    elif suffix in (".uct", ".ucte"):
        n = read_ucte(path, encoding)
    elif suffix == ".zip":
        n = read_cgmes(path)
    elif suffix in _WAYS_TO_CONVERT:
        raise InputError(f"{path.name}: {_WAYS_TO_CONVERT[suffix]}")
    else:
        raise InputError(
            f"{path.name}: not a study (.toml) or a network (PyPSA .nc, .xlsx or CSV folder; pandapower .json; "
            "MATPOWER .m; UCTE .uct; CGMES .zip)"
        )
    if n.has_scenarios:
        raise InputError(
            f"{path.name}: the network has the scenarios {listing(n.scenarios)}: plan for one of them at a time"
        )
    carried = dict(n.meta.pop(STUDY_META_KEY, {}))
    check_format(carried.pop("format_version", NEWEST_FORMAT), path.name)
    return n, carried


def check_format(version: Any, name: str) -> None:
    """Refuse a study that a later release wrote."""
    if not isinstance(version, int) or version < 1:
        raise InputError(
            f"{name}: format_version must be a whole number without quotes, and is {NEWEST_FORMAT} in this release"
        )
    if version > NEWEST_FORMAT:
        raise InputError(f"{name}: format_version {version} is newer than this release reads; upgrade pypsa-nwa")


def _read_matpower(path: Path, encoding: str | None) -> tuple[pypsa.Network, list[dict[str, Any]]]:
    """Decode the file here, where the study's encoding is known, and hand it on as UTF-8."""
    notes: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name
        copy.write_text(read_text(path, encoding, notes=notes), encoding="utf-8")
        n, circuits = read_matpower(copy)
    for text in notes:
        note(n, text)
    return n, circuits


def _read_pandapower(path: Path, encoding: str | None) -> pypsa.Network:
    notes: list[str] = []
    text, pp = read_text(path, encoding, notes=notes), pandapower_import.pandapower()
    try:
        json.loads(text)
        net = pp.from_json_string(text, convert=True)
        if not isinstance(net, pp.pandapowerNet):
            raise TypeError("it holds something else")
    except Exception as error:
        raise InputError(f"{path.name}: pandapower cannot read this as a net ({error})") from error
    n = from_pandapower(net)
    for remark in notes:
        note(n, remark)
    return n
