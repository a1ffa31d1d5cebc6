"""Finds again a name such as "1-2" that a spreadsheet has turned into a date such as "2-Jan"."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import pypsa

from pypsa_nwa.io.files.tables import Table
from pypsa_nwa.libraries.networks import note

_MONTHS = (
    "janv?|ene|gen",
    "febr?|févr?|fevr?",
    "mars?|march|märz?|mrz",
    "apr|april|avr|avril|abr",
    "may|mai|mag",
    "jun[ei]?|juin|giu",
    "jul[iy]?|juil|lug",
    "aug|août?|ago",
    "sept?|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_DATE = re.compile(
    r"\d+[-./ ]+[^\W\d]{3,5}\.?|[^\W\d]{3,5}[-./ ]+\d{2,}|\d+[-./]\w+[-./]\d+( 00:00:00)?|\d+[月월] ?\d+[日일]"
)
_NUMBERS = re.compile(r"\d+([-./]\d+){1,2}")


def is_date(text: str) -> bool:
    """Whether a text is a date as a spreadsheet writes it. A name such as "1-2-1" has no year, and is none."""
    return bool(_DATE.fullmatch(text) and (_months(text) or re.search(r"\d{4}|[/月월]", text)))


def name_from_buses(text: str, row: dict[str, Any]) -> str:
    """The row's buses as "1-2", if that is what `text` is a date of, or else `text`."""
    name = f"{row.get('bus0')}-{row.get('bus1')}"
    return name if _is_date_of(text, name) else text


def restore_names(n: pypsa.Network, tables: dict[str, Table]) -> None:
    """Undo the dates in a study's tables, in place and with a note, wherever only one name fits."""
    buses = set(n.buses.index)
    for table in tables.values():
        restored: dict[str, str] = {}
        for column in ("bus", "bus0", "bus1"):
            restored |= _restore_column(table, column, buses)
        circuits = [row for row in table.rows.values() if "bus0" in row]
        for row in circuits:
            if "name" in row and (name := name_from_buses(row["name"], row)) != row["name"]:
                restored[row["name"]] = name
                row["name"] = name
        names = {row.get("name") or f"{row['bus0']}-{row.get('bus1')}" for row in circuits}
        restored |= _restore_column(table, "requires", names)
        restored |= _restore_column(table, "replaces", {*n.lines.index, *n.transformers.index})
        note(
            n,
            f"{table.name}: these dates are read as the names that a spreadsheet has made them from",
            [f"{date} as {name}" for date, name in restored.items()],
        )


def _restore_column(table: Table, column: str, known: Collection[str]) -> dict[str, str]:
    restored = {}
    for row in table.rows.values():
        text = row.get(column)
        if text is None or text in known or not is_date(text):
            continue
        fitting = [name for name in known if _is_date_of(text, name)]
        if len(fitting) == 1:
            row[column] = restored[text] = fitting[0]
    return restored


def _months(text: str) -> list[int]:
    words = re.findall(r"[^\W\d]+", text.lower())
    return [month for month, names in enumerate(_MONTHS, 1) if any(re.fullmatch(names, word) for word in words)]


def _is_date_of(text: str, name: str) -> bool:
    if not _NUMBERS.fullmatch(name) or not is_date(text):
        return False
    parts = [int(digits) for digits in re.findall(r"\d+", text)] + _months(text)
    parts += [year % 100 for year in parts if year >= 100]
    return Counter(map(int, re.findall(r"\d+", name))) <= Counter(parts)
