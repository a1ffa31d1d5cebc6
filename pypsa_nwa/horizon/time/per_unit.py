"""Takes profiles to per unit, and keeps one in MW from passing for per unit."""

import numpy as np
import pandas as pd

from pypsa_nwa.errors import InputError, listing, one_or_many, refuse
from pypsa_nwa.study.series_units import mw_per_value

BASE = "profile_base"
_SIZE = {"load": "peak", "generator": "p_nom"}
# Above the first limit a profile per unit is unusual, and above the second it is not believed.
_HIGHEST_USUAL = {"load": 1.5, "generator": 1.1}
_HIGHEST_BELIEVED = {"load": 3.0, "generator": 1.5}
# A profile whose peak is within this share of its followers' total size is their power.
_SAME_SIZE_TOLERANCE = 0.01
# A profile whose peak is within this factor of a follower's size could be in MW.
_SIMILAR_SIZE_FACTOR = 2


def per_unit(
    table: pd.DataFrame, followers: pd.Series, static: pd.DataFrame, sizes: pd.Series, kind: str, notes: list[str]
) -> pd.DataFrame:
    """The profile of each follower, per unit of its size in MW. `kind` is "load" or "generator"."""
    bases = _given_bases(static, kind)[followers.index]
    problems: list[str] = []
    for name, group in followers[bases.isna()].groupby(followers, sort=False):
        try:
            bases[group.index] = _inferred_base(table[name], sizes[group.index].abs(), kind, notes)
        except InputError as error:
            problems += error.problems
    refuse(problems)
    shapes = table[followers.to_list()].set_axis(followers.index, axis=1) / bases
    if kind == "generator":
        highest = _HIGHEST_BELIEVED[kind]
        out_of_range = shapes.columns[(shapes.min() < 0) | (shapes.max() > highest)]
        refuse(
            f"the profile '{followers[name]}' runs from {shapes[name].min():g} to {shapes[name].max():g} per unit of "
            f"p_nom, but must stay between 0 and {highest:g}"
            for name in out_of_range
        )
    return shapes


def _given_bases(static: pd.DataFrame, kind: str) -> pd.Series:
    cells = static.get(BASE, pd.Series(np.nan, static.index))
    bases = pd.to_numeric(cells, errors="coerce").astype(float)
    wrong = cells.notna() & (cells != "") & ~(np.isfinite(bases) & (bases > 0))
    refuse(f"{kind} '{name}': {BASE} must be a number above 0, not '{cells[name]}'" for name in static.index[wrong])
    return bases


def _inferred_base(values: pd.Series, sizes: pd.Series, kind: str, notes: list[str]) -> float:
    """The value that stands for 1 per unit, where the network does not give it."""
    name, size = values.name, _SIZE[kind]
    peak, total_mw = float(values.abs().max()), float(sizes.sum())
    if peak == 0:
        return 1.0
    stated_unit = mw_per_value(name)
    to_mw = stated_unit or 1.0
    is_not_per_unit = stated_unit is not None or peak > _HIGHEST_BELIEVED[kind]
    if is_not_per_unit and np.isclose(peak * to_mw, total_mw, rtol=_SAME_SIZE_TOLERANCE):
        notes.append(f"The profile '{name}' is taken as the power of {listing(sizes.index)}, whose {size} it reaches.")
        return total_mw / to_mw

    is_unusual = peak > _HIGHEST_USUAL[kind]
    could_be_mw = any(mw / _SIMILAR_SIZE_FACTOR <= peak <= mw * _SIMILAR_SIZE_FACTOR for mw in (total_mw, *sizes))
    if is_not_per_unit or (is_unusual and could_be_mw):
        raise InputError(
            f"the profile '{name}' reaches {peak:g} and does not seem to be per unit of each {kind}'s {size}; "
            f"give each {kind} that follows it a column '{BASE}' with the value that stands for its {size}: "
            f"{peak:g} to use only the profile's shape, or {total_mw / to_mw:g} to use its values as their total "
            f"power; if it is per unit, set {BASE} to 1"
        )
    if is_unusual or (could_be_mw and peak != 1 and total_mw != 1):
        reach, their = one_or_many(sizes, "reaches", "reach"), one_or_many(sizes, f"the {kind}'s", "their")
        notes.append(
            f"The profile '{name}' is taken as per unit, so {listing(sizes.index)} {reach} {peak * total_mw:g} MW in "
            f"all. If it is in MW, set {their} column '{BASE}' to {total_mw:g}."
        )
    return 1.0
