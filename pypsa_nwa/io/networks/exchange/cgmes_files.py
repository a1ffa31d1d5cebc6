"""Finds the XML files of a CGMES model in its zip, and its boundary set in the zips beside it."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pypsa_nwa.errors import InputError, listing
from pypsa_nwa.io.files.text import MAX_BYTES, check_file

# XML takes more room than the same grid as tables.
_MAX_UNPACKED_BYTES = 4 * MAX_BYTES
# A file describes itself within this many bytes of its start.
_HEADER_BYTES = 50_000
# Each profile may be a zip of its own, inside that of its area, inside that of the model.
_MOST_NESTED = 3


@dataclass
class ModelFile:
    """One XML file, and what its header says."""

    content: bytes

    def _all(self, pattern: str) -> set[str]:
        return set(re.findall(pattern, self.content[:_HEADER_BYTES].decode(errors="replace")))

    @property
    def ids(self) -> set[str]:
        """What other files call it."""
        return self._all(r"""FullModel\s+\w+:about\s*=\s*["']([^"']+)""")

    @property
    def needs(self) -> set[str]:
        """The ids of the files that it builds on."""
        return self._all(r"""Model\.DependentOn\s+\w+:resource\s*=\s*["']([^"']+)""")

    @property
    def is_version_3(self) -> bool:
        """Whether it is CGMES 3.0, and not 2.4.15."""
        return bool(self._all(r"iec\.ch/TC57/CIM100"))

    def has_profile(self, pattern: str) -> bool:
        """Whether the name of one of its profiles has this in it."""
        return any(re.search(pattern, profile) for profile in self._all(r"Model\.profile>([^<]+)</"))


def model_files(path: Path) -> list[ModelFile]:
    """The CGMES files in a zip, and in the folders and zips inside it."""
    check_file(path)
    return list(_files_in(path))


def boundary_beside(path: Path, files: list[ModelFile]) -> dict[str, list[ModelFile]]:
    """By the name of each zip beside `path`, its boundary files: those that `files` name, or else the only set."""
    zips = {}
    for other in sorted(path.parent.iterdir()):
        if other.suffix.lower() == ".zip" and other != path and (found := _boundary_in(other)):
            zips[other.name] = found
    needed = {name for file in files for name in file.needs}
    chosen: dict[str, list[ModelFile]] = {}
    for name, found in zips.items():
        taken = {key for boundary in chosen.values() for file in boundary for key in file.ids}
        if any(file.ids & needed - taken for file in found):
            chosen[name] = found
    if chosen:
        return chosen
    if sum(file.has_profile("EquipmentBoundary") for found in zips.values() for file in found) > 1:
        raise InputError(
            f"{path.name}: it names none of the boundary sets in {listing(zips)}; keep only the right one beside it"
        )
    return zips


def _boundary_in(path: Path) -> list[ModelFile]:
    """The files of a zip that holds a boundary set and no other model."""
    files = []
    with suppress(InputError):
        for file in _files_in(path):
            if not file.has_profile("Boundary"):
                return []
            files.append(file)
    return files


def _files_in(path: Path) -> Iterator[ModelFile]:
    room = _MAX_UNPACKED_BYTES

    def unpack(source: Path | io.BytesIO, depth: int) -> Iterator[ModelFile]:
        nonlocal room
        with zipfile.ZipFile(source) as archive:
            for entry in archive.infolist():
                suffix = Path(entry.filename).suffix.lower()
                if suffix not in (".xml", ".rdf", ".zip") or entry.filename.startswith("__MACOSX"):
                    continue
                room -= entry.file_size
                if room < 0:
                    raise InputError(f"{path.name}: unpacks to more than the limit of {_MAX_UNPACKED_BYTES / 1e6:g} MB")
                if suffix != ".zip":
                    if (file := ModelFile(archive.read(entry))).has_profile(""):
                        yield file
                elif depth < _MOST_NESTED:
                    yield from unpack(io.BytesIO(archive.read(entry)), depth + 1)
                else:
                    raise InputError(f"{path.name}: '{entry.filename}' lies in too many zips; put its files in one")

    try:
        yield from unpack(path, 1)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError) as error:
        raise InputError(f"{path.name}: not a readable zip ({error})") from None
