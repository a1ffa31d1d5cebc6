"""Checks the component tables of a PyPSA CSV folder or workbook, and makes their cells plain."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pypsa_nwa.errors import InputError, hint, listing, nearest
from pypsa_nwa.io.files.cells import Cells, as_text, key_of
from pypsa_nwa.io.files.placeholders import is_blank_mark
from pypsa_nwa.io.files.tables import Table, table_of
from pypsa_nwa.study.spelling import Names

# PyPSA's reader would take the name "007" for a number, so it gets every text with this in front.
PREFIX = "~"
_TEXT = re.compile(r"name|bus\d*|carrier|type|profile|sub_network|generator|nwa_candidate")
_TRUE = ("true", "wahr", "vrai", "verdadero", "vero", "yes", "1", "1.0")
_FALSE = ("false", "falsch", "faux", "falso", "no", "0", "0.0")
_SIZES = ("p_nom", "s_nom", "e_nom")
# PyPSA's default is no sensible stand-in for these, so an empty cell is a forgotten value.
_NEEDED = {
    "buses": ("v_nom",),
    "loads": ("p_set",),
    "lines": ("x", "s_nom", "capital_cost"),
    "transformers": ("x", "s_nom", "capital_cost"),
    "generators": ("p_nom", "marginal_cost", "capital_cost"),
    "links": ("p_nom", "marginal_cost", "capital_cost"),
    "storage_units": ("p_nom", "max_hours", "marginal_cost", "capital_cost"),
    "stores": ("e_nom", "marginal_cost", "capital_cost"),
    "global_constraints": ("constant",),
}
# Other tools add these to tables whose own attributes have similar names.
_USUAL_EXTRAS = re.compile(r"[vi]_nom|profile|label|nwa_\w+|(bus|efficiency|rate|delay|cyclic_delay|p)\d+")
# A name at least this similar to one of PyPSA's is taken for a misspelling.
MISSPELLING_SIMILARITY = 0.87
# Less is enough where few names come into question, or where a plan depends on the value.
LOOSE_SIMILARITY = 0.8
# One fault often repeats in every row, so an error lists only this many.
MOST_PROBLEMS = 50


@dataclass
class Source:
    """The cells of one file or sheet, and how a message refers to it."""

    name: str
    cells: Cells
    delimiter: str | None = None


@dataclass
class Findings:
    """What is wrong with a network's tables, and what is worth a note."""

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_blank(value: Any) -> bool:
    """Whether a converted cell holds nothing."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_input(defaults: pd.DataFrame, attribute: str) -> bool:
    """Whether a user sets this attribute. PyPSA works out the others."""
    return attribute in defaults.index and str(defaults.status[attribute]).startswith("Input")


def component_table(source: Source, defaults: pd.DataFrame, findings: Findings) -> Table:
    """A table of components, with their names in the column `name`, and with numbers and flags converted."""
    units = {attribute: str(unit) for attribute, unit in defaults.unit.fillna("n/a").items()}
    table = table_of(source.name, source.cells, source.delimiter, defaults.index, units=units, unnamed_first="name")
    findings.notes += table.notes
    _check_header(table, defaults)
    if "name" not in table.columns:
        _take_first_column_as_names(table, defaults, findings)
    _check_columns(table, defaults, findings)
    kinds = defaults["type"].to_dict()
    numeric = []
    for column in table.columns:
        kind = kinds.get(column)
        if column not in ("name", "bus", "bus0", "bus1"):
            for row in table.rows.values():
                row[column] = None if is_blank_mark(row[column]) else row[column]
        if kind == "boolean":
            _convert_flags(table, column, findings)
        elif kind in ("string", "geometry") or (kind is None and _TEXT.fullmatch(column)):
            for row in table.rows.values():
                row[column] = None if row[column] is None else as_text(row[column])
        elif kind is not None or re.fullmatch(r"(efficiency|rate|delay)\d+", column):
            numeric.append(column)
        else:
            table.convert_where_possible(column)
    if "co2_emissions" in defaults.index:
        # PyPSA-Eur saves a carrier without a name, for the components that have none.
        for number in [number for number, row in table.rows.items() if row["name"] is None]:
            del table.rows[number]
            findings.notes.append(f"{table.place(number)}: this carrier has no name and is left out.")
    _check_names(table, findings)
    findings.problems += table.convert(numeric, keep_rows=True, units=units)
    _check_impedances(table, defaults, findings)
    return table


def _check_header(table: Table, defaults: pd.DataFrame) -> None:
    """Refuse the table of another program, in which every value would be left at PyPSA's default."""
    if len(table.columns) < 2 or any(column in defaults.index for column in table.columns):
        return
    is_headed_by_its_kind = key_of(table.columns[0]) in key_of(table.name.rpartition(", ")[2])
    if not is_headed_by_its_kind:
        inputs = [attribute for attribute in defaults.index if is_input(defaults, attribute)]
        raise InputError(
            f"{table.name}: the header has {listing(table.columns)}, and none of PyPSA's columns, which are "
            f"{listing(inputs, 5)}"
        )


def _take_first_column_as_names(table: Table, defaults: pd.DataFrame, findings: Findings) -> None:
    """Older files head the names with the kind of component, such as "Bus"."""
    first = table.columns[0]
    if first in defaults.index:
        findings.problems.append(f"{table.name}: the column 'name' is missing")
    table.columns[0] = "name"
    for row in table.rows.values():
        row["name"] = row.pop(first)


def _check_columns(table: Table, defaults: pd.DataFrame, findings: Findings) -> None:
    absent = [key for key in defaults.index if key not in table.columns and is_input(defaults, key)]
    vital = [key for key in absent if key in (*_SIZES, "v_nom", "marginal_cost", "bus", "bus0", "bus1")]
    if "sign" in defaults.index and "p_nom" not in defaults.index and "p_set" in absent and "e_nom" not in absent:
        vital.append("p_set")
    extras = []
    for column in table.columns:
        if column in defaults.index or _USUAL_EXTRAS.fullmatch(column):
            continue
        guess = nearest(column, absent, MISSPELLING_SIMILARITY) or nearest(column, vital, LOOSE_SIMILARITY)
        if guess:
            findings.problems.append(f"{table.name}: unknown column '{column}'; did you mean '{guess}'?")
        else:
            extras.append(column)
    if extras:
        findings.notes.append(f"{table.name}: PyPSA has no attributes called {listing(extras, most=30)}.")
    for column in ("bus", "bus0", "bus1"):
        if column in absent and _is_connected(defaults) and table.rows:
            findings.problems.append(f"{table.name}: the column '{column}' is missing")


def _is_connected(defaults: pd.DataFrame) -> bool:
    """Whether this kind of component sits at a bus. A global constraint only may name one."""
    return "sense" not in defaults.index


def _check_impedances(table: Table, defaults: pd.DataFrame, findings: Findings) -> None:
    """PyPSA overwrites `x_pu` and its like, so they cannot stand in for `x`."""
    for key in ("x", "r", "b", "g"):
        column = f"{key}_pu"
        if column not in table.columns or column not in defaults.index or key in table.columns:
            continue
        if any(row[column] and not is_blank(row[column]) and not row.get("type") for row in table.rows.values()):
            findings.problems.append(
                f"{table.name}, column {column}: PyPSA works this out itself; give '{key}' in {defaults.unit[key]}"
            )


def _convert_flags(table: Table, column: str, findings: Findings) -> None:
    for number, row in table.rows.items():
        if row[column] is not None:
            word = as_text(row[column]).lower()
            if word not in _TRUE + _FALSE:
                findings.problems.append(f"{table.place(number, column)}: '{row[column]}' is neither True nor False")
            row[column] = word in _TRUE


def _check_names(table: Table, findings: Findings) -> None:
    seen = set()
    for number, row in table.rows.items():
        name = row["name"]
        if name is None:
            findings.problems.append(f"{table.place(number, 'name')}: the name is empty")
        elif name in seen:
            findings.problems.append(f"{table.place(number, 'name')}: the name '{name}' is used twice")
        elif re.match(r"#[A-Za-z]", name):
            findings.notes.append(f"{table.place(number)}: '{name}' is read as a name. A comment starts with '# '.")
        seen.add(name)


def names_in(table: Table | None) -> list[str]:
    """The names of a table's components."""
    return [row["name"] for row in table.rows.values() if row["name"]] if table else []


def match_references(table: Table, defaults: pd.DataFrame, buses: Names, carriers: Names, findings: Findings) -> None:
    """Give each bus and carrier the spelling that its own table has."""
    bus_columns = [column for column in table.columns if re.fullmatch(r"bus\d*", column)]
    if not _is_connected(defaults) or not {"bus", "bus0"} & set(defaults.index):
        bus_columns = []
    for number, row in table.rows.items():
        if row.get("carrier"):
            row["carrier"] = carriers.find(row["carrier"]) or row["carrier"]
        for column in bus_columns:
            bus = row[column]
            if bus is None:
                if column in ("bus", "bus0", "bus1"):
                    findings.problems.append(f"{table.place(number, column)}: a value is needed")
            elif match := buses.find(bus):
                row[column] = match
            elif len(findings.problems) < MOST_PROBLEMS:
                findings.problems.append(
                    f"{table.place(number, column)}: the network has no bus '{bus}'{hint(bus, buses.exact)}"
                )


def fill_empty_cells(
    table: Table, kind: str, defaults: pd.DataFrame, varying: dict[str, set[str]], findings: Findings
) -> None:
    """Refuse an empty cell that the plan depends on. Any other gets PyPSA's default, with a note.

    `varying` has, by attribute, the components that have a time series in place of the cell.
    """
    for column in table.columns:
        if not is_input(defaults, column) or defaults["type"][column] in ("string", "geometry"):
            continue
        default, filled = defaults.default[column], []
        for number, row in table.rows.items():
            if not is_blank(row[column]):
                continue
            if row["name"] not in varying.get(column, ()):
                if column in _NEEDED.get(kind, ()) and _depends_on(row, kind, column):
                    findings.problems.append(f"{table.place(number, column)}: a value is needed")
                elif not is_blank(default):
                    filled.append(row["name"])
            row[column] = default
        if filled:
            findings.notes.append(f"{table.name}: the empty {column} of {listing(filled)} is taken as {default}.")


def _depends_on(row: dict[str, Any], kind: str, column: str) -> bool:
    extendable = any(row.get(f"{size}_extendable") for size in _SIZES)
    if row.get("active") is False:
        return False
    if row.get("type") and (column == "x" or (kind, column) == ("transformers", "s_nom")):
        return False
    if column == "capital_cost":
        return extendable and is_blank(row.get("overnight_cost"))
    return not (column in _SIZES and extendable)


def rows_for_pypsa(table: Table, defaults: pd.DataFrame) -> list[list[Any]]:
    """The header and the rows, with the names first."""
    columns = ["name", *(column for column in table.columns if column != "name")]
    kinds = defaults["type"].to_dict()
    is_text = {}
    for column in columns:
        if column in kinds:
            is_text[column] = kinds[column] == "string"
        else:
            is_text[column] = bool(_TEXT.fullmatch(column))
    rows: list[list[Any]] = [list(columns)]
    for row in table.rows.values():
        cells = []
        for column in columns:
            cell = row[column]
            if cell is not None and is_text[column]:
                cell = PREFIX + cell
            elif isinstance(cell, float) and cell.is_integer() and kinds.get(column) in (None, "int"):
                cell = int(cell)
            cells.append(cell)
        rows.append(cells)
    return rows
