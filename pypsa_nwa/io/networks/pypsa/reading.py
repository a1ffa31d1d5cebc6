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

from pypsa_nwa.errors import InputError, NwaError, listing, nearest, refuse
from pypsa_nwa.io.files.cells import key_of
from pypsa_nwa.io.files.csv_cells import read_csv
from pypsa_nwa.io.files.header_units import split_unit
from pypsa_nwa.io.files.tables import table_of
from pypsa_nwa.io.files.text import check_file, read_text
from pypsa_nwa.io.files.workbook_cells import read_workbook
from pypsa_nwa.io.networks.pypsa.component_tables import (
    LOOSE_SIMILARITY,
    MISSPELLING_SIMILARITY,
    MOST_PROBLEMS,
    PREFIX,
    Findings,
    Source,
    component_table,
    fill_empty_cells,
    is_blank,
    is_input,
    match_references,
    names_in,
    rows_for_pypsa,
)
from pypsa_nwa.io.networks.pypsa.series_tables import read_series, read_snapshots, series_for_pypsa, snapshots_of
from pypsa_nwa.libraries.networks import note
from pypsa_nwa.study.spelling import Names

# A larger network is refused before it fills the memory.
_MAX_NETCDF_BYTES = 20_000_000_000
_OTHER_TABLES = ("network", "snapshots", "investment_periods", "scenarios")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_CURVES = re.compile(r"[a-z_]+(-\w+[-_]pw|s_pw_(marginal_cost|capital_cost|efficiency\d*|rate\d*))")
_LONG_SHEETS = {
    "storage_units-soc_set": "storage_units-state_of_charge_set",
    "storage_units-eff_dispatch": "storage_units-efficiency_dispatch",
}


def read_netcdf(path: Path) -> pypsa.Network:
    """A network saved with `export_to_netcdf`."""
    check_file(path, limit=_MAX_NETCDF_BYTES)
    tables, size = list[str](), 0
    # PyPSA gives the better message for a file that does not open.
    with suppress(Exception), xr.open_dataset(path) as file:
        tables.extend(map(str, file.data_vars))
        size = file.nbytes
    if size > _MAX_NETCDF_BYTES:
        raise InputError(f"{path.name}: unpacks to more than the limit of {_MAX_NETCDF_BYTES / 1e6:g} MB")
    _refuse_curves(path.name, tables)
    return _open_with_pypsa(path, path.name)


def _refuse_curves(name: str, tables: Iterable[str]) -> None:
    """PyPSA 1.2 would pass over the piecewise curves that later versions save."""
    refuse(f"{name}, {table}: piecewise curves are not supported" for table in tables if _CURVES.fullmatch(table))


def _open_with_pypsa(path: Path, name: str) -> pypsa.Network:
    try:
        return pypsa.Network(path)
    except NwaError:
        raise
    except Exception as error:
        raise InputError(f"{name}: PyPSA cannot read this as a network ({str(error).splitlines()[0][:200]})") from error


def read_csv_folder(folder: Path, encoding: str | None = None) -> pypsa.Network:
    """A network saved with `export_to_csv_folder`, and perhaps edited since."""
    kinds, findings = _attributes_by_kind(), Findings()
    paths = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith((".", "~$"))]
    stems = {path.name: path.stem for path in paths if path.suffix.lower() == ".csv"}
    if "buses" not in map(key_of, stems.values()):
        raise InputError(f"{folder}: this folder has no buses.csv, so it is no PyPSA network")
    files = _identify_tables(stems, kinds, folder.name, findings)
    for path in paths:
        if path.suffix.lower() in _TABLE_SUFFIXES and path.stem.lower() in kinds.keys() - files.keys():
            findings.problems.append(f"{folder.name}, {path.name}: only CSV files are read; save it as {path.stem}.csv")
    sources, names = {}, list[str]()
    for table in sorted(files, key=lambda table: table != "buses"):
        keys = {key_of(attribute) for attribute in kinds[table].index} if table in kinds else set()
        cells, delimiter = read_csv(folder / files[table], keys, encoding, names, notes=findings.notes)
        if not cells:
            findings.problems.append(f"{folder.name}, {files[table]}: the file is empty; it needs at least a header")
        sources[table] = Source(f"{folder.name}, {files[table]}", cells, delimiter)
        if table in kinds:
            names += {cell for _, row in cells for cell in row if cell and not cell.isascii()}
    extras = {}
    for name in ("meta.json", "crs.json"):
        if (folder / name).is_file():
            try:
                extras[name] = dict(json.loads(read_text(folder / name, encoding, notes=findings.notes)))
            except (ValueError, TypeError) as error:
                raise InputError(f"{folder.name}, {name}: this file is damaged ({error})") from None
    return _from_tables(sources, kinds, extras, folder.name, findings)


def read_excel(path: Path) -> pypsa.Network:
    """A network saved with `export_to_excel`."""
    kinds, findings, sheets = _attributes_by_kind(), Findings(), read_workbook(path)
    if "buses" not in map(key_of, sheets):
        raise InputError(f"{path.name}: this workbook has no sheet 'buses', so it is no PyPSA network")
    meta = {}
    for _, row in sheets.get("meta", [])[1:]:
        key, value = [*row, None][:2]
        try:
            meta[str(key)] = json.loads(str(value))
        except ValueError:
            meta[str(key)] = str(value)
    stems = {title: _LONG_SHEETS.get(title.lower(), title) for title in sheets if title not in ("meta", "crs")}
    titles = _identify_tables(
        {title: stem for title, stem in stems.items() if sheets[title]}, kinds, path.name, findings
    )
    sources = {table: Source(f"{path.name}, sheet {title}", sheets[title]) for table, title in titles.items()}
    return _from_tables(sources, kinds, {"meta.json": meta}, path.name, findings)


def _attributes_by_kind() -> dict[str, pd.DataFrame]:
    """The attributes of each kind of component, by the name of its table."""
    return {component.list_name: component.defaults for component in pypsa.Network().components.values()}


def _identify_tables(
    stems: dict[str, str], kinds: dict[str, pd.DataFrame], where: str, findings: Findings
) -> dict[str, str]:
    """The file or sheet that holds each of PyPSA's tables, whatever its letter case and punctuation."""
    _refuse_curves(where, stems.values())
    tables = [*_OTHER_TABLES, *kinds]
    inputs = list(tables)
    for kind, defaults in kinds.items():
        for attribute in defaults.index[defaults.varying]:
            tables.append(f"{kind}-{attribute}")
            if is_input(defaults, attribute):
                inputs.append(tables[-1])
    by_key = {key_of(table): table for table in tables}
    chosen, unknown = dict[str, str](), []
    for title, stem in stems.items():
        table = by_key.get(key_of(stem)) if "%" not in stem else None
        if table is None and re.fullmatch(r"(links|processes)-[a-z_]+\d+", stem.lower()):
            table = stem.lower()
        if table is None:
            unknown.append(title)
        elif chosen.setdefault(table, title) != title:
            findings.problems.append(f"{where}: both '{chosen[table]}' and '{title}' are there; remove one")
    absent = [table for table in inputs if table not in chosen]
    unused = []
    for title in unknown:
        stem = stems[title]
        kind, _, attribute = stem.partition("-")
        if kind in kinds:
            absent_series = [table.partition("-")[2] for table in absent if table.startswith(kind)]
            near = nearest(split_unit(attribute)[0], absent_series, LOOSE_SIMILARITY)
            guess = f"{kind}-{near}" if near else None
        else:
            guess = nearest(split_unit(stem)[0], absent, MISSPELLING_SIMILARITY)
        if guess:
            findings.problems.append(f"{where}: PyPSA has no table '{stem}'; did you mean '{guess}'?")
        elif kind in kinds and attribute.isidentifier():
            chosen[stem] = title
            findings.notes.append(f"{where}, {title}: PyPSA has no time series called '{attribute}'.")
        else:
            unused.append(title)
    if unused:
        findings.notes.append(f"{where}: {listing(unused, most=30)} are not read as part of the network.")
    return chosen


def _from_tables(
    sources: dict[str, Source], kinds: dict[str, pd.DataFrame], extras: dict[str, Any], name: str, findings: Findings
) -> pypsa.Network:
    if "scenarios" in sources:
        raise InputError(f"{name}: networks with scenarios are not supported")
    try:
        tables = _clean_tables(sources, kinds, findings)
    except InputError as error:
        findings.problems += error.problems
    refuse(findings.problems[:MOST_PROBLEMS])
    clean = Path(tempfile.mkdtemp())
    try:
        for stem, rows in tables.items():
            if len(rows) > 1:
                with (clean / f"{stem}.csv").open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file).writerows(rows)
        for file_name, data in extras.items():
            (clean / file_name).write_text(json.dumps(data))
        n = _open_with_pypsa(clean, name)
    finally:
        shutil.rmtree(clean)
    _drop_prefixes(n)
    for text in findings.notes:
        note(n, text)
    return n


def _clean_tables(
    sources: dict[str, Source], kinds: dict[str, pd.DataFrame], findings: Findings
) -> dict[str, list[list[Any]]]:
    """The rows of each table as PyPSA's reader needs them."""
    sources = {stem: source for stem, source in sources.items() if source.cells}
    static = {kind: component_table(source, kinds[kind], findings) for kind, source in sources.items() if kind in kinds}
    if not names_in(static.get("buses")):
        raise InputError("the network's table of buses has no rows")
    snapshots = read_snapshots(sources["snapshots"], findings) if "snapshots" in sources else None
    tables, varying = {}, {kind: dict[str, set[str]]() for kind in kinds}
    for stem, source in sources.items():
        kind, _, attribute = stem.partition("-")
        if not attribute:
            continue
        series = read_series(source, kind, attribute, kinds[kind], names_in(static.get(kind)))
        findings.notes += series.table.notes
        if not series.components:
            if is_input(kinds[kind], attribute) and series.table.rows:
                findings.problems.append(f"{source.name}: no column is headed by a name from {kind}")
            continue
        if snapshots is None:
            snapshots = snapshots_of(series)
            findings.notes.append(f"There is no table of snapshots, so each row of {source.name} counts as one hour.")
        tables[stem] = series_for_pypsa(series, snapshots)
        varying[kind][attribute] = set(series.components)
    buses, carriers = Names(names_in(static["buses"])), Names(names_in(static.get("carriers")))
    for kind, table in static.items():
        match_references(table, kinds[kind], buses, carriers, findings)
        fill_empty_cells(table, kind, kinds[kind], varying[kind], findings)
        tables[kind] = rows_for_pypsa(table, kinds[kind])
    if snapshots:
        tables["snapshots"] = snapshots.rows_for_pypsa()
    if "investment_periods" in sources:
        tables["investment_periods"] = _period_rows(sources["investment_periods"], findings)
    if "network" in sources:
        tables["network"] = [row for _, row in sources["network"].cells]
    return tables


def _period_rows(source: Source, findings: Findings) -> list[list[Any]]:
    known = ("period", "objective", "years")
    table = table_of(source.name, source.cells, source.delimiter, known, unnamed_first="period")
    period = "period" if "period" in table.columns else table.columns[0]
    misspelt, notes = table.unknown_columns([*known, period])
    findings.notes += table.notes + notes
    columns = [period, *(column for column in known[1:] if column in table.columns)]
    refuse([*misspelt, *table.convert(columns, units={period: "years", "years": "years"})])
    rows: list[list[Any]] = [["period", *columns[1:]]]
    for number, row in table.rows.items():
        refuse(f"{table.place(number, column)}: a value is needed" for column in columns if is_blank(row[column]))
        rows.append([int(row[c]) if float(row[c]).is_integer() and c != "objective" else row[c] for c in columns])
    return rows


def _drop_prefixes(n: pypsa.Network) -> None:
    def bare(value: Any) -> Any:
        return value.removeprefix(PREFIX) if isinstance(value, str) else value

    for component in n.components:
        static = component.static
        static.index = static.index.map(bare)
        for column in static.select_dtypes(exclude=["number", "bool"]).columns.difference(["geometry"]):
            static[column] = static[column].map(bare)
        if static.index.has_duplicates:
            component.static = static[~static.index.duplicated(keep="last")]
        for frame in component.dynamic.values():
            frame.columns = frame.columns.map(bare)
    _set_timesteps(n, pd.Index([bare(step) for step in n.snapshots.get_level_values(-1)]))


def _set_timesteps(n: pypsa.Network, steps: pd.Index) -> None:
    """Relabel the snapshots, as whole numbers or times if all are such, and keep their weightings and series."""
    if len(steps) and all(re.fullmatch(r"-?\d+", str(step)) for step in steps):
        steps = steps.astype(int)
    elif all(re.match(r"\d{4}-\d\d-\d\d", str(step)) for step in steps):
        steps = pd.to_datetime(steps, format="ISO8601")
    index = pd.MultiIndex.from_arrays([n.snapshots.get_level_values(0), steps]) if len(n.investment_periods) else steps
    weightings, periods = n.snapshot_weightings.to_numpy(), n.investment_period_weightings.copy()
    series = []
    for component in n.components:
        for key, frame in component.dynamic.items():
            if len(frame.columns):
                series.append((component.dynamic, key, frame))
    for dynamic, key, frame in series:
        dynamic[key] = frame.iloc[:, :0]
    n.set_snapshots(index)
    n.snapshot_weightings.iloc[:, :] = weightings
    if len(periods):
        n.investment_period_weightings = periods
    for dynamic, key, frame in series:
        dynamic[key] = frame.set_axis(n.snapshots)
