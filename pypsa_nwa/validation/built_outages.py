"""Lists what can fail in one stage of a planned network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_nwa.horizon.security.branches import CANDIDATE, hvdc_links, own_emergency_ratings
from pypsa_nwa.horizon.security.outage_names import NamedOutages, Outage
from pypsa_nwa.libraries.networks import BRANCHES, IS_TIE, IS_WAY_BACK, candidate_of, is_marked
from pypsa_nwa.validation.outage_flows import Damage


class BuiltOutage(NamedTuple):
    """The `damage` to the stage's branches, and the positions of the `links` that are lost."""

    name: str
    damage: Damage
    links: list[int]


def assets_in_service(n: pypsa.Network, year: int, usual_factor: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lines and transformers, and the HVDC links. Each has its `component`, `candidate` and emergency `factor`."""
    tables = []
    for component in (*BRANCHES, "Link"):
        static = hvdc_links(n) if component == "Link" else n.c[component].static
        static = static[n.c[component].get_active_assets(year).astype(bool)[static.index]]
        static = static.assign(
            component=component,
            candidate=candidate_of(static),
            factor=own_emergency_ratings(static).fillna(usual_factor),
            is_way_back=is_marked(static, IS_WAY_BACK),
            circuits=static.get("num_parallel", pd.Series(1.0, static.index)).clip(lower=1),
        )
        tables.append(static)
    return pd.concat(tables[:-1]), tables[-1]


def built_outages(
    branches: pd.DataFrame, links: pd.DataFrame, table: pd.DataFrame, named: NamedOutages
) -> Iterator[BuiltOutage]:
    """One for each thing in service, and for each tower that has any. `table` and `named` only give the names."""
    label_of = dict(zip(zip(table.component, table.name, strict=True), table.index, strict=True))
    # By label and direction, the positions among the branches and then the links. Each new circuit is one asset.
    assets, found = pd.concat([branches, links]), dict[str, dict[bool, list[int]]]()
    is_tie = is_marked(assets, IS_TIE).to_numpy()
    for position, row in enumerate(assets[["component", "candidate", "is_way_back"]].itertuples()):
        if is_tie[position]:
            continue
        key = (CANDIDATE, row.candidate) if row.candidate else (row.component, row.Index)
        found.setdefault(label_of.get(key, row.Index), {}).setdefault(row.is_way_back, []).append(position)
    singles = [named.singles.get(label, Outage(label, {label: 1})) for label in found]
    circuits = assets.circuits.to_numpy(float)
    for outage in {**{each.name: each for each in singles}, **named.towers}.values():
        lost = {
            position: min(count / circuits[position], 1.0)
            for label, count in outage.lost.items()
            for positions in found.get(label, {}).values()
            for position in positions[:count]
        }
        if lost:
            hit = [position for position in lost if position < len(branches)]
            damage = Damage(np.array(hit, int), np.array([lost[position] for position in hit], float))
            yield BuiltOutage(outage.name, damage, [each - len(branches) for each in lost if each >= len(branches)])
