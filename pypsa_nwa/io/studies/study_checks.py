"""Checks the keys of a study, and names the file, row and column of each problem."""

from typing import Any

import pypsa
from pydantic import ValidationError

from pypsa_nwa.errors import refuse
from pypsa_nwa.horizon.candidates.fitting import candidate_problems
from pypsa_nwa.horizon.checks.network import network_problems
from pypsa_nwa.horizon.layout import with_stages
from pypsa_nwa.horizon.time.growth import growth_problems
from pypsa_nwa.io.files.tables import Table
from pypsa_nwa.study.error_messages import KeyPath, dotted, faults
from pypsa_nwa.study.schema import Study


def checked_study(
    n: pypsa.Network | None, keys: dict[str, Any], name: str, tables: dict[str, Table], problems: list[str]
) -> Study:
    """The study, or an error with `problems` and all others that can be found in spite of them."""
    rows = {key: list(table.rows) for key, table in tables.items()}

    def place(path: KeyPath) -> str:
        if len(path) > 1 and path[0] in tables:
            return tables[str(path[0])].place(rows[str(path[0])][int(path[1])], *path[2:3])
        return f"{name}, {dotted(path)}" if path else name

    for key in [key for key in ("circuits", "storage") if isinstance(keys.get(key), list)]:
        names = [entry.get("name") if isinstance(entry, dict) else None for entry in keys[key]]
        first: dict[str, int] = {}
        for i, entry in enumerate(names):
            if entry and first.setdefault(str(entry), i) != i:
                problems.append(f"{place((key, i, 'name'))}: the name '{entry}' is used twice")
                keys[key][i] = {**keys[key][i], "name": f"{entry} ({i})"}
    study = None
    # Each round sets the faulty parts aside, so that the rest can be checked against the network.
    for attempt in range(4):
        try:
            study = Study(**keys)
            break
        except ValidationError as error:
            found = list(faults(error, Study))
            problems += [f"{place(path)}: {text}" for path, text in found if not attempt or not path]
            if not _set_aside([path for path, _ in found], keys, rows):
                break
    if study is not None and n is not None:
        full = with_stages(n, study)
        # Faults that could be echoes of a part set aside wait for the next run.
        echoes = bool(problems)
        problems += [
            f"{place(path)}: {text}"
            for path, text in candidate_problems(n, full)
            if not echoes or str(path[-1]).startswith("bus")
        ]
        problems += network_problems(n, full)
        problems += [f"{name}, {text}" for text in ([] if n.has_scenarios else growth_problems(n, full))]
    refuse(problems)
    assert study is not None
    return study


def _set_aside(paths: list[KeyPath], keys: dict[str, Any], rows: dict[str, list[int]]) -> bool:
    """Remove the faulty rows and keys. Returns whether there was anything to remove."""
    for key in {str(path[0]) for path in paths if path}:
        faulty = {path[1] if len(path) > 1 else None for path in paths if path and path[0] == key}
        if key in rows and None not in faulty:
            keys[key] = [entry for i, entry in enumerate(keys[key]) if i not in faulty]
            rows[key] = [number for i, number in enumerate(rows[key]) if i not in faulty]
        else:
            keys.pop(key, None)
    return any(paths)
