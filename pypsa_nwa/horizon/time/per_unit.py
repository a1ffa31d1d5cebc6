"""Takes profiles to per unit, and keeps one in MW from passing for per unit."""

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError, listing, refuse
from pypsa_nwa.study.series_units import mw_per_value

BASE = "profile_base"
_SIZE = {"load": "peak", "generator": "p_nom"}
# Above the first limit a profile per unit is unusual, and above the second it is not believed.
_USUAL = {"load": 1.5, "generator": 1.1}
_BELIEVED = {"load": 3.0, "generator": 1.5}


def per_unit(
    table: pd.DataFrame, followers: pd.Series, static: pd.DataFrame, sizes: pd.Series, kind: str, notes: list[str]
) -> pd.DataFrame:
    """The profile of each follower, per unit of its size in MW. `kind` is "load" or "generator"."""
    bases = _given_bases(static, kind)[followers.index]
    problems: list[str] = []
    for name, group in followers[bases.isna()].groupby(followers, sort=False):
        try:
            bases[group.index] = _base(table[name], sizes[group.index].abs(), kind, notes)
        except InputError as error:
            problems += error.problems
    refuse(problems)
    shapes = table[followers.to_list()].set_axis(followers.index, axis=1) / bases
    if kind == "generator":
        refuse(
            f"the profile '{followers[name]}' runs from {shapes[name].min():g} to {shapes[name].max():g} per unit of "
            f"p_nom, but must stay between 0 and {_BELIEVED[kind]:g}"
            for name in shapes.columns[(shapes.min() < 0) | (shapes.max() > _BELIEVED[kind])]
        )
    return shapes


def _given_bases(static: pd.DataFrame, kind: str) -> pd.Series:
    cells = static.get(BASE, pd.Series(np.nan, static.index))
    bases = pd.to_numeric(cells, errors="coerce").astype(float)
    wrong = cells.notna() & (cells != "") & ~(np.isfinite(bases) & (bases > 0))
    refuse(f"{kind} '{name}': {BASE} must be a number above 0, not '{cells[name]}'" for name in static.index[wrong])
    return bases


def _base(values: pd.Series, sizes: pd.Series, kind: str, notes: list[str]) -> float:
    """The value that stands for 1 per unit, where the network does not give it."""
    name, unit = values.name, mw_per_value(values.name)
    peak, total, size = float(values.abs().max()), float(sizes.sum()), _SIZE[kind]
    if peak == 0:
        return 1.0
    if (unit or peak > _BELIEVED[kind]) and np.isclose(peak * (unit or 1.0), total, rtol=0.01):
        notes.append(f"The profile '{name}' is taken as the power of {listing(sizes.index)}, whose {size} it reaches.")
        return total / (unit or 1.0)
    could_be_mw = any(each / 2 <= peak <= each * 2 for each in (total, *sizes))
    cure = (
        f"give each {kind} that follows it a column '{BASE}' with the value that stands for its {size}: {peak:g} to "
        f"use only the profile's shape, or {total / (unit or 1.0):g} to use its values as their total power"
    )
    if unit or peak > _BELIEVED[kind] or (peak > _USUAL[kind] and could_be_mw):
        raise InputError(
            f"the profile '{name}' reaches {peak:g} and does not seem to be per unit of each {kind}'s {size}; {cure}; "
            f"if it is per unit, set {BASE} to 1"
        )
    if peak > _USUAL[kind] or (could_be_mw and peak != 1 and total != 1):
        notes.append(
            f"The profile '{name}' is taken as per unit, so {listing(sizes.index)} reach {peak * total:g} MW in all. "
            f"If it is in MW, set their column '{BASE}' to {total:g}."
        )
    return 1.0
