"""Numbers, tables and sections of text, for the terminal and the report alike."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pypsa_nwa.planning.result import Result

# By a table's column: its heading, and the function that turns a cell into text.
Columns = dict[str, tuple[str, Any]]
# From here on, an amount in millions still has four digits.
_MILLIONS_FROM = 1e7
# From here on, a second decimal would only add noise.
_ONE_DECIMAL_FROM = 1000


@dataclass(frozen=True)
class Money:
    """A unit in which amounts of some size are easy to read."""

    size: float
    currency: str

    @property
    def scale(self) -> float:
        return 1e6 if abs(self.size) >= _MILLIONS_FROM else 1.0

    @property
    def unit(self) -> str:
        if self.scale > 1:
            return f"million {self.currency}".strip()
        return self.currency.strip() or "currency units"

    def __call__(self, amount: Any) -> str:
        """A bare number in this unit."""
        if pd.isna(amount):
            return ""
        digits = 2 if abs(self.size) / self.scale < _ONE_DECIMAL_FROM else 1
        return number(amount / self.scale, digits)

    def named(self, amount: float) -> str:
        """The number with its unit."""
        return f"{self(amount)} {self.unit}".removesuffix(" currency units")


def money_of(result: Result) -> Money:
    """The unit for one result's costs."""
    return Money(result.total_cost, result.study.currency)


def number(value: Any, digits: int = 1) -> str:
    """With thousands separators, no negative zero, and nothing for NaN."""
    return "" if pd.isna(value) else f"{round(float(value), digits) + 0.0:,.{digits}f}"


def percent(share: Any) -> str:
    """A share as a percentage."""
    return "" if pd.isna(share) else f"{number(100 * share, 2)}%"


@dataclass(frozen=True)
class Sheet:
    """A table of text with a title. Columns from `numbers_from` on are aligned as numbers."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    numbers_from: int = 1
    note: str = ""


@dataclass
class Section:
    """Sentences, then tables, under a heading. The report adds figures."""

    title: str
    sentences: list[str] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)


def sheet(
    title: str,
    table: pd.DataFrame,
    columns: Columns,
    numbers_from: int = 1,
    note: str = "",
    most: int = 1000,
) -> Sheet:
    """Some columns of a table, each with a heading and a format."""
    shown = {key: spec for key, spec in columns.items() if key in table}
    rows = []
    for record in table.head(most).to_dict("records"):
        cells = []
        for key, (_, as_text) in shown.items():
            cells.append("" if pd.isna(record[key]) else as_text(record[key]))
        rows.append(cells)
    if len(table) > most:
        note = f"The first {most} of {len(table)}. {note}".strip()
    return Sheet(title, [heading for heading, _ in shown.values()], rows, numbers_from, note)


def whole(value: Any) -> str:
    """A count or an amount with no decimals."""
    return number(value, 0)
