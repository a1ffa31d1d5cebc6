"""Each stage's load and installed capacity."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.errors import hint, listing, one_or_many
from pypsa_nwa.horizon.assets.existing import is_alive
from pypsa_nwa.horizon.time.timeline import AVAILABLE, LOAD, MINIMUM, RAMPS, REACTIVE, Timeline
from pypsa_nwa.study.schema import Stage, Study


def _generators_meant_by(n: pypsa.Network, key: str, year: int, first_year: int) -> pd.DataFrame:
    """The generator named `key`, or else those of that carrier that are in service in `year`."""
    units = n.generators
    if key in units.index:
        return units.loc[[key]]
    undated = (units.build_year == 0) & (units.lifetime <= first_year) & (not len(n.investment_periods))
    alive = undated | is_alive(units, year)
    return units[(units.carrier == key) & units.active & alive]


def growth_problems(n: pypsa.Network, study: Study) -> Iterator[str]:
    """What the stages ask of loads and generators that the network cannot give."""
    for number, stage in enumerate(study.stages, 1):
        for name in stage.loads.keys() - set(n.loads.index):
            yield f"stage {number}, loads: there is no load '{name}'{hint(name, n.loads.index)}"
        for key in stage.capacity:
            where = f"stage {number}, capacity"
            units = _generators_meant_by(n, key, stage.year, study.stages[0].year)
            unscalable = units.index[units.p_nom_extendable | units.committable]
            if units.empty:
                known = [*n.generators.index, *n.generators.carrier]
                yield f"{where}: no generator in service has the name or carrier '{key}'{hint(key, known)}"
            elif len(unscalable):
                verb, its = one_or_many(unscalable, "is", "are"), one_or_many(unscalable, "its", "their")
                advice = f"use build_year for {its} growth"
                yield f"{where}: {listing(unscalable)} {verb} extendable or committable; {advice}"
            elif len(units) > 1 and units.p_nom.sum() == 0:
                yield f"{where}: the generators of carrier '{key}' all have p_nom 0, so none has a share"


def capacities(n: pypsa.Network, study: Study) -> pd.DataFrame:
    """MW by stage of each generator whose capacity some stage sets. Elsewhere it has its p_nom."""
    rows = []
    for stage in study.stages:
        row: dict[str, float] = {}
        # Carriers come first, so that a generator's own entry replaces its share of its carrier's.
        for key, mw in sorted(stage.capacity.items(), key=lambda item: item[0] in n.generators.index):
            p_nom = _generators_meant_by(n, key, stage.year, study.stages[0].year).p_nom
            if len(p_nom) > 1:
                row.update((mw * p_nom / p_nom.sum()).to_dict())
            else:
                row[p_nom.index[0]] = mw
        rows.append(row)
    return pd.DataFrame(rows, index=range(len(rows)), dtype=float).fillna(n.generators.p_nom)


def load_factors(stage: Stage, peaks: pd.Series) -> pd.Series:
    """The factor that takes each load from the network's peak to the stage's.

    A load that never draws power, or stands for a shunt's losses, is left out of `peaks`.
    """
    target = (peaks * stage.load_factor + stage.load_add_mw).clip(lower=0)
    target.update(pd.Series(stage.loads, dtype=float))
    return target / peaks


def with_growth(n: pypsa.Network, timeline: Timeline, loads: pd.Series, shares: pd.Series) -> Timeline:
    """`timeline` with loads scaled by `loads`, and generators' limits by their `shares` of p_nom."""
    timeline = timeline.with_series(LOAD, timeline.dense(n, LOAD, loads.index) * loads)
    if REACTIVE in timeline.series:
        reactive = timeline.series[REACTIVE]
        timeline = timeline.with_series(REACTIVE, reactive * loads.reindex(reactive.columns, fill_value=1.0))
    ramps = [("Generator", ramp) for ramp in RAMPS]
    for key in (AVAILABLE, MINIMUM, *ramps):
        timeline = timeline.with_series(key, timeline.dense(n, key, shares.index).dropna(axis=1) * shares)
    return timeline


def with_reactive_load(n: pypsa.Network, timeline: Timeline) -> Timeline:
    """Let a constant reactive load follow the active load, at the network's power factor."""
    loads = n.loads[(n.loads.q_set != 0) & (n.loads.p_set != 0)]
    names = loads.index.difference(n.loads_t.q_set.columns).intersection(timeline.series[LOAD].columns)
    ratio = np.divide(loads.q_set[names], loads.p_set[names])
    return timeline.with_series(REACTIVE, timeline.series[LOAD][names] * ratio)
