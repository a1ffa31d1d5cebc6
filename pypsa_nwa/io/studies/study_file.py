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
from pypsa_nwa.io.files.tables import Table
from pypsa_nwa.io.files.text import check_file, read_text
from pypsa_nwa.io.networks.any_format import STUDY_META_KEY, check_format, read_network
from pypsa_nwa.io.networks.pypsa.netcdf_writing import write_netcdf
from pypsa_nwa.io.studies.names_as_dates import restore_names
from pypsa_nwa.io.studies.study_checks import checked_study
from pypsa_nwa.io.studies.study_tables import StudyTableReader
from pypsa_nwa.io.years.year_table import read_year
from pypsa_nwa.libraries.networks import copy_without_model, note
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.study.days import as_days
from pypsa_nwa.study.error_messages import dotted, faults
from pypsa_nwa.study.schema import Flexibility, Site, Study
from pypsa_nwa.study.versions import format_version, keys_to_leave_out

STUDY_FILE = "study.toml"
_REQUIRED_KEYS = ("format_version", "network")
# A larger file is not a study that someone wrote.
_MAX_STUDY_BYTES = 50_000_000


def built_in_cases() -> dict[str, Path]:
    """The study file of each case. They sit inside the installed package, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    folder = package / "networks" if (package / "networks").is_dir() else package.parent / "networks"
    return {path.parent.name: path for path in sorted(folder.glob(f"*/{STUDY_FILE}"))}


def load(source: str | PathLike[str]) -> tuple[pypsa.Network, Study]:
    """The network and the study of a source.

    The source is the name of a built-in case, a study file or its folder, a result folder, or a
    network file: PyPSA netCDF, Excel or CSV folder, pandapower JSON, MATPOWER, UCTE or CGMES.
    Raises `InputError` with every problem found.
    """
    path, cases = Path(source).expanduser(), built_in_cases()
    studies_in_folder = [path / name for name in (STUDY_FILE, "study.nc") if (path / name).is_file()]
    if source in cases:
        path = cases[str(source)]
    elif studies_in_folder:
        path = studies_in_folder[0]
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
        n.meta[STUDY_META_KEY] = {"format_version": format_version(study), **keys}
        write_netcdf(n, draft)


def _declared_encoding(path: Path) -> str | None:
    """The study's key `encoding`, which also holds for the study file itself."""
    check_file(path, _MAX_STUDY_BYTES)
    match = re.search(rb"""(?:^|[\r\n])[ \t]*encoding[ \t]*=[ \t]*["']([\w -]+)["']""", path.read_bytes())
    return match[1].decode() if match else None


def _study_text(path: Path, notes: list[str]) -> str:
    encoding = _declared_encoding(path)
    try:
        return read_text(path, encoding, notes=notes)
    except InputError:
        if encoding is None:
            raise
        # The key may be meant for the tables alone.
        return read_text(path, notes=notes)


def _parse_toml(text: str, file_name: str) -> dict[str, Any]:
    # Text pasted from a page has no-break spaces, which TOML allows only inside quotes.
    plain_text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(plain_text)
    except tomllib.TOMLDecodeError as error:
        advice = ""
        if re.search(r"=\s*[“‘„]", text):
            advice = "; use straight quotation marks"
        elif re.search(r'"[^"\n]*\\', text):
            advice = "; write a path with / or in single quotes"
        raise InputError(f"{file_name}: {error}{advice}") from None


def _pop_file_keys(keys: dict[str, Any], file_name: str) -> tuple[int, str, str | None]:
    """Take out the keys that describe the file and not the study: its version, network and encoding."""
    problems = []
    for key in _REQUIRED_KEYS:
        if key not in keys:
            suggestion = hint(key, keys).replace("did you mean", "is it")
            problems.append(f"{file_name}: the key '{key}' is missing{suggestion}")
    refuse(problems)
    version = keys.pop("format_version")
    network = keys.pop("network")
    encoding = keys.pop("encoding", None)
    check_format(version, file_name)
    if not isinstance(network, str):
        problems.append(f"{file_name}: network must be text in quotes")
    if encoding and not isinstance(encoding, str):
        problems.append(f"{file_name}: encoding must be text in quotes")
    refuse(problems)
    return version, network, encoding


def _load_study_file(path: Path) -> tuple[pypsa.Network, Study]:
    notes: list[str] = []
    keys = _parse_toml(_study_text(path, notes), path.name)
    version, network_file, encoding = _pop_file_keys(keys, path.name)
    reader = StudyTableReader(path.parent, encoding, notes=notes)
    n = None
    carried: dict[str, Any] = {}
    try:
        n, carried = read_network(reader.locate(network_file)[0], encoding)
        reader.names = list(n.buses.index)
    except InputError as error:
        reader.problems += error.problems
    tables = _read_candidate_tables(reader, keys, version)
    if n is not None:
        restore_names(n, tables)
    _read_day_tables(reader, keys)
    default_name = path.resolve().parent.name if path.name == STUDY_FILE else path.stem
    study = checked_study(n, {"name": default_name, **carried, **keys}, path.name, tables, reader.problems)
    assert n is not None
    for text in reader.notes:
        note(n, text)
    return n, study


def _read_candidate_tables(reader: StudyTableReader, keys: dict[str, Any], version: int) -> dict[str, Table]:
    """Replace the file names of circuits, storage sites and flexible demand in `keys` by rows. Returns the tables."""
    tables: dict[str, Table] = {}
    for key in ("circuits", "storage_sites", "flexibility"):
        file_name = keys.get(key)
        if not isinstance(file_name, str):
            continue
        try:
            if key == "circuits":
                tables[key] = reader.circuits(file_name, version)
            else:
                tables[key] = reader.records(file_name, Site if key == "storage_sites" else Flexibility)
            keys[key] = list(tables[key].rows.values())
        except InputError as error:
            reader.problems += error.problems
            del keys[key]
    return tables


def _read_day_tables(reader: StudyTableReader, keys: dict[str, Any]) -> None:
    """Replace the file names of typical days and of years in `keys` by their profiles."""
    holders: list[tuple[str, Any]] = [("days", keys.get("days"))]
    if isinstance(keys.get("futures"), list):
        holders += [("futures", future) for future in keys["futures"]]
    for part, holder in holders:
        for key in ("typical", "year") if isinstance(holder, dict) else ():
            file_name = holder.get(key)
            if not isinstance(file_name, str):
                continue
            try:
                if key == "typical":
                    holder[key] = reader.typical_days(file_name)
                else:
                    holder[key] = _read_year_as_days(reader, file_name)
            except InputError as error:
                reader.problems += error.problems
                keys.pop(part, None)


def _read_year_as_days(reader: StudyTableReader, reference: str) -> Any:
    series, notes = read_year(*reader.locate(reference), reader.encoding, reader.names)
    reader.notes += notes
    return as_days(series)
