"""Small tools for PyPSA networks, and the keys under which an import leaves data in one."""

import copy
from collections.abc import Iterable

import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_nwa.errors import listing

# In `meta`: what an import approximated or left out, and the names of buses that it merged into others.
NOTES = "nwa_notes"
BUS_ALIASES = "nwa_bus_aliases"
# Columns of lines and transformers: the least and the most angle from bus0 to bus1, in degrees.
ANGLE_MIN, ANGLE_MAX = "nwa_angle_min", "nwa_angle_max"
# In `meta`, the same limits for candidates, by name.
CANDIDATE_ANGLES = "nwa_candidate_angles"
# A column of lines, transformers and links: the factor on their limit after an outage.
EMERGENCY_RATING = "emergency_rating"
# In `meta`: the file gave the limits after an outage themselves, and those factors were worked out from them.
HAS_OUTAGE_LIMITS = "nwa_has_outage_limits"
# A column of lines and transformers: branches with the same text are one thing, and fail together.
PART_OF = "nwa_part_of"
# Columns of generators: the MW, and for a slack the angle in degrees, that an imported file has for its power flow.
SET_POINT, SET_ANGLE = "nwa_p_today", "nwa_angle_today"
# A column of generators: an external grid that holds that angle. And one of transformers: the tie between two of those.
HOLDS_ANGLE, IS_TIE = "nwa_holds_angle", "nwa_is_tie"
# A new HVDC link with losses is a link for each direction. This column marks the second.
IS_WAY_BACK = "nwa_is_way_back"
# In the `meta` of a planned network: its storage carries energy across midnight.
CARRIES_LEVELS = "nwa_carries_levels"
# In the column `profile`, this keeps an element constant.
NO_PROFILE = "none"
# A size from this on means that there is no limit. Imports give it to a limit that is missing.
UNLIMITED_MW = 1e6


def note(n: pypsa.Network, text: str, names: Iterable[object] | None = None) -> None:
    """Record what an import approximated or left out. With `names`, only if there are any."""
    if names is not None:
        names = list(names)
        if not names:
            return
        text = f"{text}: {listing(names, most=12)}."
    n.meta.setdefault(NOTES, []).append(text)


def copy_without_model(n: pypsa.Network) -> pypsa.Network:
    """A deep copy that leaves `n` alone. `n.copy()` refuses a solved network, or copies its model."""
    model = getattr(n, "_model", None)
    return copy.deepcopy(n, {} if model is None else {id(model): None})


def copy_results(solved: pypsa.Network, n: pypsa.Network) -> None:
    """Give `n` the results of a network with the same components and as many snapshots."""
    for component in solved.components:
        outputs = component.defaults.index[component.defaults.status.str.startswith("Output")]
        for attribute in outputs.intersection(list(component.dynamic)):
            n.c[component.name].dynamic[attribute] = component.dynamic[attribute].set_axis(n.snapshots).copy()
        if component.name in NOMINAL:
            size = f"{NOMINAL[component.name]}_opt"
            n.c[component.name].static[size] = component.static[size]


def is_marked(static: pd.DataFrame, column: str) -> pd.Series:
    """Whether each asset has true in a column that may be absent, or have gaps."""
    return static.get(column, pd.Series(False, static.index)).eq(True)


def origins(units: pd.DataFrame) -> pd.Series:
    """The name that each generator had before it was split into vintages."""
    origin = units.get("nwa_vintage_of", pd.Series("", units.index)).fillna("")
    return origin.where(origin != "", units.index.to_series())


def ties(n: pypsa.Network) -> pd.Index:
    """The transformers that stand for the grid outside, between external grids that hold their angles."""
    return n.transformers.index[is_marked(n.transformers, IS_TIE)]


def candidate_of(static: pd.DataFrame) -> pd.Series:
    """For each asset of a planned network, the candidate or site that it was built from; "" if it existed."""
    return static.get("nwa_candidate", pd.Series("", static.index)).fillna("")


def built_assets(static: pd.DataFrame) -> pd.DataFrame:
    """One row for each circuit or storage unit that a plan has built."""
    is_way_back = is_marked(static, IS_WAY_BACK)
    return static[(candidate_of(static) != "") & ~is_way_back]


def series(n: pypsa.Network, component: str, attribute: str) -> pd.DataFrame:
    """An input or a result for every asset and snapshot. Files leave out results that are zero throughout."""
    if attribute in n.c[component].static:
        return n.get_switchable_as_dense(component, attribute)
    return n.c[component].dynamic[attribute].reindex(index=n.snapshots, columns=n.c[component].static.index).fillna(0.0)


BRANCHES = ("Line", "Transformer")
# Each component that has a size, with the attribute that holds it.
NOMINAL: dict[str, str] = dict(nominal_attrs)


def set_objective(n: pypsa.Network, value: float) -> None:
    """Set what `n.objective` gives. PyPSA has no public way."""
    n._objective = value
