"""Units in the headers of a table, such as "p_set (MW)". Ours are accepted, and no other is."""

import re
import unicodedata

_BRACKETS = re.compile(r"(.+?)\s*[(\[{](.*)[)\]}]\s*")
_PER_CENT = re.compile(r"(.+?)[\s_]*(?:in )?([%‰])")
_SUFFIX = re.compile(
    r"(.+?)(?:[\s_]+in[\s_]+|\s*/\s*|[\s_]+)([kmg]?(?:w|wh|va|var|v|eur|usd|€|\$)|ohms?|pu|km|pct|percent)",
    re.IGNORECASE,
)
_CURRENCY = re.compile(
    r"us\$|[$€£¥₹元]|\b(euros?|eur|usd|gbp|cny|rmb|chf|jpy|inr|krw|aud|cad|brl|zar|pln|[sn][eo]k|dkk)\b"
)
_SPELLINGS = {
    "mva": "mw",
    "ohms": "ohm",
    "ω": "ohm",
    "s": "siemens",
    "perunit": "pu",
    "perunitofp_nom": "pu",
    "perunitofe_nom": "pu",
    "-": "pu",
    "n/a": "pu",
    "deg": "degrees",
    "°": "degrees",
    "h": "hours",
    "year": "years",
    "yr": "years",
    "a": "years",
}
# The unit of a study's column follows from the end of its name.
_BY_ENDING = {
    "cost_per_km": "currency/km",
    "cost_per_year": "currency/year",
    "cost_per_mw": "currency/MW",
    "cost_per_mwh": "currency/MWh",
    "cost": "currency",
    "_mw": "MW",
    "_mwh": "MWh",
    "_pu": "per unit",
    "_ohm": "Ohm",
    "hours": "hours",
    "hour": "hours",
    "duration": "hours",
    "length": "km",
    "lifetime": "years",
    "phase_shift": "degrees",
}


def split_unit(header: str) -> tuple[str, str]:
    """A header without its unit, and the unit, which is empty if it has none."""
    header = unicodedata.normalize("NFKC", header)
    for pattern in (_BRACKETS, _PER_CENT, _SUFFIX):
        if found := pattern.fullmatch(header):
            return found[1], found[2].strip()
    return header, ""


def unit_of(column: str) -> str | None:
    """The unit of a column of a study's table, if it has one."""
    return next((unit for ending, unit in _BY_ENDING.items() if column.endswith(ending)), None)


def is_same_unit(given: str, ours: str) -> bool:
    """Whether two units differ only in spelling. Any currency is the study's, but not thousands of it."""
    return _parts(given) == _parts(ours)


def has_dimension(unit: str | None) -> bool:
    """Whether a unit is such as MW or km, so that a percentage cannot stand for a value."""
    return bool(unit) and not str(unit).casefold().startswith(("per unit", "percent", "n/a", "nan"))


def _parts(unit: str) -> list[str]:
    unit = _CURRENCY.sub("currency", unit.casefold().replace(" per ", "/")).replace(" ", "").replace(".", "")
    return [_SPELLINGS.get(part, part) for part in _SPELLINGS.get(unit, unit).split("/")]
