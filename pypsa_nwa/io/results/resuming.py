"""The file that says which run a folder belongs to, so that only the same run goes on from it."""

import hashlib
from pathlib import Path
from typing import Any

import pypsa

from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.time.timeline import input_series
from pypsa_nwa.io.files.safe_writing import check_new, staged
from pypsa_nwa.io.results.folder import read_json, write_json
from pypsa_nwa.study.schema import Study
from pypsa_nwa.study.versions import keys_to_leave_out


class RunIdentity:
    """`file` is named after the kind of run. Its folder must be new, or hold the same inputs and `settings`."""

    def __init__(self, file: Path, n: pypsa.Network, study: Study, settings: dict[str, Any]) -> None:
        self._file, self._identity = file, {"inputs": _fingerprint(n, study), **settings}
        if not file.is_file():
            check_new(file.parent)
            return
        saved = read_json(file)
        different = [key for key, value in self._identity.items() if saved.get(key) != value]
        if different:
            raise InputError(
                f"{file.parent} holds a {file.stem} that differs in its {' and '.join(different)}: choose another name"
            )

    def write(self) -> None:
        """Call this before anything else is put into the folder."""
        if not self._file.is_file():
            with staged(self._file) as draft:
                write_json(self._identity, draft)


def _fingerprint(n: pypsa.Network, study: Study) -> str:
    digest = hashlib.sha256(study.model_dump_json(exclude=keys_to_leave_out(study)).encode())
    static = [c.static for c in n.components if c.name != "SubNetwork"]
    for table in [
        *static,
        n.snapshot_weightings,
        n.investment_period_weightings,
        *(frame for _, frame in input_series(n)),
    ]:
        digest.update(table.to_csv().encode())
    return digest.hexdigest()
