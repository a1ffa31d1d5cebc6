"""Finds the files of a result folder that no longer belong with the others."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError
from pypsa_nwa.horizon.candidates.given_plan import site_names
from pypsa_nwa.io.files.csv_cells import read_csv
from pypsa_nwa.io.files.numbers import Numbers
from pypsa_nwa.libraries.networks import built_assets
from pypsa_nwa.planning.result import Result
from pypsa_nwa.validation.flexible_demand import contract_differences

# A spreadsheet saves as few as six digits of a large number.
_RELATIVE_TOLERANCE = 1e-5
# It also saves only the decimals that it shows.
_ROUNDED_MW = 0.0051
# Costs and cells that differ by less than these are the same, however small they are.
_COST_TOLERANCE, _CELL_TOLERANCE = 1e-3, 1e-6
# JSON keeps every digit, so its numbers differ only by the order of a sum.
_JSON_TOLERANCE = 1e-9
# A cell that is rounded to more decimals than this is within the tolerance anyway.
_MOST_DECIMALS = 5


def digest(path: Path) -> str:
    """The SHA-256 checksum of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def plan_damage(result: Result) -> Iterator[str]:
    """Where `lines.csv` and `storage.csv` differ from what the network has, or from the saved costs."""
    n = result.network
    built: Counter[tuple[str, int]] = Counter()
    for static in (n.lines, n.transformers, n.links):
        for row in built_assets(static).itertuples():
            built[row.nwa_candidate, row.build_year] += 1
    if built != Counter({(row.candidate, row.year): row.circuits for row in result.lines.itertuples()}):
        yield "lines.csv and network.nc do not have the same new circuits"
    units = {}
    for row in built_assets(n.storage_units).itertuples():
        units[row.nwa_candidate, row.build_year] = (row.p_nom, row.p_nom * row.max_hours)
    listed = {}
    for name, row in zip(site_names(result.storage), result.storage.itertuples(), strict=True):
        listed[name, row.year] = (row.p_mw, row.e_mwh)
    if not all(np.allclose(units.get(key, 0), listed.get(key, 0), atol=_ROUNDED_MW) for key in {*units, *listed}):
        yield "storage.csv and network.nc do not have the same new storage"
    if any(contract_differences(result, _ROUNDED_MW)):
        yield "flexibility.csv and network.nc do not have the same contracts"
    if not math.isclose(
        result.lines.cost.sum(), result.costs["lines"], rel_tol=_RELATIVE_TOLERANCE, abs_tol=_COST_TOLERANCE
    ):
        yield "the circuits in lines.csv do not cost what details.json says"
    if len(n.snapshots) != len(result.steps):
        yield "network.nc and details.json do not have the same snapshots"


def summary_damage(written: dict[str, Any], expected: dict[str, Any]) -> Iterator[str]:
    """The entries of `summary.json` that are not as expected."""
    for key, value in expected.items():
        if not _same_entry(written.get(key), value):
            yield f"summary.json and details.json differ on {key}"


def _same_entry(written: Any, value: Any) -> bool:
    if isinstance(value, dict) and isinstance(written, dict):
        return all(_same_entry(written.get(key), part) for key, part in value.items())
    if isinstance(value, float) and isinstance(written, int | float):
        return math.isclose(written, value, rel_tol=_JSON_TOLERANCE, abs_tol=_JSON_TOLERANCE)
    return bool(written == value)


def table_damage(path: Path, name: str, expected: pd.DataFrame) -> Iterator[str]:
    """Whether a CSV file lacks the numbers that were written to it. A spreadsheet may have saved it since.

    Text is not compared, because spreadsheets turn names into dates and numbers.
    """
    if not path.is_file():
        yield f"{name} is missing"
        return
    try:
        cells, delimiter = read_csv(path, most_rows=len(expected) + 1, notes=[], encoding="latin-1")
    except InputError as error:
        yield str(error)
        return
    if len(cells) != len(expected) + 1:
        yield f"{name} has {max(len(cells) - 1, 0)} rows in place of {len(expected)}"
        return
    numbers = Numbers([cell for _, row in cells[1:] for cell in row], delimiter)
    for position, column in enumerate(expected.columns):
        values = expected.iloc[:, position]
        if values.dtype.kind not in "fi":
            continue
        for (number, row), value in zip(cells[1:], values, strict=True):
            if not _shows(row[position] if position < len(row) else None, value, numbers):
                yield f"{name}, row {number}, column {column}: the result has {value:.10g} here"
                return


def _shows(cell: str | None, value: float, numbers: Numbers) -> bool:
    """Whether a cell is the value, perhaps rounded."""
    try:
        readings = [numbers.read(cell)]
    except ValueError:
        try:
            # The value itself settles whether "1,500" has decimals.
            readings = [float(str(cell).replace(",", ".")), float(str(cell).replace(",", "").replace(".", ""))]
        except ValueError:
            return False
    for shown in readings:
        if shown is None or math.isnan(shown):
            return math.isnan(value)
        if math.isclose(shown, value, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_CELL_TOLERANCE):
            return True
        if any(math.isclose(shown, round(value, decimals)) for decimals in range(_MOST_DECIMALS + 1)):
            return True
    return False
