"""What people and spreadsheets write in a cell that has no value."""

import re
from typing import Any

_MARKS = re.compile(r"[-–—−]+|n/a|n\.\s?a\.?|k\.\s?a\.", re.IGNORECASE)
# These could also be names.
_WORDS = ("na", "none", "null", "nan")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|N/D|(REF|BEZUG|VALUE|WERT|DIV/0|NUM|NULL)!|NAME\?)")


def is_blank_mark(cell: Any) -> bool:
    """Whether a cell is such as "-" or "n/a", which is nobody's name."""
    return isinstance(cell, str) and bool(_MARKS.fullmatch(cell))


def is_blank_word(cell: Any) -> bool:
    """Whether a cell is such as "none", which means nothing unless something has that name."""
    return isinstance(cell, str) and cell.lower() in _WORDS


def is_spreadsheet_error(cell: Any) -> bool:
    """Whether a cell is what a formula that failed has left."""
    return isinstance(cell, str) and bool(_SPREADSHEET_ERROR.fullmatch(cell))
