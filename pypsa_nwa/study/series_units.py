"""The unit that the name of a series states, as in "Demand (MW)" or "load_kwh"."""

import re

# "Wind 50 MW" states a size and "kW/kWp" a ratio, so neither has a unit.
_UNIT = re.compile(r"(?<![a-z\d/])(?<!\d[ _])(?<!per[ _])([kmg]w)(h?)(?![a-z/])", re.IGNORECASE)
_MW = {"kw": 1e-3, "mw": 1.0, "gw": 1e3}


def mw_per_value(name: object) -> float | None:
    """The MW for which a value of 1 stands, if the name has a unit of power or energy."""
    found = _UNIT.search(str(name))
    return _MW[found[1].lower()] if found else None


def as_power(name: str) -> str:
    """The name with MW in place of MWh, and likewise for kWh and GWh."""
    return _UNIT.sub(r"\1", name)


def series_key(name: object) -> str:
    """What a series is found by. Case and spacing do not matter, and a name in MWh also finds it in MW."""
    return " ".join(as_power(str(name)).casefold().split())
