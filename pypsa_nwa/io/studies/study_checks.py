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
from pypsa_nwa.io.studies.names_as_dates import is_date
from pypsa_nwa.study.error_messages import KeyPath, dotted, faults
from pypsa_nwa.study.future_studies import future_problems
from pypsa_nwa.study.schema import Study

# Each attempt sets the faulty parts of a study aside, which may uncover further faults.
_MOST_ATTEMPTS = 4


def checked_study(
    n: pypsa.Network | None, keys: dict[str, Any], name: str, tables: dict[str, Table], problems: list[str]
) -> Study:
    """The study, or an error with `problems` and all others that can be found in spite of them."""
    rows = {key: list(table.rows) for key, table in tables.items()}

    def place(path: KeyPath) -> str:
        if len(path) > 1 and path[0] in tables:
            key, position = str(path[0]), int(path[1])
            return tables[key].place(rows[key][position], *path[2:3])
        return f"{name}, {dotted(path)}" if path else name

    for path, text in _rename_duplicates(keys):
        problems.append(f"{place(path)}: {text}")
    study = None
    # The faulty parts are set aside, so that the rest can be checked against the network.
    for attempt in range(_MOST_ATTEMPTS):
        try:
            study = Study(**keys)
            break
        except ValidationError as error:
            study_faults = list(faults(error, Study))
            for path, text in study_faults:
                if attempt == 0 or not path:
                    problems.append(f"{place(path)}: {text}")
            if not _set_aside([path for path, _ in study_faults], keys, rows):
                break
    if study is not None and n is not None:
        staged_study = with_stages(n, study)
        # Faults that could follow from a part set aside wait for the next run. An unknown bus cannot.
        is_complete = not problems
        for path, text in candidate_problems(n, staged_study):
            if is_complete or str(path[-1]).startswith("bus"):
                problems.append(f"{place(path)}: {text}{_advice_on_dates(path, keys, tables)}")
        if is_complete:
            problems += [f"{place(path)}: {text}" for path, text in future_problems(staged_study)]
        problems += network_problems(n, staged_study)
        if not n.has_scenarios:
            problems += [f"{name}, {text}" for text in growth_problems(n, staged_study)]
    refuse(problems)
    assert study is not None
    return study


def _advice_on_dates(path: KeyPath, keys: dict[str, Any], tables: dict[str, Table]) -> str:
    """A clause for a problem with a name that looks like a date."""
    if len(path) != 3 or path[0] not in tables:
        return ""
    cell = keys[str(path[0])][int(path[1])].get(path[2])
    if isinstance(cell, str) and is_date(cell):
        return " (a spreadsheet may have made this date of a name: format the column as text, and type it again)"
    return ""


def _rename_duplicates(keys: dict[str, Any]) -> list[tuple[KeyPath, str]]:
    """Give a new name to each entry whose name is taken, so that checking can go on. Returns these faults."""
    duplicates: list[tuple[KeyPath, str]] = []
    for key in ("circuits", "storage", "flexibility"):
        if not isinstance(keys.get(key), list):
            continue
        used_names = set()
        for position, entry in enumerate(keys[key]):
            name = entry.get("name") if isinstance(entry, dict) else None
            if not name:
                continue
            if str(name) in used_names:
                duplicates.append(((key, position, "name"), f"the name '{name}' is used twice"))
                keys[key][position] = {**entry, "name": f"{name} ({position})"}
            used_names.add(str(name))
    return duplicates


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
