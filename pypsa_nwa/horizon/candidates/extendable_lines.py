"""Turns a network's extendable lines into candidates for whole circuits.

PyPSA lets such a line grow by any number of MW at an unchanged reactance. Here the line keeps its
size, and each new circuit beside it has the reactance and the rating of one real circuit.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import InputError, listing, one_or_many, refuse
from pypsa_nwa.horizon.candidates.standard_types import BASE_MVA, line_figures
from pypsa_nwa.horizon.names import bus_names
from pypsa_nwa.horizon.security.branches import own_emergency_ratings
from pypsa_nwa.horizon.time.timeline import RATING, Timeline
from pypsa_nwa.study.fields import MAX_EMERGENCY_RATING
from pypsa_nwa.study.schema import Circuit, Study

# The most new circuits beside any line. Each adds a flow variable in every step.
_MOST_CIRCUITS = 20
# The same for a line with no s_nom_max.
_CIRCUITS_WITHOUT_MAXIMUM = 4
# Sizes that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-9
# A size within this share of a multiple of s_nom_mod is that multiple.
_MODULE_TOLERANCE = 1e-6
CAPACITY_LIMIT = "tech_capacity_expansion_limit"
# The type of such a limit while PyPSA is not to write it. PyPSA fails on one whose bus has lost its extendable assets.
OWN_CAPACITY_LIMIT = "nwa_capacity_limit"


def candidate_name(line: str) -> str:
    """The name of the candidate beside an extendable line."""
    return f"line {line}"


def one_circuit(grid: pypsa.Network, line: Any) -> dict[str, Any] | None:
    """The keys of a `Circuit` like one circuit of a line, or None if the line does not say what one is."""
    v_nom, count = grid.buses.v_nom[line.bus0], line.num_parallel
    if line.type and line.length > 0:
        figures: dict[str, Any] = line_figures(grid, line.type, line.length, v_nom)
        if v_nom == grid.buses.v_nom[line.bus1]:
            figures["type"] = line.type
        if line.s_nom_mod > 0:
            figures["rating_mw"] = line.s_nom_mod
    else:
        count = count or 1.0
        figures = {
            "rating_mw": line.s_nom_mod,
            "x_pu": line.x_pu_eff * BASE_MVA * count,
            "r_pu": max(line.r_pu_eff, 0.0) * BASE_MVA * count,
            "b_pu": line.b_pu / BASE_MVA / count,
        }
    if line.s_nom > 0 and count > 0:
        figures["rating_mw"] = line.s_nom / count
    if not (0 < figures["rating_mw"] < np.inf and 0 < abs(figures["x_pu"]) < np.inf):
        return None
    return {"bus0": line.bus0, "bus1": line.bus1, "kind": "line", "length": line.length, **figures}


def remaining_life(line: Any, years: np.ndarray) -> tuple[int, float | None]:
    """The first stage in which a line serves, and the years that it has left then. None if it serves in no stage."""
    for number, year in enumerate(years, 1):
        if 0 <= year - line.build_year < line.lifetime:
            return number, float(line.build_year + line.lifetime - year)
    return 1, None


def highest_s_max_pu(n: pypsa.Network, component: str) -> pd.Series:
    """Each branch's `s_max_pu`, at its highest if it varies.

    Circuits of one type share a corridor's flow equally, so while the existing branch serves, its own
    series limits a new circuit beside it too.
    """
    static = n.c[component].static.s_max_pu
    highest = n.c[component].dynamic["s_max_pu"].max().reindex(static.index)
    return highest.where(highest > 0, static)


def with_line_candidates(
    n: pypsa.Network, grid: pypsa.Network, study: Study, notes: list[str]
) -> tuple[Study, list[str]]:
    """Hold the extendable lines of `grid` at their size. Returns the study with their candidates, and their names.

    A circuit of the study that is named like such a candidate takes its place.
    """
    lines = grid.lines[grid.lines.s_nom_extendable & grid.lines.active]
    capital_costs = grid.lines.capital_cost + grid.lines.fom_cost.fillna(0)
    s_max_pu_of, buses = highest_s_max_pu(n, "Line"), bus_names(n)
    emergency_ratings = own_emergency_ratings(lines)
    emergency_ratings = emergency_ratings[emergency_ratings.between(1, MAX_EMERGENCY_RATING)]
    study_circuits = {circuit.name: circuit for circuit in study.circuits}
    circuits = list(study.circuits)
    sizes, years = _held_sizes(lines), np.array([stage.year for stage in study.stages])
    held, continuous, modular, limited = [], [], [], []
    for line in lines.itertuples():
        figures = one_circuit(grid, line) if grid.buses.carrier[line.bus0] == "AC" else None
        first_stage, life = remaining_life(line, years)
        if figures is None or not s_max_pu_of[line.Index] > 0 or capital_costs[line.Index] < 0:
            continuous.append(line.Index)
            continue
        if not _are_whole_modules([sizes[line.Index], figures["rating_mw"]], line.s_nom_mod):
            modular.append(line.Index)
            continue
        held.append(line.Index)
        name = candidate_name(line.Index)
        if name in study_circuits:
            namesake = study_circuits[name]
            if {buses.find(namesake.bus0), buses.find(namesake.bus1)} != {line.bus0, line.bus1}:
                raise InputError(f"the circuit '{name}' has the name of an extendable line's candidate: rename it")
            continue
        largest = line.s_nom_max if pd.isna(line.s_nom_set) else line.s_nom_set
        circuits_that_fit = (largest - sizes[line.Index]) / figures["rating_mw"]
        count = (
            _CIRCUITS_WITHOUT_MAXIMUM
            if math.isinf(circuits_that_fit)
            else int(np.clip(circuits_that_fit + _ROUNDING, 0, _MOST_CIRCUITS))
        )
        if circuits_that_fit >= count + 1:
            limited.append(line.Index)
        circuits.append(
            Circuit(
                **_loaded_like_line(figures, line, sizes[line.Index]),
                name=name,
                max_new=count if life else 0,
                earliest_stage=first_stage,
                cost_per_year=capital_costs[line.Index] * figures["rating_mw"],
                s_max_pu=s_max_pu_of[line.Index],
                carrier=line.carrier,
                lifetime=life,
                emergency_rating=emergency_ratings.get(line.Index),
            )
        )
    notes.extend(_notes_on_lines(lines.loc[held], limited, continuous, modular))
    grid.lines.loc[held, "s_nom"] = sizes[held]
    grid.lines.loc[held, "s_nom_extendable"] = False
    grid.lines.loc[held, "s_nom_set"] = np.nan
    # A line with no capacity would force equal angles at its ends.
    grid.lines.loc[[name for name in held if grid.lines.s_nom[name] == 0], "active"] = False
    limits = grid.global_constraints
    counts_held = (limits.type == CAPACITY_LIMIT) & limits.carrier_attribute.isin(lines.carrier[held])
    limits.loc[counts_held, "type"] = OWN_CAPACITY_LIMIT
    return study.model_copy(update={"circuits": tuple(circuits)}), held


def _loaded_like_line(figures: dict[str, Any], line: Any, size: float) -> dict[str, Any]:
    """A line that is held above its circuits' size keeps its reactance, so one circuit is a smaller part of it.

    With its own reactance, a new circuit would be full before the line is, and could add nothing.
    """
    factor = size / (figures["rating_mw"] * (line.num_parallel or 1.0))
    if factor <= 1 + _MODULE_TOLERANCE or size <= line.s_nom or np.isinf(line.x_pu_eff):
        return figures
    return {
        **figures,
        "x_pu": figures["x_pu"] * factor,
        "r_pu": figures["r_pu"] * factor,
        "b_pu": figures["b_pu"] / factor,
    }


def _held_sizes(lines: pd.DataFrame) -> pd.Series:
    """Of the sizes that PyPSA allows each line, the nearest to its `s_nom`."""
    refuse(
        f"Line '{name}': s_nom_set is not between s_nom_min and s_nom_max"
        for name in lines.index[_exceeds(lines.s_nom_min, lines.s_nom_set) | _exceeds(lines.s_nom_set, lines.s_nom_max)]
    )
    sizes = lines.s_nom.mask(_exceeds(lines.s_nom_min, lines.s_nom), lines.s_nom_min)
    return lines.s_nom_set.fillna(sizes.mask(_exceeds(sizes, lines.s_nom_max), lines.s_nom_max))


def _exceeds(size: pd.Series, other: pd.Series) -> pd.Series:
    return size > other * (1 + _ROUNDING)


def _are_whole_modules(sizes: list[float], module: float) -> bool:
    return not module > 0 or all(
        math.isclose(size / module, round(size / module), rel_tol=_MODULE_TOLERANCE) for size in sizes
    )


def follow_line_ratings(grid: pypsa.Network, study: Study, held: list[str], timelines: list[Timeline]) -> None:
    """Where the `s_max_pu` of a held line varies, the rating of its candidate varies in proportion."""
    key, line_of = ("Line", "s_max_pu"), {candidate_name(name): name for name in held}
    varying = {name for days in timelines for name in days.series.get(key, ())}
    followers = {
        position: circuit
        for position, circuit in enumerate(study.circuits)
        if line_of.get(str(circuit.name)) in varying and not circuit.profile
    }
    if not followers:
        return
    names = pd.Index([line_of[str(circuit.name)] for circuit in followers.values()])
    highest = np.array([circuit.s_max_pu * study.line_capacity for circuit in followers.values()])
    for stage, days in enumerate(timelines):
        shares = (days.dense(grid, key, names) / highest).clip(upper=1.0)
        timelines[stage] = days.with_series(RATING, shares.set_axis(list(map(str, followers)), axis=1))


def _notes_on_lines(
    lines: pd.DataFrame, limited: list[str], continuous: list[str], modular: list[str]
) -> Iterator[str]:
    """`lines` are those that are held, as the network gave them."""
    held, is_set = list(lines.index), lines.s_nom_set.notna()
    raised = list(lines.index[_exceeds(lines.s_nom_min, lines.s_nom) & ~is_set])
    lowered = list(lines.index[_exceeds(lines.s_nom, lines.s_nom_max) & ~is_set])
    if held:
        yield _sentence(
            held,
            singular="keeps its size, and whole circuits like it are candidates at the line's capital_cost a year",
            plural="keep their size, and whole circuits like them are candidates at each line's capital_cost a year",
        )
    if raised:
        yield _sentence(
            raised,
            singular="is held at its s_nom_min, which is above its s_nom",
            plural="are held at their s_nom_min, which is above their s_nom",
        )
    if lowered:
        yield _sentence(
            lowered,
            singular="is held at its s_nom_max, which is below its s_nom",
            plural="are held at their s_nom_max, which is below their s_nom",
        )
    if is_set.any():
        yield _sentence(
            list(lines.index[is_set]),
            singular="is held at its s_nom_set, which leaves no room for a new circuit",
            plural="are held at their s_nom_set, which leaves no room for new circuits",
        )
    if modular:
        yield _sentence(
            modular,
            singular="stays extendable in steps of its s_nom_mod, as its circuits are no multiple of that",
            plural="stay extendable in steps of their s_nom_mod, as their circuits are no multiple of that",
        )
    if limited:
        most, fewer = _MOST_CIRCUITS, _CIRCUITS_WITHOUT_MAXIMUM
        advice = "a candidate of your own named 'line NAME' can allow more"
        yield _sentence(
            limited,
            singular=f"gets at most {most} new circuits, or {fewer} if it has no s_nom_max; {advice}",
            plural=f"get at most {most} new circuits each, or {fewer} if they have no s_nom_max; {advice}",
        )
    if continuous:
        yield _sentence(
            continuous,
            singular="stays extendable by the MW, as it is not AC or has no type or rating to copy",
            plural="stay extendable by the MW, as they are not AC or have no type or rating to copy",
        )


def _sentence(lines: list[str], singular: str, plural: str) -> str:
    noun = one_or_many(lines, "line", "lines")
    return f"The extendable {noun} {listing(lines)} {one_or_many(lines, singular, plural)}."
