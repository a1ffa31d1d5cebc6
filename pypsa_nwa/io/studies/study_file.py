"""Loads a built-in case, a study file, or a network file that carries its study."""

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

import pypsa
from pydantic import ValidationError

from pypsa_nwa.errors import InputError, hint, refuse
from pypsa_nwa.horizon.candidates.standard_types import with_edited_types_written_out
from pypsa_nwa.io.files.safe_writing import staged
from pypsa_nwa.io.files.text import check_file, read_text
from pypsa_nwa.io.networks.any_format import CARRIED, check_format, read_network
from pypsa_nwa.io.networks.pypsa.netcdf_writing import write_netcdf
from pypsa_nwa.io.studies.study_checks import checked_study
from pypsa_nwa.io.studies.study_tables import Reader
from pypsa_nwa.io.years.year_table import as_days, read_year
from pypsa_nwa.libraries.networks import copy_without_model, note
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.study.error_messages import dotted, faults
from pypsa_nwa.study.schema import Site, Study
from pypsa_nwa.study.versions import format_version, keys_to_leave_out

STUDY_FILE = "study.toml"
_FILE_KEYS = ("format_version", "network", "encoding")
_MAX_STUDY_BYTES = 50_000_000


def built_in_cases() -> dict[str, Path]:
    """The study file of each case. They sit inside the installed package, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    folder = package / "networks" if (package / "networks").is_dir() else package.parent / "networks"
    return {path.parent.name: path for path in sorted(folder.glob(f"*/{STUDY_FILE}"))}


def load(source: str | PathLike[str]) -> tuple[pypsa.Network, Study]:
    """The network and the study of a source.

    The source is the name of a built-in case, a study file or its folder, a result folder, or a
    network file: PyPSA netCDF, Excel or CSV folder, pandapower JSON, or MATPOWER. Raises
    `InputError` with every problem found.
    """
    path, cases = Path(source).expanduser(), built_in_cases()
    inside = [path / name for name in (STUDY_FILE, "study.nc") if (path / name).is_file()]
    if source in cases:
        path = cases[str(source)]
    elif inside:
        path = inside[0]
    elif not path.exists():
        raise InputError(f"{path}: no such file, folder or built-in case{hint(source, cases)}")
    with quiet():
        if path.suffix.lower() == ".toml":
            return _load_study_file(path)
        n, carried = read_network(path)
        return n, checked_study(n, {"name": path.stem, **carried}, path.name, {}, [])


def read_saved_study(path: Path) -> tuple[pypsa.Network, Study]:
    """What `save_study` wrote, without checking the network.

    An earlier release may have planned a network that this one refuses, and its result must still open.
    """
    with quiet():
        n, carried = read_network(path)
    try:
        return n, Study(**carried)
    except ValidationError as error:
        raise InputError(*(f"{path.name}, {dotted(key)}: {text}" for key, text in faults(error, Study))) from None


def save_study(network: pypsa.Network, study: Study, path: str | PathLike[str]) -> None:
    """Write a network and its study into one new netCDF file, which plain PyPSA also opens."""
    with quiet(), staged(Path(path)) as draft:
        n = copy_without_model(network)
        study = with_edited_types_written_out(n, study)
        keys = study.model_dump(mode="json", exclude=keys_to_leave_out(study))
        n.meta[CARRIED] = {"format_version": format_version(study), **keys}
        write_netcdf(n, draft)


def _declared_encoding(path: Path) -> str | None:
    """The study's key `encoding`, which also holds for the study file itself."""
    check_file(path, _MAX_STUDY_BYTES)
    found = re.search(rb"""(?:^|[\r\n])[ \t]*encoding[ \t]*=[ \t]*["']([\w -]+)["']""", path.read_bytes())
    return found[1].decode() if found else None


def _study_text(path: Path, notes: list[str]) -> str:
    encoding = _declared_encoding(path)
    try:
        return read_text(path, encoding, notes=notes)
    except InputError:
        if encoding is None:
            raise
        # The key may be meant for the tables alone.
        return read_text(path, notes=notes)


def _load_study_file(path: Path) -> tuple[pypsa.Network, Study]:
    notes: list[str] = []
    text = _study_text(path, notes)
    try:
        # Text pasted from a page has no-break spaces, which TOML allows only inside quotes.
        keys = tomllib.loads(re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda found: found[1] or " ", text))
    except tomllib.TOMLDecodeError as error:
        advice = "; write a path with / or in single quotes" if re.search(r'"[^"\n]*\\', text) else ""
        advice = "; use straight quotation marks" if re.search(r"=\s*[“‘„]", text) else advice
        raise InputError(f"{path.name}: {error}{advice}") from None
    missing = [key for key in _FILE_KEYS[:2] if key not in keys]
    refuse(
        f"{path.name}: the key '{key}' is missing{hint(key, keys).replace('did you mean', 'is it')}" for key in missing
    )
    version, network, encoding = (keys.pop(key, None) for key in _FILE_KEYS)
    check_format(version, path.name)
    refuse(
        f"{path.name}: {key} must be text in quotes"
        for key, value in (("network", network), ("encoding", encoding or ""))
        if not isinstance(value, str)
    )

    reader, n, carried, tables = Reader(path.parent, encoding, notes=notes), None, dict[str, Any](), {}
    try:
        n, carried = read_network(reader.locate(network)[0], encoding)
        reader.names = list(n.buses.index)
    except InputError as error:
        reader.problems += error.problems
    days = keys["days"] if isinstance(keys.get("days"), dict) else {}
    for holder, key in ((keys, "circuits"), (keys, "storage_sites"), (days, "typical"), (days, "year")):
        if isinstance(reference := holder.get(key), str):
            try:
                if holder is keys:
                    tables[key] = (
                        reader.circuits(reference, version) if key == "circuits" else reader.records(reference, Site)
                    )
                    keys[key] = list(tables[key].rows.values())
                else:
                    days[key] = reader.typical_days(reference) if key == "typical" else _year(reader, reference)
            except InputError as error:
                reader.problems += error.problems
                keys.pop("days" if holder is days else key, None)
    study = checked_study(
        n,
        {"name": path.resolve().parent.name if path.name == STUDY_FILE else path.stem, **carried, **keys},
        path.name,
        tables,
        reader.problems,
    )
    assert n is not None
    for text in reader.notes:
        note(n, text)
    return n, study


def _year(reader: Reader, reference: str) -> Any:
    series, notes = read_year(*reader.locate(reference), reader.encoding, reader.names)
    reader.notes += notes
    return as_days(series)
