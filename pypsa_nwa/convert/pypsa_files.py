"""Opens PyPSA's own files without the losses of its CSV and Excel readers.

Those read the name "007" as 7, turn whole-number timesteps into dates, and know only one dialect of
CSV. So the tables are read here, and handed to PyPSA as clean CSV in which every name has a prefix.
"""

import csv
import json
import re
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_nwa.convert.common import note
from pypsa_nwa.errors import InputError, NwaError, refuse
from pypsa_nwa.files.numbers import Numbers
from pypsa_nwa.files.tables import Cells, as_text, key_of, read_csv, read_workbook
from pypsa_nwa.files.text import check_file, read_text

_PREFIX = "~"
_TEXT = re.compile(r"name|bus\d*|carrier|type|profile|sub_network|generator|timestep|snapshot|nwa_candidate")
_CURVES = re.compile(r"[a-z_]+(-\w+[-_]pw|s_pw_(marginal_cost|capital_cost|efficiency\d*|rate\d*))")
_LONG_SHEETS = {
    "storage_units-soc_set": "storage_units-state_of_charge_set",
    "storage_units-eff_dispatch": "storage_units-efficiency_dispatch",
}
_FLAGS = {
    "true": True,
    "false": False,
    "wahr": True,
    "falsch": False,
    "vrai": True,
    "faux": False,
    "1": True,
    "0": False,
}


def read_netcdf(path: Path) -> pypsa.Network:
    """A network saved with `export_to_netcdf`."""
    check_file(path, limit=20_000_000_000)
    tables = list[str]()
    # PyPSA gives the better message for a file that does not open.
    with suppress(Exception), xr.open_dataset(path) as file:
        tables.extend(map(str, file.data_vars))
    _refuse_curves(path.name, tables)
    return _opened(path, path.name)


def _refuse_curves(name: str, tables: Iterable[str]) -> None:
    """PyPSA 1.2 would pass over the piecewise curves that later versions save."""
    refuse(f"{name}, {table}: piecewise curves are not supported" for table in tables if _CURVES.fullmatch(table))


def _opened(path: Path, name: str) -> pypsa.Network:
    try:
        return pypsa.Network(path)
    except NwaError:
        raise
    except Exception as error:
        raise InputError(f"{name}: PyPSA cannot read this as a network ({str(error).splitlines()[0][:200]})") from error


def read_csv_folder(folder: Path, encoding: str | None = None) -> pypsa.Network:
    """A network saved with `export_to_csv_folder`, and perhaps edited since."""
    empty = pypsa.Network()
    files = {path.stem: path for path in sorted(folder.glob("*.csv")) if _is_table(empty, path.stem)}
    if "buses" not in files:
        raise InputError(f"{folder}: this folder has no buses.csv, so it is no PyPSA network")
    tables, names, notes = {}, list[str](), list[str]()
    for stem in sorted(files, key=lambda stem: stem != "buses"):
        tables[stem] = read_csv(files[stem], _attributes(empty, stem), encoding, names, notes=notes)
        names = names or [str(row[0]) for _, row in tables[stem][0]]
    extras = {name: read_text(folder / name) for name in ("meta.json", "crs.json") if (folder / name).is_file()}
    n = _from_tables(empty, tables, extras, folder.name)
    for text in notes:
        note(n, text)
    return n


def read_excel(path: Path) -> pypsa.Network:
    """A network saved with `export_to_excel`."""
    empty, sheets = pypsa.Network(), read_workbook(path)
    if "buses" not in sheets:
        raise InputError(f"{path.name}: this workbook has no sheet 'buses', so it is no PyPSA network")
    meta = {}
    for _, (key, value, *_) in ((number, [*row, None]) for number, row in sheets.get("meta", [])[1:]):
        try:
            meta[key] = json.loads(str(value))
        except ValueError:
            meta[key] = value
    tables = {
        _LONG_SHEETS.get(title, title): (cells, None) for title, cells in sheets.items() if _is_table(empty, title)
    }
    return _from_tables(empty, tables, {"meta.json": json.dumps(meta)}, path.name)


def _component(empty: pypsa.Network, stem: str) -> Any:
    return next((c for c in empty.components.values() if c.list_name == stem.split("-")[0]), None)


def _is_table(empty: pypsa.Network, stem: str) -> bool:
    return stem in ("network", "snapshots", "investment_periods", "scenarios") or _component(empty, stem) is not None


def _attributes(empty: pypsa.Network, stem: str) -> dict[str, str]:
    """The attributes of a static table, by how they may be spelt."""
    component = None if "-" in stem else _component(empty, stem)
    return {} if component is None else {key_of(name): name for name in component.defaults.index}


def _from_tables(empty: pypsa.Network, tables: dict[str, Any], extras: dict[str, str], name: str) -> pypsa.Network:
    _refuse_curves(name, tables)
    clean = Path(tempfile.mkdtemp())
    try:
        problems: list[str] = []
        for stem, (cells, delimiter) in tables.items():
            rows = _cleaned(empty, stem, cells, delimiter, f"{name}, {stem}", problems) if cells else []
            if len(rows) > 1:
                with (clean / f"{stem}.csv").open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file).writerows(rows)
        refuse(problems[:50])
        for file_name, text in extras.items():
            (clean / file_name).write_text(json.dumps(json.loads(text)))
        n = _opened(clean, name)
    finally:
        shutil.rmtree(clean)
    _drop_prefixes(n)
    return n


def _cleaned(
    empty: pypsa.Network, stem: str, cells: Cells, delimiter: str | None, where: str, problems: list[str]
) -> list[list[Any]]:
    """A table with plain numbers, and a prefix on its names."""
    attributes, series = _attributes(empty, stem), "-" in stem
    if attributes:
        cells = cells[
            next(
                (i for i, (_, row) in enumerate(cells[:30]) if any(key_of(c) in attributes for c in row if c)),
                0,
            ) :
        ]
        # PyPSA takes the first column for the names, wherever the one called "name" is.
        if first := next((i for i, cell in enumerate(cells[0][1]) if key_of(cell) == "name"), 0):
            padded = [(number, [*row, *[None] * first]) for number, row in cells]
            cells = [(number, [row[first], *row[:first], *row[first + 1 :]]) for number, row in padded]
    header = ["" if cell is None else attributes.get(key_of(cell), as_text(cell)) for cell in cells[0][1]]
    while len(header) > 1 and not header[-1]:
        header.pop()
    types = _component(empty, stem).defaults["type"].to_dict() if attributes else {}
    numbers = Numbers([cell for _, row in cells[1:] for cell in row], delimiter)
    prefix = "" if stem == "network" else _PREFIX
    rows: list[list[Any]] = [[prefix + column if series and i else column for i, column in enumerate(header)]]
    for number, row in cells[1:]:
        rows.append([])
        for i, (column, cell) in enumerate(zip(header, [*row, *[None] * len(header)], strict=False)):
            kind = "float" if series and i else types.get(column)
            try:
                if cell is None or stem == "network" or (series and not i):
                    rows[-1].append(cell)
                elif kind == "boolean":
                    rows[-1].append(_FLAGS[as_text(cell).lower()])
                elif kind == "string" or (attributes and not i) or (kind is None and _TEXT.fullmatch(column)):
                    rows[-1].append(prefix + as_text(cell))
                else:
                    value = numbers.read(cell)
                    rows[-1].append(
                        int(value)
                        if value is not None and float(value).is_integer() and kind in (None, "int")
                        else value
                    )
            except (ValueError, KeyError) as error:
                rows[-1].append(cell)
                if kind:
                    cause = f"'{cell}' is neither True nor False" if kind == "boolean" else error
                    problems.append(f"{where}, row {number}, column {column}: {cause}")
    names = pd.Index([row[0] for row in rows[1:]] if attributes else [])
    problems.extend(f"{where}: the name '{str(name)[1:]}' is used twice" for name in names[names.duplicated()])
    return rows


def _drop_prefixes(n: pypsa.Network) -> None:
    def bare(value: Any) -> Any:
        return value.removeprefix(_PREFIX) if isinstance(value, str) else value

    for component in n.components:
        static = component.static
        static.index = static.index.map(bare)
        for column in static.select_dtypes(exclude=["number", "bool"]).columns.difference(["geometry"]):
            static[column] = static[column].map(bare)
        if static.index.has_duplicates:
            component.static = static[~static.index.duplicated(keep="last")]
        for frame in component.dynamic.values():
            frame.columns = frame.columns.map(bare)
    steps = pd.Index([bare(step) for step in n.snapshots.get_level_values(-1)])
    if len(steps) and all(re.fullmatch(r"-?\d+", str(step)) for step in steps):
        steps = steps.astype(int)
    elif all(re.match(r"\d{4}-\d\d-\d\d", str(step)) for step in steps):
        steps = pd.to_datetime(steps, format="ISO8601")
    index = pd.MultiIndex.from_arrays([n.snapshots.get_level_values(0), steps]) if len(n.investment_periods) else steps
    weightings, periods = n.snapshot_weightings.to_numpy(), n.investment_period_weightings.copy()
    series = [(c.dynamic, key, frame) for c in n.components for key, frame in c.dynamic.items() if len(frame.columns)]
    for dynamic, key, frame in series:
        dynamic[key] = frame.iloc[:, :0]
    n.set_snapshots(index)
    n.snapshot_weightings.iloc[:, :] = weightings
    if len(periods):
        n.investment_period_weightings = periods
    for dynamic, key, frame in series:
        dynamic[key] = frame.set_axis(n.snapshots)
