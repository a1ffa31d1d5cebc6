"""A CGMES model as a PyPSA network."""

import importlib.util
import tempfile
from pathlib import Path
from typing import Any

import pypsa

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.io.networks.exchange.cgmes_files import ModelFile, boundary_beside, model_files
from pypsa_nwa.io.networks.exchange.converted import converting, from_converted
from pypsa_nwa.io.networks.pandapower.branches import IMPEDANCE_RATING
from pypsa_nwa.io.networks.pandapower.elements import BRANCH_ENDS, element_names, number_column
from pypsa_nwa.libraries.networks import note

# What a plan needs of a model, and how each profile is named in a header.
_PROFILES = {
    "equipment (EQ)": "EquipmentCore|CoreEquipment",
    "topology (TP)": "/Topology(/|-EU)",
    "steady state hypothesis (SSH)": "SteadyStateHypothesis",
}
_BOUNDARY_ADVICE = "put its boundary set into this zip, or into a zip beside it"
_MOST_REMARKS = 5


def read_cgmes(path: Path) -> pypsa.Network:
    """The network of a zip of CGMES files. Its boundary set may be in a zip beside it."""
    if importlib.util.find_spec("lxml") is None:
        raise InputError(f"{path.name}: reading CGMES needs the package lxml; run: pip install lxml")
    files = model_files(path)
    _check_profiles(files, path.name)
    boundary = {}
    if _lacks_boundary(files):
        boundary = boundary_beside(path, files)
    lacks_boundary = _lacks_boundary(files) and not boundary
    files += [file for found in boundary.values() for file in found]
    advice = f"; {_BOUNDARY_ADVICE}" if lacks_boundary else ""
    with converting(f"{path.name}: pandapower cannot read this as a CGMES model", advice):
        net = _convert(files)
    _check_nodes(
        net, path.name, f"check that {listing(boundary)} is its boundary set" if boundary else _BOUNDARY_ADVICE
    )
    net.name = path.stem
    # The converter gives an impedance the base power of the net as its size.
    net.impedance[IMPEDANCE_RATING] = 0.0
    n = from_converted(net)
    note(n, "The boundary set is read from", boundary)
    if lacks_boundary:
        note(n, f"{path.name} builds on a file that it does not hold. If it has tie lines, {_BOUNDARY_ADVICE}.")
    _note_what_is_left_out(n, net)
    return n


def _check_profiles(files: list[ModelFile], name: str) -> None:
    if not files:
        raise InputError(f"{name}: a zip is read as a CGMES model, and this holds none; unpack any other network")
    if all(file.has_profile("Boundary") for file in files):
        raise InputError(f"{name}: this is only a boundary set; name the zip of the model, and keep this beside it")
    refuse(
        f"{name}: the profile of the {profile} is missing; put all files of the model into one zip"
        for profile, pattern in _PROFILES.items()
        if not any(file.has_profile(pattern) for file in files)
    )


def _check_nodes(net: Any, name: str, advice: str) -> None:
    """Refuse a model whose border nodes or base voltages are in a file that is not there."""
    loose: list[str] = []
    for table, ends in BRANCH_ENDS.items():
        loose.extend(element_names(net, table)[net[table][ends].isna().any(axis=1)])
    if loose:
        raise InputError(f"{name}: the branches {listing(loose, 3)} end at nodes that the model lacks; {advice}")
    no_voltage = element_names(net, "bus")[net.bus.vn_kv.isna()]
    if len(no_voltage):
        raise InputError(f"{name}: the buses {listing(no_voltage, 3)} have no base voltage; {advice}")


def _lacks_boundary(files: list[ModelFile]) -> bool:
    """Whether there is no boundary set, unless the equipment names all that it builds on and that is there."""
    if any(file.has_profile("Boundary") for file in files):
        return False
    present = {name for file in files for name in file.ids}
    return any(file.needs - present for file in files) or not any(file.needs for file in files)


def _convert(files: list[ModelFile]) -> Any:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{number}.xml" for number in range(len(files))]
        for path, file in zip(paths, files, strict=True):
            path.write_bytes(file.content)
        version = "3.0" if any(file.is_version_3 for file in files) else "2.4.15"
        return from_cim(list(map(str, paths)), cgmes_version=version)


def _note_what_is_left_out(n: pypsa.Network, net: Any) -> None:
    note(
        n,
        "The size that pandapower gives these equivalent branches and series compensators is a placeholder, and is "
        "left out",
        element_names(net, "impedance"),
    )
    limited: list[str] = []
    for table in ("trafo", "trafo3w"):
        limited.extend(element_names(net, table)[number_column(net[table], "CurrentLimit.value_hv", 0) > 0])
    note(n, "These transformers are rated at their ratedS, and their current limits are left out", limited)
    reports = [report for report in net.report_container.get_logs() if report.level.name in ("WARNING", "ERROR")]
    remarks = list(dict.fromkeys(" ".join(report.message.split())[:200] for report in reports))
    if remarks:
        note(n, f"pandapower's CGMES converter reports: {listing(remarks, _MOST_REMARKS)}.")
